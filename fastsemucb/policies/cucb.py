"""CUCB (Chen, Wang and Yuan, 2013) on the overall rewards of the arms played."""

import math

from fastsemucb_kernels.bandit.steps import choose_listed, choose_top
from fastsemucb_kernels.bandit.stretch import Held, record_sums
from fastsemucb_kernels.bandit.tally import record
from fastsemucb_kernels.bandit.ucb_index import ucb_index, ucb_index_of
from fastsemucb_kernels.runtime.arrays import Floats, Ints
from fastsemucb_kernels.runtime.fields import (
    N,
    scratch,
)
from fastsemucb_kernels.runtime.jit import inline

from .graph_blind import GraphBlind, GraphBlindState


@inline
def _radius(rounds: int) -> float:
    return math.sqrt(1.5 * math.log(rounds + 1))


class CUCBState(GraphBlindState):
    ones: Floats = scratch(N, start=1.0)

    @inline
    def fill_index(self, arms: Ints, first: int, last: int, out: Floats) -> None:
        ucb_index_of(self.tally, self.ones, arms, (_radius(first), _radius(last)), out)

    @inline
    def choose(self) -> int:
        if self.core.listed:
            return choose_listed(self)
        ucb_index(self.tally, self.ones, _radius(self.core.rounds), self.core.ranking.scores)
        return choose_top(self.core)

    @inline
    def learn(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        for k in range(arms.size):
            if not math.isnan(y[arms[k]]):
                record(self.tally, arms[k], self.outcome(y[arms[k]]))

    learn_gap = learn

    @inline
    def learn_held(self, arms: Ints, held: Held) -> None:
        """Sums serve only where no y is clipped."""
        record_sums(self.tally, arms, held.rounds, held.y, self.y_max)


class CUCB(GraphBlind):
    """Play the top s of ȳ + √(3 ln t / 2m), where ȳ and m are each arm's mean y and its count.

    Like the paper's other baselines, it divides y by `y_max` and clips it to [0, 1], and an arm
    never observed comes first. The simulator gives the least valid bound, which only noise can
    exceed: the largest sum of s total effects on one arm. The sets are those that SMPyBandits
    chooses, except at exact ties.
    """

    name = "cucb"
    _STATE = CUCBState
    _LEAPS_ON = "y"
    _LISTS = True
