"""A uniformly random set of s arms."""

from fastsemucb_kernels.bandit.steps import Core, PolicyState, choose_at_random
from fastsemucb_kernels.bandit.stretch import Stretch, hold
from fastsemucb_kernels.runtime.arrays import Ints
from fastsemucb_kernels.runtime.draws import below, binomial
from fastsemucb_kernels.runtime.fields import N, scratch
from fastsemucb_kernels.runtime.jit import inline, kernel

from .base import Policy


class RandomState(PolicyState):
    counts: Ints = scratch(N)
    order: Ints = scratch(N)

    @inline
    def choose(self) -> int:
        return choose_at_random(self.core)

    @inline
    def leap(self, stretch: Stretch) -> None:
        """Each arm's count has its exact law. Which arms meet in a set is right only on average."""
        core, rounds = self.core, stretch.room
        counts, order = self.counts, self.order
        if rounds <= order.size:
            hold(stretch, core.choice[: self.choose()], 1)
            return
        _draw_counts(core, rounds, counts, order)
        for k in range(order.size):
            other = below(core.stream, k + 1)
            order[k] = order[other]
            order[other] = k
        _hold_counts(core, stretch, rounds, counts, order)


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


class RandomPolicy(Policy):
    """Play a uniformly random set of s arms."""

    name = "random"
    _STATE = RandomState
    _LEAPS_ON = "rewards"
