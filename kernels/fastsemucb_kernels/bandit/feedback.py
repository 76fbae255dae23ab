"""Feedback from outside the simulator: checked, perhaps with gaps, and perhaps in batches."""

from typing import Any

from ..runtime.arrays import LARGEST, Floats, Ints
from ..runtime.jit import entry, inline, kernel
from ..runtime.simd import LANES, above, absolute, load, splat
from .steps import STEPS, Core, Policy, Step, by_type, end_round, learn
from .tally import record_all

REFUSED, WHOLE, GAP = 0, 1, 2


@kernel
def _has_only_gaps(y: Floats) -> bool:
    largest = 0.0
    for value in y:
        largest = abs(value) if abs(value) > largest else largest
    return largest <= LARGEST


@inline
def judge(core: Core, arms: Ints, rewards: Floats, y: Floats) -> int:
    meta, n = core.meta[0], core.ranking.scores.size
    if y.size != n or rewards.size != arms.size:
        return REFUSED
    beyond, i = 0, 0
    while i < n:
        beyond |= above(absolute(load(y, i, n)), splat(LARGEST))
        i += LANES
    highest = -1
    for k in range(arms.size):
        if not (0 <= arms[k] < n and meta.low <= rewards[k] <= meta.high):
            return REFUSED
        for other in range(k if arms[k] <= highest else 0):
            if arms[other] == arms[k]:
                return REFUSED
        highest = max(highest, arms[k])
    if beyond == 0:
        return WHOLE
    return GAP if meta.gaps and _has_only_gaps(y) else REFUSED


@by_type
def _learn_gap(policy: Any, arms: Any, rewards: Any, y: Any) -> Step:
    if step := STEPS[policy.instance_class].learn_gap:
        return lambda policy, arms, rewards, y: step(policy, arms, rewards, y)
    return lambda policy, arms, rewards, y: record_all(policy.tally, arms, rewards)


@inline
def take(policy: Policy, arms: Ints, rewards: Floats, y: Floats) -> bool:
    """Learn from one round, or return False with nothing changed."""
    kind = judge(policy.core, arms, rewards, y)
    if kind == WHOLE:
        learn(policy, arms, rewards, y)
    elif kind == GAP:
        end_round(policy.core)
        _learn_gap(policy, arms, rewards, y)
    return kind != REFUSED


@entry
def try_update(policy: Policy, arms: Ints, rewards: Floats, y: Floats) -> bool:
    return take(policy, arms, rewards, y)


@entry
def try_update_many(policy: Policy, starts: Ints, arms: Ints, rewards: Floats, y: Floats) -> int:
    """Round t plays arms[starts[t]:starts[t + 1]]. Returns −1, or the first round refused."""
    for t in range(y.shape[0]):
        first, last = starts[t], starts[t + 1]
        if judge(policy.core, arms[first:last], rewards[first:last], y[t]) == REFUSED:
            return t
    for t in range(y.shape[0]):
        first, last = starts[t], starts[t + 1]
        take(policy, arms[first:last], rewards[first:last], y[t])
    return -1
