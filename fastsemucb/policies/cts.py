"""Combinatorial Thompson sampling, with Beta(1, 1) priors, on the overall rewards."""

import math

from fastsemucb_kernels.bandit.steps import choose_top
from fastsemucb_kernels.bandit.tally import record
from fastsemucb_kernels.runtime.arrays import Floats, Ints
from fastsemucb_kernels.runtime.draws import beta, uniform
from fastsemucb_kernels.runtime.jit import inline

from .graph_blind import GraphBlind, GraphBlindState


class CTSState(GraphBlindState):
    """Its tally is of the Bernoulli draws that stand for the outcomes."""

    @inline
    def choose(self) -> int:
        core, tally = self.core, self.tally
        for arm in range(tally.counts.size):
            wins = tally.sums[arm]
            core.ranking.scores[arm] = beta(core.stream, 1.0 + wins, 1.0 + tally.counts[arm] - wins)
        return choose_top(core)

    @inline
    def learn(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        for k in range(arms.size):
            if not math.isnan(y[arms[k]]):
                won = uniform(self.core.stream) < self.outcome(y[arms[k]])
                record(self.tally, arms[k], 1.0 if won else 0.0)

    learn_gap = learn


class CTS(GraphBlind):
    """Play the top s of Beta posterior draws, from Beta(1, 1).

    An outcome x is a played arm's y over `y_max`, and counts as a Bernoulli(x) draw.
    """

    name = "cts"
    _STATE = CTSState
