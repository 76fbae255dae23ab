"""The compiled loop of a run that leaps, and what it carries between calls."""

import warnings
from collections.abc import Mapping
from typing import Any

from fastsemucb_kernels.bandit import stretch
from fastsemucb_kernels.graph.sizes import DENSE_UP_TO
from fastsemucb_kernels.runtime.jit import bind
from fastsemucb_kernels.simulation import leaps
from fastsemucb_kernels.simulation.backlog import Backlog

from .._model.solving import chunk_rounds
from .._settings.config import Config
from .._storage.state import Arrays, knowledge_of, restore
from .._worlds.instance import Segment
from .._worlds.rewards import truncated_shape
from ..policies import players
from .environment import Environment

#: So many rounds take some seconds to step. A leap that does, with far more to go, says so.
STEPPED = 10**7
#: Beside a working set, the world hands held rounds over once they are of this many arms.
WINDOW = 1024


class Leaper:
    def __init__(self, config: Config, player: players.Player, world: Environment) -> None:
        self._config, self._player, self._world, n = config, player, world, config.N
        self._stepped = 0
        sums = config.spec.leaps_on
        is_wide = self._learner is not None and self._learner.sparse and n > DENSE_UP_TO
        window = (WINDOW + config.s) * is_wide
        self._state = leaps.Leaps(
            n,
            config.s,
            wants_y=sums == "y",
            wants_payoff=sums == "payoff",
            budget=chunk_rounds(n, is_shared=self._learner is not None and not is_wide),
            backlog=Backlog(n, config.s, wanted=self._learner is not None, window=window),
        )
        self._state.stretch.epsilon = stretch.INDEX_EPSILON

    @property
    def _learner(self) -> Any:
        """A shared factor may take a working set's place during the run."""
        return getattr(self._player.state, "learner", None)

    def enter(self, segment: Segment) -> None:
        laws, config = self._state.laws, self._config
        laws.means[:] = segment.means
        if config.rewards == "normal":
            laws.variances[:], laws.kurtoses[:] = truncated_shape(segment.locations, config.sigma)
        truth: Any = self._world.truth
        law, influence = self._state.payoff, truth.network.graph.influence
        inputs = config.noise**2 * influence + config.shared_noise**2 * influence.sum()
        covariances = self._world.response_to(inputs) + config.measurement_noise**2
        law.influence[:], law.shares[:] = influence, covariances / (covariances.sum() or 1.0)
        law.level, law.deviation = truth.resting.sum(), max(covariances.sum(), 0.0) ** 0.5

    def _leaping(self, room: int) -> tuple[Any, ...]:
        world = self._world
        return self._player.state, world.truth, world.history, world.buffer, self._state, room

    def _delivering(self) -> tuple[Any, ...]:
        return self._learner, self._world.truth, self._world.history, self._state

    def kernels(self) -> list[Any]:
        return [leaps.leap, leaps.deliver] if self._learner else [leaps.leap]

    def play(self, room: int) -> None:
        """Play at least one of so many rounds, and solve only before the first."""
        arguments = self._leaping(room)
        while not (played := bind(leaps.leap, type(self._player.state))(*arguments)):
            self.deliver()
            self._player.solve()
        before = self._stepped
        self._stepped += played * (played <= 2 * self._state.budget)
        if before < STEPPED <= self._stepped and room > 10 * STEPPED:
            warnings.warn(
                f"{self._config.policy} has had to step through {self._stepped:,} rounds of this "
                f"leap. If it goes on so, the {room:,} to come will take as long as stepping.",
                stacklevel=1,
            )

    def deliver(self) -> None:
        """Give the policy the y of all rounds that it has held."""
        if self._learner:
            bind(leaps.deliver)(*self._delivering())

    def store(self) -> Arrays:
        return knowledge_of(self._state)

    def restore(self, stored: Mapping[str, Any]) -> None:
        restore(self._state, stored, known=True)
