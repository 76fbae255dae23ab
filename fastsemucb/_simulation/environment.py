"""The world's side of a run: its answers, the regret, and feedback that is on its way."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fastsemucb_kernels.runtime.arrays import Floats, Ints, floats, ints, record
from fastsemucb_kernels.runtime.draws import new_streams
from fastsemucb_kernels.runtime.jit import bind
from fastsemucb_kernels.simulation import world
from fastsemucb_kernels.simulation.upsets import new_upsets

from .._model.graphs import best_set
from .._runs.run import block_rows, empty_rounds
from .._settings.config import Config
from .._settings.own_world import OwnWorld
from .._storage.state import Arrays, Within, flatten, prefixed, restore
from .._worlds.instance import Instance
from ..errors import InputError

#: What the world carries from round to round: each documented name, and its field.
_KNOWN = {"streams": "streams", **{x: f"meta.{x}" for x in ("regret", "carry", "best_rounds")}}
_LATE = {"sent": "post.meta.sent", **{f"late_{x}": f"post.{x}" for x in world.Post._fields[1:]}}
_UPSET = {"level": "upsets.meta.level", "upset_stream": "upsets.stream"}

Feedback = tuple[Ints, Floats, Floats]


class Environment:
    """`truth`, `history` and `log` go to the compiled loop. A user's world has no truth."""

    def __init__(self, config: Config, instance: Instance) -> None:
        self._config, self._instance = config, instance
        n, s, ring = config.N, config.s, config.delay + 1
        self.history = world.History(
            record(regret=0.0, carry=0.0, best_rounds=0),
            new_streams(np.random.SeedSequence(config.seed, spawn_key=(1,)), n + 1),
            world.Post(record(sent=0), ints(ring), ints(ring, s), floats(ring, s), floats(ring, n)),
            new_upsets(
                n,
                config.drift,
                config.outliers,
                np.random.SeedSequence(config.seed, spawn_key=(4,)),
            ),
        )
        self.log = world.Log(
            *empty_rounds(1 if config.leap else min(block_rows(s), config.T), s), floats(n)
        )
        self._own = OwnWorld(config.world, n, s, config.seed) if config.world else None
        self._known = _KNOWN | (_LATE if config.delay else {})
        self._known |= _UPSET if config.drift or config.outliers else {}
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
        return float(self.history.meta["regret"][0])

    @property
    def best_rounds(self) -> int:
        return int(self.history.meta["best_rounds"][0])

    @functools.cached_property
    def _respond(self) -> Callable[..., None]:
        first = (floats(1), ints(1)) if self._own else (self.truth,)
        kernel: Callable[..., None] = world.account if self._own else world.respond
        return bind(kernel, *first, self.history, ints(1), self.log, 0)

    def respond(self, arms: Ints, row: int) -> Feedback | None:
        """Play a round from Python. Returns the feedback that reaches the policy now, if any."""
        history, log, post = self.history, self.log, self.history.post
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
        if (slot := bind(world.send, post, arms, rewards, log.y)(post, arms, rewards, log.y)) < 0:
            return None
        count = post.counts[slot]
        return post.arms[slot, :count], post.rewards[slot, :count], post.y[slot]

    @property
    def can_resume(self) -> bool:
        return not self._own or self._own.keeps_state

    def store(self) -> Arrays:
        fields = flatten(self.history)
        own = prefixed("own.", self._own.store()) if self._own else {}
        return own | {name: fields[place] for name, place in self._known.items()}

    def restore(self, stored: Mapping[str, Any]) -> None:
        restore(self.history, stored, self._config.N, self._known)
        post = self.history.post
        if not (0 <= post.counts.min() <= post.counts.max() <= self._config.s):
            raise InputError("The stored state is damaged: late_counts is out of range.")
        if self._own:
            self._own.restore(Within(stored, "own."))
