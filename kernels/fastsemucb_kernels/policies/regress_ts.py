"""Thompson sampling on a regression of Σy on [1, z], times a draw of each mean. No graph."""

import math
from typing import Any

from ..bandit import thompson, thompson_leaps
from ..bandit.shortlist import Shortlist
from ..bandit.steps import Core, PolicyState, choose_top
from ..bandit.stretch import Held, Stretch
from ..learning import payoff
from ..learning.gaussian import Gaussian
from ..runtime.arrays import Floats, Ints, Words
from ..runtime.draws import uniform
from ..runtime.fields import (
    part,
    scalar,
    setting,
)
from ..runtime.jit import inline, kernel
from ..runtime.vectors import sum_of
from .sem_ts import beta_posterior, draw_mean


@inline
def is_opening(core: Core, model: payoff.Payoff) -> bool:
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


class RegressionState(PolicyState):
    """What `lin_ts` shares."""

    sharpness: float = setting()
    described: bool = scalar(known=True, optional=True)  # whether there is a belief yet
    model: payoff.Payoff = part(known="payoff_")
    belief: Gaussian = part(known="belief_", optional=True)
    shortlist: Shortlist = part()

    score = thompson.score

    @inline
    def update_belief(self: Any) -> None:
        if payoff.is_stale(self.model) or not self.described:
            payoff.refit(self.model)
            payoff.describe(self.model, self.sharpness, self.belief)
            thompson.note_belief(self)
            self.described = True

    @inline
    def choose(self: Any) -> int:
        if is_opening(self.core, self.model):
            return open_at_random(self.core)
        self.update_belief()
        thompson.draw_scores(self)
        return choose_top(self.core)

    @inline
    def leap(self, stretch: Stretch) -> None:
        settled = not is_opening(self.core, self.model)
        if settled:
            self.update_belief()
        thompson_leaps.leap(self, stretch, settled)


class RegressTSState(RegressionState):
    learn_gap = thompson.learn_gap

    @inline
    def learn(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        self.learn_gap(arms, rewards, y)
        payoff.observe(self.model, arms, rewards, sum_of(y))

    @inline
    def learn_held(self, arms: Ints, held: Held) -> None:
        self.learn_held_rewards(arms, held)
        payoff.observe_hold(self.model, arms, held.rows, held.rounds, False)

    @inline
    def draw_mean(self, arm: int, stream: Words) -> float:
        return draw_mean(self.core, self.tally, arm, stream)

    @inline
    def mean_law(self, arm: int) -> tuple[float, float]:
        return beta_posterior(self.core, self.tally, arm)

    @kernel
    def mean_at(self, law: tuple[float, float], u: float) -> float:
        """A Beta quantile, by Paulson's cube-root approximation."""
        (a, b), low, high = law, self.core.low, self.core.high
        p, q = 1.0 / (9.0 * a), 1.0 / (9.0 * b)
        if u * u * (q if u > 0.0 else p) >= (1.0 - (q if u > 0.0 else p)) ** 2:
            return float(high if u > 0.0 else low)
        spread = abs(u) * math.sqrt(p * (1.0 - q) ** 2 + q * (1.0 - p) ** 2 - u * u * p * q)
        both = (1.0 - p) * (1.0 - q) + spread
        root = (
            both / ((1.0 - q) ** 2 - u * u * q) if u > 0.0 else ((1.0 - p) ** 2 - u * u * p) / both
        )
        return float(low + (high - low) / (1.0 + b / (a * root**3)))
