"""The KL-UCB index on the learned graph."""

import math

from fastsemucb_kernels.bandit.graph_steps import PlannedState
from fastsemucb_kernels.bandit.posterior import Posterior, bound, pool
from fastsemucb_kernels.bandit.steps import choose_listed, choose_top
from fastsemucb_kernels.runtime.arrays import Floats, Ints
from fastsemucb_kernels.runtime.fields import part
from fastsemucb_kernels.runtime.jit import inline
from fastsemucb_kernels.runtime.vectors import set_scaled

from .planned import PlannedPolicy


class SemKLUCBState(PlannedState):
    posterior: Posterior = part(known=False)

    @inline
    def index(self, arm: int, influence: float, t: int) -> float:
        count = self.tally.counts[arm]
        if count == 0:
            return math.inf
        level = max(math.log(t / count), 0.0)
        return influence * bound(self.posterior, self.core, self.tally, arm, level, influence > 0.0)

    @inline
    def fill_index(self, arms: Ints, first: int, last: int, out: Floats) -> None:
        for k in range(arms.size):
            out[k] = self.index(arms[k], self.weights[arms[k]], last)

    @inline
    def choose_by_influence(self) -> int:
        core, index, least = self.core, self.core.ranking.scores, math.inf
        if pool(self.posterior, core, self.tally):
            core.shortlist.held = 0
        self.weigh(core.rounds)
        if self.can_list():
            return choose_listed(self)
        set_scaled(index, 1.0, self.weights, 0, index.size)
        for arm in core.ranking.top:
            index[arm] = self.index(arm, index[arm], core.rounds)
            least = min(least, index[arm])
        # An arm that cannot beat these s even at the end of the range needs no bound.
        k = 0
        for arm in range(index.size):
            if k < core.choice.size and core.ranking.top[k] == arm:
                k += 1
            elif max(index[arm] * core.high, index[arm] * core.low) >= least:
                index[arm] = self.index(arm, index[arm], core.rounds)
            else:
                index[arm] = -math.inf
        return choose_top(core)

    @inline
    def score(self, scores: Floats) -> bool:
        pool(self.posterior, self.core, self.tally)
        self.weigh(self.core.rounds)
        for arm in range(scores.size):
            scores[arm] = self.index(arm, self.weights[arm], self.core.rounds)
        return True


class SemKLUCB(PlannedPolicy):
    """Play the top s of ŵ·max{q : m·KL(β̂, q) ≤ φ ln(t/m)}, the index known as KL-UCB+.

    It takes the arguments of `SemUCB`, except `radius_scale`. KL is between coins on the reward
    range, and φ is the rewards' variance over a coin's, widened for being an estimate. So it is
    told no law, and is close to `regret_floor` both for coins and for normal rewards.

    Until an arm's rewards have shown its influence, that is taken as several times the largest
    known.
    """

    name = "sem-kl-ucb"
    _STATE = SemKLUCBState
    _LEAPS_ON = "payoff"
    _NEEDS_RANGE = _LISTS = True
