"""The two steps of any policy. Python, the simulator and users' compiled loops all call these.

A policy is a named tuple with a `core` and a `tally`, and a `learner` if it learns a graph. It
registers two kernels: `choose(policy)` fills `core.choice` and returns how many arms it holds, and
`learn(policy, arms, rewards, y)` takes the feedback.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload

from .initialization import follow_plan
from .runtime.arrays import LARGEST, Floats, Ints, Record, Words, ints, record
from .runtime.draws import new_streams, uniform
from .runtime.jit import FORWARD, Entry, entry, inline, kernel
from .runtime.reference import by_reference
from .runtime.simd import LANES, above, absolute, load, splat
from .selection import Ranking, new_ranking, top_s
from .solving import solve

Policy = Any
_Step = Callable[..., Any]
_STEPS: dict[type, tuple[_Step, _Step, _Step | None]] = {}


@by_reference
class Core(NamedTuple):
    meta: Record
    choice: Ints  # (s,): the first `chosen` are the set for this round; chosen is −1 until asked
    stream: Words
    ranking: Ranking


def new_core(n: int, s: int, low: float, high: float, seed: np.random.SeedSequence) -> Core:
    meta = record(
        rounds=0,
        pending=0,  # plays whose feedback is still to come
        chosen=-1,
        low=max(low, -LARGEST),
        high=min(high, LARGEST),
        selective=False,  # whether an arm of negative score is left out
    )
    return Core(meta, ints(s), new_streams(seed, 1)[0], new_ranking(n, s))


def register(state: type, choose: _Step, learn: _Step, solve: _Step | None = None) -> None:
    """`solve(policy)` is for a policy whose solve is more than its learner's."""
    _STEPS[state] = choose, learn, solve


def by_type(specialise: Callable[..., _Step]) -> _Step:
    """A kernel that `specialise` writes for the Numba types of its arguments."""

    def compiled_only(*args: Any) -> Any:
        if not numba.config.DISABLE_JIT:
            raise TypeError(f"{specialise.__name__} can be called only from an @njit function")
        # The caller's own @njit function is running as plain Python.
        return stand_in(args)

    stand_in = Entry(lambda args: compiled_only(*args))
    overload(compiled_only, jit_options=FORWARD, strict=False)(specialise)
    compiled_only.__doc__ = specialise.__doc__
    return compiled_only


@by_type
def _choose(policy: Any) -> _Step:
    step = _STEPS[policy.instance_class][0]
    return lambda policy: step(policy)


@by_type
def _learn(policy: Any, arms: Any, rewards: Any, y: Any) -> _Step:
    step = _STEPS[policy.instance_class][1]
    return lambda policy, arms, rewards, y: step(policy, arms, rewards, y)


@by_type
def solve_is_due(policy: Any) -> _Step:
    if "learner" in policy.fields:
        return lambda policy: policy.learner.meta[0].due
    return lambda policy: False


@by_type
def solve_if_due(policy: Any) -> _Step:
    """Returns False if a solve did not converge."""
    if "learner" not in policy.fields:
        return lambda policy: True
    if step := _STEPS[policy.instance_class][2]:
        return lambda policy: not policy.learner.meta[0].due or step(policy)
    return lambda policy: not policy.learner.meta[0].due or solve(policy.learner)


@inline
def choose_top(core: Core) -> int:
    """Choose the top s of `ranking.scores`."""
    top_s(core.ranking)
    count = 0
    for k in range(core.choice.size):
        arm = core.ranking.top[k]
        core.choice[count] = arm
        count += not (core.meta[0].selective and core.ranking.scores[arm] < 0.0)
    return count


@kernel
def choose_at_random(core: Core) -> int:
    for arm in range(core.ranking.scores.size):
        core.ranking.scores[arm] = uniform(core.stream)
    return choose_top(core)


@inline
def initialize(core: Core, plan: Ints, observed: int) -> int:
    """The plan's next set. If all are played and their feedback is late, a random one."""
    played = observed + core.meta[0].pending
    if played < plan.shape[0]:
        return follow_plan(plan, played, core.choice)
    return choose_at_random(core)


@inline
def choose(policy: Policy) -> int:
    """Fill `core.choice`, once a round. Returns its length, or −1 if a solve must come first."""
    if solve_is_due(policy):
        return -1
    meta = policy.core.meta[0]
    if meta.chosen < 0:
        meta.chosen = _choose(policy)
    return int(meta.chosen)


@inline
def learn(policy: Policy, arms: Ints, rewards: Floats, y: Floats) -> None:
    """Take feedback that is known to be valid."""
    meta = policy.core.meta[0]
    meta.rounds += 1
    meta.pending = max(meta.pending - 1, 0)
    meta.chosen = -1
    _learn(policy, arms, rewards, y)


@inline
def defer(core: Core) -> None:
    """The chosen set has been played, and its feedback will come later."""
    core.meta[0].pending += 1
    core.meta[0].chosen = -1


@inline
def is_valid(core: Core, arms: Ints, rewards: Floats, y: Floats) -> bool:
    meta, n = core.meta[0], core.ranking.scores.size
    if y.size != n or rewards.size != arms.size:
        return False
    beyond, i = 0, 0
    while i < n:
        beyond |= above(absolute(load(y, i, n)), splat(LARGEST))
        i += LANES
    highest = -1
    for k in range(arms.size):
        if not (0 <= arms[k] < n and meta.low <= rewards[k] <= meta.high):
            return False
        for other in range(k if arms[k] <= highest else 0):
            if arms[other] == arms[k]:
                return False
        highest = max(highest, arms[k])
    return beyond == 0


@entry
def try_select(policy: Policy) -> int:
    return choose(policy)


@entry
def try_update(policy: Policy, arms: Ints, rewards: Floats, y: Floats) -> bool:
    """`learn`, or False with nothing changed if the feedback is not valid."""
    if not is_valid(policy.core, arms, rewards, y):
        return False
    learn(policy, arms, rewards, y)
    return True


@entry
def try_defer(core: Core) -> bool:
    """`defer`, or False if no set has been chosen."""
    if core.meta[0].chosen < 0:
        return False
    defer(core)
    return True
