"""Thompson sampling whose weights are the learned influence."""

import math

from ..bandit import thompson
from ..bandit.graph_steps import PlannedState
from ..bandit.posterior import pool
from ..bandit.steps import choose, plays
from ..bandit.stretch import Stretch, hold
from ..runtime.arrays import Floats, Ints
from ..runtime.fields import counter, part, scratch
from ..runtime.jit import inline, kernel
from ..runtime.vectors import set_scaled


class SemTSState(PlannedState):
    sampler: thompson.Sampler = part(known="sampler_", optional=True)
    drawn_after: int = counter(known=True, optional=True)  # this many solves
    is_listed: bool = scratch()  # whether the contenders are those of the floor
    no_covariance: Floats = scratch(0, 0)

    @inline
    def choose_by_influence(self) -> int:
        core, sampler, t = self.core, self.sampler, plays(self.core)
        if t >= sampler.until or self.drawn_after != self.learner.solves:
            _list_anew(self, t)
            self.drawn_after = self.learner.solves
            for arm in sampler.contenders[: sampler.count]:
                core.ranking.scores[arm] = sampler.weights[arm]
            thompson.draw(sampler, core, self.tally, t)
            if t >= sampler.next_check:
                thompson.check(sampler, core, self.tally, self.no_covariance, t)
            thompson.keep_top(sampler, core, self.tally, t)
        return sampler.size

    @inline
    def score(self, scores: Floats) -> bool:
        if self.core.many:
            if not self.is_listed:
                set_scaled(self.sampler.weights, 1.0, self.weights, 0, scores.size)
                thompson.list_contenders(self.sampler, self.tally, True)
            thompson.score_the_rest(
                self.sampler, self.core, self.tally, scores, self.sampler.drawn_at
            )
        return True

    @inline
    def learn_and_keep(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        self.learn_graph(arms, rewards, y)
        thompson.learn(self.sampler, self.tally, arms, rewards)

    learn = learn_and_keep

    @inline
    def leap(self, stretch: Stretch) -> None:
        arms = self.core.choice[: choose(self)]
        hold(stretch, arms, self.sampler.until - plays(self.core))


@kernel
def _list_anew(policy: SemTSState, t: int) -> None:
    """Bring the sampler's weights up to date, and among many arms its contenders."""
    core, sampler, tally = policy.core, policy.sampler, policy.tally
    is_new = policy.weigh(t)
    if is_new or not policy.is_listed:
        set_scaled(sampler.weights, 1.0, policy.weights, 0, policy.weights.size)
    if core.many:
        is_new |= pool(sampler.posterior, core, tally) or sampler.floor == -math.inf
        if is_new:
            thompson.set_floor(sampler, tally)
        if is_new or not policy.is_listed:
            thompson.list_contenders(sampler, tally, True)
    policy.is_listed = True
