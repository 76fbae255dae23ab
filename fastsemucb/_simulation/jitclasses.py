"""The loop of rounds, compiled for a policy or a world that is a Numba jitclass.

Unlike the kernels it may allocate, since the user's methods do. It is compiled in each process,
for the classes at hand, and calls the cached kernels for the rest.
"""

import functools
import warnings
from collections.abc import Sequence
from typing import Any

from fastsemucb_kernels.bandit import feedback, steps
from fastsemucb_kernels.runtime import foreign
from fastsemucb_kernels.runtime.arrays import LARGEST
from fastsemucb_kernels.runtime.foreign import allocating
from fastsemucb_kernels.simulation import rounds
from fastsemucb_kernels.simulation import world as worlds

from ..errors import InputError
from ..policies.players import Player
from .environment import Environment

#: In the order of the turns.
METHODS = ("select", "values", "respond", "update")


class BadAnswerError(Exception):
    """Compiled code can give only fixed words, and numbers beside them."""


@allocating
def _take_set(chosen: Any, buffer: Any) -> int:
    n, out, count = buffer.y.size, buffer.chosen, 0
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


@allocating
def _take_numbers(values: Any, out: Any) -> None:
    if len(values) != out.size:
        raise BadAnswerError("returned an array of the wrong length. It should be", out.size)
    fine = True
    for k in range(out.size):
        out[k] = values[k]
        fine &= abs(out[k]) <= LARGEST
    if not fine:
        raise BadAnswerError("returned NaN, or a number beyond", LARGEST)


@allocating
def _select_by_kernels(policy: Any, buffer: Any) -> int:
    count = steps.try_select(policy)
    for k in range(count):
        buffer.chosen[k] = policy.core.choice[k]
    return count


@allocating
def _update_by_kernels(policy: Any, arms: Any, rewards: Any, y: Any) -> None:
    if not feedback.try_update(policy, arms, rewards, y):
        high = policy.core.high
        raise BadAnswerError("got a reward outside its reward_range, which ends at", high)


@allocating
def _respond(world: Any, history: Any, arms: Any, buffer: Any) -> None:
    buffer.turn = rounds.VALUES
    _take_numbers(world.values(), buffer.values.scores)
    buffer.turn = rounds.RESPOND
    rewards, y = world.respond(arms.copy())
    _take_numbers(rewards, buffer.rewards[buffer.row, : arms.size])
    _take_numbers(y, buffer.y)
    worlds.account(history, arms, buffer)


@functools.cache
def _loop(has_kernels: bool, can_defer: bool, has_truth: bool) -> Any:
    if has_kernels:
        defer = allocating(lambda policy: steps.try_defer(policy.core))
        select, update = _select_by_kernels, _update_by_kernels
    else:
        defer = allocating((lambda policy: policy.defer()) if can_defer else lambda policy: None)
        select = allocating(lambda policy, buffer: _take_set(policy.select(), buffer))
        update = allocating(
            lambda policy, arms, z, y: policy.update(arms.copy(), z.copy(), y.copy())
        )
    respond = worlds.respond if has_truth else _respond
    return allocating(rounds.loop(select, defer, update, respond, allocating(rounds.whole_y)))


def compile_loop(player: Player, world: Environment, owners: Sequence[str]) -> Any:
    """Compile the loop, or warn and return None. `owners` name who has each of the `METHODS`."""
    play = _loop(bool(player.state), player.can_defer, bool(world.truth))
    try:
        foreign.compile_for(play, player.compiled, world.compiled, world.history, world.buffer, 0)
    except foreign.FAILURES as error:
        method, cause = foreign.failed_method(error), foreign.fault(error)
        if method in METHODS:
            owner = owners[METHODS.index(method)]
            raise InputError(f"{owner}'s {method} does not compile: {cause}") from error
        warnings.warn(
            "The jitclass does not fit the compiled loop, and is played from Python. A policy "
            "must select integers, and a world respond with two arrays of numbers. "
            f"Numba says: {cause}",
            stacklevel=1,
        )
        return None
    return play
