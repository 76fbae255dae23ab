"""SEM-UCB: Algorithm 1 of Nourani-Koliji, Ghoorchian and Maghsudi (2022)."""

import math

from ..bandit.graph_steps import PlannedState
from ..bandit.steps import Core, choose_listed, choose_top
from ..bandit.tally import Tally
from ..bandit.ucb_index import choose_optimistically, radius_at, ucb_index_of
from ..learning import steps as learning
from ..runtime.arrays import Floats, Ints
from ..runtime.fields import setting
from ..runtime.jit import inline, kernel


@kernel
def try_the_unplayed(core: Core, tally: Tally) -> int:
    """The sign of an influence is only a guess before its arm has been played."""
    for arm in range(tally.counts.size):
        if tally.counts[arm] == 0:
            core.ranking.scores[arm] = math.inf
    return choose_top(core)


class SemUCBState(PlannedState):
    radius_scale: float = setting()

    @inline
    def put_unplayed_first(self, arms: Ints, out: Floats) -> None:
        """Do as `try_the_unplayed` does, for the index of some arms."""
        for k in range(arms.size * self.core.selective):
            out[k] = out[k] if self.tally.counts[arms[k]] else math.inf

    @inline
    def fill_index(self, arms: Ints, first: int, last: int, out: Floats) -> None:
        core, scale = self.core, self.radius_scale
        radii = radius_at(core, scale, first), radius_at(core, scale, last)
        ucb_index_of(self.tally, self.weights, arms, radii, out)
        self.put_unplayed_first(arms, out)

    @inline
    def choose_by_influence(self) -> int:
        core = self.core
        self.weigh(core.rounds)
        if self.can_list():
            return choose_listed(self)
        count = choose_optimistically(core, self.tally, self.weights, self.radius_scale)
        count = try_the_unplayed(core, self.tally) if core.selective else count
        is_sure = learning.vouches_for(self.learner, core.ranking.scores, core.ranking.top)
        return count if is_sure else -1

    @inline
    def learn(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        self.learn_graph(arms, rewards, y)
        for arm in arms:
            if self.tally.counts[arm] == 1:
                learning.request_solve(self.learner)

    @inline
    def score(self, scores: Floats) -> bool:
        """The bound vouches for the top s alone, so scores need the solve that it spared."""
        if learning.vouches_for_all(self.learner):
            return True
        self.core.chosen = -1
        return False
