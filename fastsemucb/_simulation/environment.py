"""The world's side of a run: its answers, the regret, and feedback that is on its way."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastsemucb_kernels.runtime.arrays import Floats, Ints
from fastsemucb_kernels.runtime.draws import new_streams
from fastsemucb_kernels.runtime.jit import bind
from fastsemucb_kernels.simulation import world
from fastsemucb_kernels.simulation.noise import add_response
from fastsemucb_kernels.simulation.upsets import Upsets

from .._runs.run import block_rows
from .._settings.config import Config
from .._settings.own_world import OwnWorld
from .._storage.state import Arrays, Within, knowledge_of, prefixed, restore
from .._worlds.instance import Instance
from .._worlds.truth import truth_of
from .curves import curve_points


class Environment:
    """`truth`, `history` and `buffer` go to the compiled loop. A user's world has no truth."""

    def __init__(self, config: Config, instance: Instance) -> None:
        self._config, self._instance = config, instance
        n, s = config.N, config.s
        streams, (stream,) = (
            new_streams(np.random.SeedSequence(config.seed, spawn_key=(key,)), count)
            for key, count in ((1, n + 1), (4, 1))
        )
        upsets = Upsets(n, drift=config.drift, outliers=config.outliers, stream=stream)
        self.history = world.History(n, s, delay=config.delay, streams=streams, upsets=upsets)
        points = curve_points(config.T, config.changes)
        rows = 1 if config.leap else min(block_rows(s), config.T)
        self.buffer = world.Buffer(n, s, rows=rows, curve=world.Curve(points.size, points=points))
        self._own = OwnWorld(config.world, n, s, config.seed) if config.world else None
        self.truth: world.Truth | None = None

    def enter(self, segment: int) -> None:
        if not self._own:
            self.truth = truth_of(self._instance, segment, self._config)
            if self._config.drift:
                self.history.upsets.reach[:] = self.response_to(np.ones(self._config.N))

    def response_to(self, inputs: Floats) -> Floats:
        """Return the y that follows in the present segment if this enters the equations.

        With cycles `graphs.passed_on` rounds otherwise, which would change a seed's choices.
        """
        y = np.zeros(inputs.size)
        assert self.truth
        bind(add_response)(self.truth.network, inputs.copy(), y)
        return y

    @property
    def compiled(self) -> Any:
        """The truth, or the user's jitclass, or None for a world written in Python."""
        return self._own.compiled if self._own else self.truth

    @property
    def best(self) -> Ints:
        """The best set of the last round."""
        return self.truth.best if self.truth else self.buffer.best[: self.buffer.best_size]

    def respond(self, history: world.History, arms: Ints, buffer: world.Buffer) -> None:
        """The kernels' `respond`, for a loop in Python."""
        if self._own:
            buffer.values.scores[:] = self._own.values()
            buffer.rewards[buffer.row, : arms.size], buffer.y[:] = self._own.respond(arms)
            bind(world.account)(history, arms, buffer)
        elif self.truth:
            bind(world.respond)(self.truth, history, arms, buffer)

    @property
    def can_resume(self) -> bool:
        return not self._own or self._own.keeps_state

    def store(self) -> Arrays:
        own = prefixed("own.", self._own.store()) if self._own else {}
        return own | knowledge_of(self.history)

    def restore(self, stored: Mapping[str, Any]) -> None:
        restore(self.history, stored, known=True)
        if self._own:
            self._own.restore(Within(stored, "own."))
