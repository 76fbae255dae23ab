"""The loop of rounds for a policy or a world that is a Numba jitclass.

Unlike the kernels it may allocate, since the user's methods do. It is compiled in each process,
for the classes at hand, and calls the cached kernels for the rest.
"""

import re
import warnings
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.errors import NumbaError
from numba.extending import overload

from fastsemucb_kernels.bandit import feedback, steps
from fastsemucb_kernels.bandit.top_s_selection import Ranking, rank
from fastsemucb_kernels.runtime.arrays import LARGEST, ints
from fastsemucb_kernels.runtime.entries import compilation
from fastsemucb_kernels.simulation import world as worlds

from .._settings.config import Config
from ..errors import InputError
from ..policies.players import Player
from .environment import Environment

#: Whose turn it is.
SELECT, VALUES, RESPOND, UPDATE = range(4)
_METHODS = ("select", "values", "respond", "update")


_compiled: Callable[[Any], Any] = numba.njit


class BadAnswerError(Exception):
    """Compiled code can give only fixed words, and numbers beside them."""


def _is_own(kind: Any) -> bool:
    return isinstance(kind, types.ClassInstanceType)


def _by_type(specialise: Any) -> Any:
    def compiled_only(*arguments: Any) -> Any:
        raise TypeError(f"{specialise.__name__} can be called only from compiled code")

    overload(compiled_only, strict=False)(specialise)
    return compiled_only


@_compiled
def _take_set(chosen: Any, n: int, out: Any) -> int:
    count = 0
    for arm in chosen:
        # A shift does not compile for anything but whole numbers.
        if not 0 <= arm >> 0 < n:
            raise BadAnswerError("returned the unknown arm", arm)
        if count == out.size:
            raise BadAnswerError("returned more arms than s, which is", out.size)
        place = count
        while place and out[place - 1] >= arm:
            if out[place - 1] == arm:
                raise BadAnswerError("returned the repeated arm", arm)
            out[place] = out[place - 1]
            place -= 1
        out[place], count = arm, count + 1
    return count


@_compiled
def _take_numbers(values: Any, out: Any) -> None:
    if len(values) != out.size:
        raise BadAnswerError("returned an array of the wrong length. It should be", out.size)
    fine = True
    for k in range(out.size):
        out[k] = values[k]
        fine &= abs(out[k]) <= LARGEST
    if not fine:
        raise BadAnswerError("returned NaN, or a number beyond", LARGEST)


@_by_type
def _select(policy: Any, n: Any, out: Any) -> Any:
    def own(policy: Any, n: int, out: Any) -> int:
        return int(_take_set(policy.select(), n, out))

    def built_in(policy: Any, n: int, out: Any) -> int:
        count = steps.try_select(policy)
        for k in range(count):
            out[k] = policy.core.choice[k]
        return count

    return own if _is_own(policy) else built_in


@_by_type
def _defer(policy: Any) -> Any:
    if not _is_own(policy):
        return lambda policy: steps.try_defer(policy.core)
    return (lambda policy: policy.defer()) if "defer" in policy.methods else lambda policy: None


@_by_type
def _update(policy: Any, arms: Any, rewards: Any, y: Any) -> Any:
    def own(policy: Any, arms: Any, rewards: Any, y: Any) -> None:
        policy.update(arms.copy(), rewards.copy(), y.copy())

    def built_in(policy: Any, arms: Any, rewards: Any, y: Any) -> None:
        if not feedback.try_update(policy, arms, rewards, y):
            raise BadAnswerError(
                "got a reward outside its reward_range, which ends at", policy.core.high
            )

    return own if _is_own(policy) else built_in


@_by_type
def _respond(world: Any, history: Any, arms: Any, log: Any, work: Any) -> Any:
    def own(world: Any, history: Any, arms: Any, log: Any, work: Any) -> None:
        place, _, best, ranking = work
        place.turn = VALUES
        _take_numbers(world.values(), ranking.scores)
        rank(ranking)
        count = 0
        for arm in ranking.top:
            best[count] = arm
            count += ranking.scores[arm] >= 0.0
        place.best, place.turn = count, RESPOND
        rewards, y = world.respond(arms.copy())
        _take_numbers(rewards, log.rewards[place.row, : arms.size])
        _take_numbers(y, log.y)
        worlds.account(ranking.scores, best[:count], history, arms, log, place.row)

    def built_in(world: Any, history: Any, arms: Any, log: Any, work: Any) -> None:
        worlds.respond(world, history, arms, log, work[0].row)

    return own if _is_own(world) else built_in


@_compiled
def play(policy: Any, world: Any, history: Any, log: Any, work: Any, stop: int) -> None:
    """Play the log's rows up to `stop`, or until a solve is due.

    `work` holds a record of the row and the turn, and room for a set, a best set and a ranking.
    """
    place, chosen, post = work[0], work[1], history.late
    while place.row < stop:
        place.turn = SELECT
        count = _select(policy, log.y.size, chosen)
        if count < 0:
            return
        arms, rewards, y = chosen[:count], log.rewards[place.row, :count], log.y
        _respond(world, history, arms, log, work)
        place.turn, slot = UPDATE, 0
        if post.counts.size > 1:
            _defer(policy)
            slot = worlds.send(post, arms, rewards, y)
            if slot >= 0:
                count = post.counts[slot]
                arms, rewards, y = post.arms[slot, :count], post.rewards[slot, :count], post.y[slot]
        if slot >= 0:
            _update(policy, arms, rewards, y)
        place.row += 1


def _fault(error: NumbaError) -> tuple[str | None, str]:
    """The user's method that Numba could not type, if any, and its innermost error."""
    text = re.sub(r"\x1b\[\d*m", "", str(error))
    methods = re.findall(r"ClassInstanceType'>, '(\w+)'\)", text)
    inner = re.split(r"Failed in nopython mode pipeline.*", text)[-1].strip()
    place = re.search(r'File "(.*)", line (\d+)', inner.partition("During:")[0])
    cause = inner.partition("\n")[0] + (f" ({place[1]}, line {place[2]})" if place else "")
    return methods[-1] if methods else None, cause


class OwnLoop:
    """Calls `play`, and says in which round and turn anything went wrong."""

    def __init__(self, config: Config, player: Player, world: Environment) -> None:
        self._player, self._world, n, s = player, world, config.N, config.s
        place = np.zeros(1, [(x, np.int64) for x in ("row", "turn", "best")])[0]
        self._work = place, ints(s), ints(s), Ranking(n, s)
        own = config.as_json()["world"]
        self._turns = [
            f"{config.policy}'s select",
            f"{own}'s values",
            f"{own}'s respond",
            f"{config.policy}'s update",
        ]

    def _arguments(self, stop: int) -> tuple[Any, ...]:
        world = self._world
        return self._player.compiled, world.compiled, world.history, world.log, self._work, stop

    def compile(self) -> bool:
        """False, with a warning, if the classes have to be played from Python."""
        try:
            with compilation():
                play.compile(tuple(map(numba.typeof, self._arguments(0))))
        except NumbaError as error:
            method, cause = _fault(error)
            if method in _METHODS:
                turn = self._turns[_METHODS.index(method)]
                raise InputError(f"{turn} does not compile: {cause}") from error
            warnings.warn(
                "The jitclass does not fit the compiled loop, and is played from Python. A policy "
                "must select integers, and a world respond with two arrays of numbers. "
                f"Numba says: {cause}",
                stacklevel=1,
            )
            return False
        return True

    def __call__(self, row: int, stop: int, played: int) -> int:
        """`played` rounds came before this row. Returns the next row."""
        place = self._work[0]
        place["row"] = row
        while True:
            try:
                play(*self._arguments(stop))
            except Exception as error:
                where = f"In round {played + 1 + place['row'] - row}, {self._turns[place['turn']]}"
                if isinstance(error, BadAnswerError):
                    raise InputError("{} {} {:g}.".format(where, *error.args)) from None
                raise InputError(f"{where} raised {type(error).__name__}: {error}") from error
            if place["row"] > row:
                break
            self._player.solve()
        if not self._world.truth:
            self._world.best = self._work[2][: place["best"]].copy()
        self._player.review()
        return int(place["row"])
