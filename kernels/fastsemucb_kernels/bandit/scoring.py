"""A score for every arm, and the choice among those that are available.

Both follow from the round's own choice, and change no later one.
"""

import math
from typing import Any

import numpy as np

from ..runtime.arrays import Flags, Floats, Ints
from ..runtime.jit import entry, inline, kernel
from ..runtime.vectors import set_scaled
from .steps import STEPS, Core, Policy, Step, by_type, choose
from .tally import Tally
from .top_s_selection import top_s


@by_type
def _is_planned(policy: Any) -> Step:
    """Whether this round's set is a column of the initialization matrix."""
    if "plan" not in policy.fields:
        return lambda policy: False
    return lambda policy: (
        policy.learner.stats.meta[0].rounds + policy.core.meta[0].pending < policy.plan.shape[0]
    )


@by_type
def _complete(policy: Any, scores: Any) -> Step:
    if step := STEPS[policy.instance_class].score:
        return lambda policy, scores: step(policy, scores)
    return lambda policy, scores: True


@kernel
def _score_plan(chosen: Ints, tally: Tally, scores: Floats) -> None:
    """The arms played least stand in for those that are absent."""
    for arm in range(scores.size):
        scores[arm] = -1.0 - tally.counts[arm]
    for arm in chosen:
        scores[arm] = 1.0


@kernel
def _lift(chosen: Ints, scores: Floats) -> None:
    """A set that was sampled or forced still has to come out on top."""
    rival, highest, k = -1, -math.inf, 0
    for arm in range(scores.size):
        if k < chosen.size and chosen[k] == arm:
            k += 1
        elif scores[arm] > highest:
            rival, highest = arm, scores[arm]
    for arm in chosen:
        if scores[arm] < highest or (scores[arm] == highest and arm > rival):
            scores[arm] = np.nextafter(highest, math.inf)


@kernel
def _score(policy: Policy) -> bool:
    """Fill `core.scratch.scores`. Returns False if a solve must come first."""
    core, count = policy.core, choose(policy)
    if count < 0:
        return False
    scores = core.scratch.scores
    if _is_planned(policy):
        _score_plan(core.choice[:count], policy.tally, scores)
        return True
    set_scaled(scores, 1.0, core.ranking.scores, 0, scores.size)
    if not _complete(policy, scores):
        return False
    _lift(core.choice[:count], scores)
    return True


@inline
def _best_available(core: Core, planned: bool, available: Flags, out: Ints) -> int:
    (scores, _, candidates, _), count = core.scratch, 0
    for arm in range(scores.size):
        candidates[count] = arm
        count += available[arm] and (planned or not core.meta[0].selective or scores[arm] >= 0.0)
    return top_s(
        scores, candidates, count, out[: core.meta[0].chosen if planned else core.choice.size]
    )


@inline
def select_among(policy: Policy, available: Flags, out: Ints) -> int:
    """Write the best available arms. Returns how many, or −1 if a solve must come first."""
    core, count, present = policy.core, choose(policy), True
    for k in range(count):
        out[k] = core.choice[k]
        present &= available[out[k]]
    if present:
        return count
    return _best_available(core, _is_planned(policy), available, out) if _score(policy) else -1


@entry
def try_score(policy: Policy) -> bool:
    return _score(policy)


@entry
def try_select_among(policy: Policy, available: Flags, out: Ints) -> int:
    return select_among(policy, available, out)
