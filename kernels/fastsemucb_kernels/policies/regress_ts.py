"""Thompson sampling whose weights come from a regression of Σy on [1, z]. It learns no graph."""

import math

from ..bandit import thompson
from ..bandit.steps import Core, PolicyState, choose, choose_top, plays
from ..bandit.stretch import Held, Stretch, hold
from ..bandit.tally import record_all
from ..payoff import regression
from ..payoff.gaussian import Gaussian, find_covariance, sample
from ..runtime.arrays import Floats, Ints
from ..runtime.draws import uniform
from ..runtime.fields import N, part, scalar, scratch, setting
from ..runtime.jit import inline, kernel
from ..runtime.vectors import sum_of


@inline
def is_opening(core: Core, model: regression.Payoff) -> bool:
    """The regression needs N + 1 rounds, and a few more to measure its noise."""
    return bool(model.rounds < core.ranking.scores.size + max(core.choice.size, 4))


@kernel
def open_at_random(core: Core) -> int:
    """Every arm in turn, and then random sets."""
    scores, s = core.ranking.scores, core.choice.size
    first = (core.rounds + core.pending) * s
    for arm in range(scores.size):
        scores[arm] = uniform(core.stream) + (first <= arm < first + s)
    return choose_top(core)


class RegressTSState(PolicyState):
    """Without `sampler.means` it is `lin-ts`, whose features are 1 for each arm that was played."""

    sharpness: float = setting()
    floor: float = setting()  # of a weight
    described: bool = scalar(known=True, optional=True)  # whether there is a belief yet
    model: regression.Payoff = part(known="payoff_")
    belief: Gaussian = part(known="belief_", optional=True)
    sampler: thompson.Sampler = part(known="sampler_", optional=True)
    ones: Floats = scratch(N, start=1.0)

    @inline
    def choose(self) -> int:
        core, model, sampler, belief, t = (
            self.core,
            self.model,
            self.sampler,
            self.belief,
            plays(self.core),
        )
        if is_opening(core, model):
            return open_at_random(core)
        if t < sampler.until:
            return sampler.size
        if regression.is_stale(model) or not self.described:
            regression.refit(model)
            regression.describe(model, belief)
            self.described = True
        sample(belief, thompson.sharpened(self.sharpness, t), core.stream)
        # The floor serves the short run. Where rewards never vary, all weights may be shifted.
        is_floored = t < thompson.PATIENCE and model.rank == belief.mean.size
        floor = self.floor if is_floored else -math.inf
        for arm in range(sampler.weights.size):
            core.ranking.scores[arm] = max(belief.draw[arm + 1], floor)
            sampler.weights[arm] = max(belief.mean[arm + 1], floor)
        thompson.draw(sampler, core, self.tally, t)
        if t >= sampler.next_check:
            find_covariance(belief, sampler.leaders.top)
            regression.expect(
                model, thompson.check(sampler, core, self.tally, belief.covariance, t)
            )
        thompson.keep_top(sampler, core, self.tally, t)
        return sampler.size

    @inline
    def learn_gap(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        record_all(self.tally, arms, rewards)
        thompson.learn(self.sampler, self.tally, arms, rewards)

    @inline
    def learn(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        self.learn_gap(arms, rewards, y)
        regression.observe(
            self.model, arms, rewards if self.sampler.means else self.ones, sum_of(y)
        )

    @inline
    def leap(self, stretch: Stretch) -> None:
        arms = self.core.choice[: choose(self)]
        hold(stretch, arms, self.sampler.until - plays(self.core))

    @inline
    def learn_held(self, arms: Ints, held: Held) -> None:
        self.learn_held_rewards(arms, held)
        regression.observe_hold(self.model, arms, held.rows, held.rounds, not self.sampler.means)
