"""The world's side of a run: its answers, the regret, and feedback that is on its way."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fastsemucb_kernels.runtime.arrays import Floats, Ints, ints
from fastsemucb_kernels.runtime.draws import new_streams
from fastsemucb_kernels.runtime.jit import bind
from fastsemucb_kernels.simulation import world
from fastsemucb_kernels.simulation.upsets import Upsets

from .._model.graphs import best_set
from .._runs.run import block_rows
from .._settings.config import Config
from .._settings.own_world import OwnWorld
from .._storage.state import Arrays, Within, knowledge_of, prefixed, restore
from .._worlds.instance import Instance

Feedback = tuple[Ints, Floats, Floats]


class Environment:
    """`truth`, `history` and `log` go to the compiled loop. A user's world has no truth."""

    def __init__(self, config: Config, instance: Instance) -> None:
        self._config, self._instance = config, instance
        n, s = config.N, config.s
        streams, (stream,) = (
            new_streams(np.random.SeedSequence(config.seed, spawn_key=(key,)), count)
            for key, count in ((1, n + 1), (4, 1))
        )
        upsets = Upsets(n, drift=config.drift, outliers=config.outliers, stream=stream)
        self.history = world.History(n, s, delay=config.delay, streams=streams, upsets=upsets)
        self.log = world.Log(n, s, rows=1 if config.leap else min(block_rows(s), config.T))
        self._own = OwnWorld(config.world, n, s, config.seed) if config.world else None
        self.truth: world.Truth | None = None
        #: The best set of the last round.
        self.best = ints(0)

    def enter(self, segment: int) -> None:
        if not self._own:
            self.truth = self._instance.truth(self._instance.segments[segment], self._config)
            self.best = self.truth.best
            if self._config.drift:
                self.history.upsets.reach[:] = self.truth.response.sum(axis=0)

    @property
    def compiled(self) -> Any:
        """The truth, or the user's jitclass, or None for a world written in Python."""
        return self._own.compiled if self._own else self.truth

    @property
    def regret(self) -> float:
        return float(self.history.regret)

    @property
    def best_rounds(self) -> int:
        return int(self.history.best_rounds)

    @functools.cached_property
    def _respond(self) -> Callable[..., None]:
        kernel: Callable[..., None] = world.account if self._own else world.respond
        return bind(kernel)

    def respond(self, arms: Ints, row: int) -> Feedback | None:
        """Play a round from Python. Returns the feedback that reaches the policy now, if any."""
        history, log, post = self.history, self.log, self.history.late
        rewards = log.rewards[row, : arms.size]
        if self._own:
            values = self._own.values()
            self.best = best_set(values, self._config.s)
            rewards[:], log.y[:] = self._own.respond(arms)
            self._respond(values, self.best, history, arms, log, row)
        else:
            self._respond(self.truth, history, arms, log, row)
        if not self._config.delay:
            return arms, rewards, log.y
        if (slot := world.send(post, arms, rewards, log.y)) < 0:
            return None
        count = post.counts[slot]
        return post.arms[slot, :count], post.rewards[slot, :count], post.y[slot]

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
