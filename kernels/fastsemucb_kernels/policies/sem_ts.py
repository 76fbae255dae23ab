"""Thompson sampling whose weights are the learned influence."""

from ..bandit import thompson
from ..bandit.graph_steps import PlannedState
from ..bandit.steps import choose, plays
from ..bandit.stretch import Stretch, hold
from ..runtime.arrays import Floats, Ints
from ..runtime.fields import counter, part, scratch
from ..runtime.jit import inline
from ..runtime.vectors import set_scaled


class SemTSState(PlannedState):
    sampler: thompson.Sampler = part(known="sampler_", optional=True)
    drawn_after: int = counter(known=True, optional=True)  # this many solves
    no_covariance: Floats = scratch(0, 0)

    @inline
    def choose_by_influence(self) -> int:
        core, sampler, t = self.core, self.sampler, plays(self.core)
        if t >= sampler.until or self.drawn_after != self.learner.solves:
            self.drawn_after, scores = self.learner.solves, core.ranking.scores
            self.weigh(t)
            set_scaled(sampler.weights, 1.0, self.weights, 0, scores.size)
            set_scaled(scores, 1.0, sampler.weights, 0, scores.size)
            thompson.draw(sampler, core, self.tally, t)
            if t >= sampler.next_check:
                thompson.check(sampler, core, self.tally, self.no_covariance, t)
            thompson.keep_top(sampler, core, self.tally, t)
        return sampler.size

    @inline
    def learn_and_keep(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        self.learn_graph(arms, rewards, y)
        thompson.learn(self.sampler, self.tally, arms, rewards)

    learn = learn_and_keep

    @inline
    def leap(self, stretch: Stretch) -> None:
        arms = self.core.choice[: choose(self)]
        hold(stretch, arms, self.sampler.until - plays(self.core))
