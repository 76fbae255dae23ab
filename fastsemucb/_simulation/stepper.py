"""Playing every round, in the fastest form of the loop that the policy and the world allow."""

import functools
import time
from collections.abc import Callable
from typing import Any

from fastsemucb_kernels.runtime.jit import bind
from fastsemucb_kernels.simulation import rounds

from .._model.solving import chunk_rounds
from .._settings.config import Config
from .._worlds.room import is_sparse
from ..errors import InputError
from ..policies.players import Player
from .environment import Environment
from .jitclasses import METHODS, BadAnswerError, compile_loop


class Stepper:
    def __init__(
        self, config: Config, player: Player, world: Environment, note: Callable[[int], None]
    ) -> None:
        """`note` is told after how many rounds the policy may have solved."""
        self._player, self._world, self._note = player, world, note
        self._chunk = chunk_rounds(
            config.N, is_shared=not is_sparse(config) and config.learns_graph
        )
        self._is_built_in = player.state is not None and not config.world
        self._rows = world.buffer.rows
        own = config.as_json()["world"] if config.world else ""
        self._owners = config.policy, own, own, config.policy

    def kernels(self) -> list[Any]:
        return [rounds.play] if self._is_built_in else []

    @functools.cached_property
    def _compiled(self) -> Callable[..., None] | None:
        player, world = self._player, self._world
        if self._is_built_in:
            return bind(rounds.play, type(player.state))
        if player.compiled is None or world.compiled is None:
            return None
        loop: Callable[..., None] | None = compile_loop(player, world, self._owners)
        return loop

    def _play_in_python(self, stop: int) -> None:
        """Play rounds without a compiled loop, for a tenth of a second at most."""
        player, world, deadline = self._player, self._world, time.monotonic() + 0.1
        kind = type(player)
        play = rounds.loop(
            kind.select, kind.defer, kind.update, Environment.respond, rounds.whole_y
        )
        for row in range(world.buffer.row, stop):
            play(player, world, world.history, world.buffer, row + 1)
            self._note(world.buffer.curve.t - 1)
            if time.monotonic() > deadline:
                break

    def _explained(self, error: Exception, t: int) -> Exception:
        """Return the error to raise for a fault in round t."""
        turn = self._world.buffer.turn
        where = f"In round {t}, {self._owners[turn]}'s {METHODS[turn]}"
        if isinstance(error, BadAnswerError):
            return InputError("{} {} {:g}.".format(where, *error.args))
        if self._compiled and not self._is_built_in:
            return InputError(f"{where} raised {type(error).__name__}: {error}")
        if type(error) is InputError:
            return InputError(f"{error} This was in round {t}.")
        error.add_note(f"This was in round {t}.")
        return error

    def play(self, room: int) -> None:
        """Play at least one of so many rounds, and solve only before the first."""
        player, world, buffer, play = self._player, self._world, self._world.buffer, self._compiled
        first = buffer.row
        stop = min(first + min(room, self._chunk), self._rows)
        while buffer.row == first:
            player.solve()
            try:
                if play:
                    play(player.compiled, world.compiled, world.history, buffer, stop)
                else:
                    self._play_in_python(stop)
            except Exception as error:
                # A round is counted once the world has answered.
                if (
                    explained := self._explained(
                        error, buffer.curve.t + (buffer.turn != rounds.UPDATE)
                    )
                ) is error:
                    raise
                raise explained from error
        if not self._is_built_in:
            player.review()
