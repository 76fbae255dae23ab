"""A uniformly random set of s arms."""

from fastsemucb_kernels.bandit.steps import NO_Y, Core, PolicyState, choose_at_random
from fastsemucb_kernels.bandit.stretch import Stretch, hold
from fastsemucb_kernels.graph.sizes import SCANNED_UP_TO
from fastsemucb_kernels.runtime.arrays import Floats, Ints, Words
from fastsemucb_kernels.runtime.draws import below, binomial, uniform
from fastsemucb_kernels.runtime.fields import N, S, scratch
from fastsemucb_kernels.runtime.jit import inline, kernel

from .base import Policy


class RandomState(PolicyState):
    counts: Ints = scratch(N)
    order: Ints = scratch(N)
    lanes: Ints = scratch(2, S)
    stream: Words = scratch(4)

    @inline
    def is_scanned(self) -> bool:
        return bool(self.order.size <= max(SCANNED_UP_TO, self.core.choice.size**2))

    @inline
    def needs_y(self) -> int:
        return NO_Y

    @inline
    def choose(self) -> int:
        return choose_at_random(self.core) if self.is_scanned() else _draw_set(self.core)

    @inline
    def score(self, scores: Floats) -> bool:
        """Arms that were not drawn get their scores from a copy of the stream."""
        for k in range(4):
            self.stream[k] = self.core.stream[3 - k]
        for arm in range(scores.size * (not self.is_scanned())):
            scores[arm] = uniform(self.stream)
        return True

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
        _hold_counts(core, stretch, rounds, counts, order, self.lanes)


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
def _draw_set(core: Core) -> int:
    """The k-th arm is drawn among those that are left, and then steps past the ones taken."""
    for k in range(core.choice.size):
        arm = below(core.stream, core.mask.size - k)
        for taken in core.choice[:k]:
            arm += arm >= taken
        _insert(core.choice, k, arm)
    return core.choice.size


@kernel
def _hold_counts(
    core: Core, stretch: Stretch, rounds: int, counts: Ints, order: Ints, lanes: Ints
) -> None:
    """At most N sets with these counts: the arms lie end to end along s lanes of `rounds`."""
    # Each lane has reached the arm at `places[lane]` of the order, which ends at `ends[lane]`.
    s, now, lane, end = core.choice.size, 0, 0, 0
    places, ends = lanes[0], lanes[1]
    for k in range(counts.size):
        # `end` is counted from the start of this lane, so it cannot overflow.
        end += counts[order[k]]
        if end > 0 and lane < s:
            places[lane], ends[lane] = k, end
            lane, end = lane + 1, end - rounds
    while now < rounds:
        until = rounds
        for lane in range(s):
            while ends[lane] <= now:
                places[lane] += 1
                ends[lane] += counts[order[places[lane]]]
            until = min(until, ends[lane])
            _insert(core.choice, lane, order[places[lane]])
        hold(stretch, core.choice, until - now)
        now = until


class RandomPolicy(Policy):
    """Play a uniformly random set of s arms."""

    name = "random"
    _STATE = RandomState
    _LEAPS_ON = "rewards"
