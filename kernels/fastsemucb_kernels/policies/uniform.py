"""A uniformly random set of s arms."""

from typing import NamedTuple

from ..bandit.steps import Core, choose_at_random, register
from ..bandit.stretch import Stretch, hold
from ..bandit.tally import Tally, record_all
from ..runtime.arrays import Floats, Ints
from ..runtime.draws import below, binomial
from ..runtime.jit import inline, kernel
from ..runtime.reference import by_reference


@by_reference
class RandomState(NamedTuple):
    core: Core
    tally: Tally


@inline
def choose(policy: RandomState) -> int:
    return choose_at_random(policy.core)


@inline
def learn(policy: RandomState, arms: Ints, rewards: Floats, y: Floats) -> None:
    record_all(policy.tally, arms, rewards)


@kernel
def _draw_counts(core: Core, rounds: int, counts: Ints, lacking: Ints) -> None:
    """How often each arm is in so many random sets. `lacking[r]` sets lack r + 1 arms so far."""
    n, s = counts.size, core.choice.size
    for r in range(s):
        lacking[r] = rounds * (r == s - 1)
    for arm in range(n):
        counts[arm] = 0
        for r in range(s):
            taken = binomial(core.stream, lacking[r], (r + 1) / (n - arm))
            counts[arm], lacking[r] = counts[arm] + taken, lacking[r] - taken
            if r:
                lacking[r - 1] += taken


@kernel
def _insert(arms: Ints, count: int, arm: int) -> None:
    while count and arms[count - 1] > arm:
        arms[count] = arms[count - 1]
        count -= 1
    arms[count] = arm


@kernel
def _hold_counts(core: Core, stretch: Stretch, rounds: int, counts: Ints, order: Ints) -> None:
    """At most N sets with these counts: the arms lie end to end along s lanes of `rounds`."""
    n, s, now = counts.size, core.choice.size, 0
    while now < rounds:
        until, lane, end = rounds, 0, 0
        for k in range(n):
            # `end` is counted from the start of this lane, so it cannot overflow.
            end += counts[order[k]]
            if end > now and lane < s:
                until = min(until, end)
                _insert(core.choice, lane, order[k])
                lane, end = lane + 1, end - rounds
        hold(stretch, core.choice, until - now)
        now = until


@inline
def leap(policy: RandomState, stretch: Stretch) -> None:
    """Each arm's count has its exact law. Which arms meet in a set is right only on average."""
    core, rounds = policy.core, stretch.meta[0].room
    counts, order = core.scratch.candidates, stretch.contest.rivals
    if rounds <= order.size:
        hold(stretch, core.choice[: choose(policy)], 1)
        return
    _draw_counts(core, rounds, counts, order)
    for k in range(order.size):
        other = below(core.stream, k + 1)
        order[k] = order[other]
        order[other] = k
    _hold_counts(core, stretch, rounds, counts, order)


register(RandomState, choose, learn, leap=leap)
