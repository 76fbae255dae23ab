"""Linear Thompson sampling on Σy, with the set played as features. No graph, and no rewards."""

from typing import Any

from ..bandit.stretch import Held
from ..bandit.tally import record_all
from ..learning import payoff
from ..runtime.arrays import Floats, Ints
from ..runtime.fields import (
    N,
    scratch,
)
from ..runtime.jit import inline
from ..runtime.vectors import sum_of
from .regress_ts import RegressionState


class LinTSState(RegressionState):
    ones: Floats = scratch(N, start=1.0)

    @inline
    def draw_mean(self, first: Any, second: Any) -> float:
        """A coefficient is the whole score."""
        return 1.0

    mean_at = draw_mean

    @inline
    def mean_law(self, arm: int) -> tuple[float, float]:
        return 1.0, 0.0

    @inline
    def learn(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        record_all(self.tally, arms, rewards)
        payoff.observe(self.model, arms, self.ones, sum_of(y))

    @inline
    def learn_held(self, arms: Ints, held: Held) -> None:
        self.learn_held_rewards(arms, held)
        payoff.observe_hold(self.model, arms, held.rows, held.rounds, True)
