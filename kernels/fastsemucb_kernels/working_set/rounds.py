"""A bounded buffer of rounds, as a sparse matrix [Y | Z] by rows, and for a solve by columns."""

import numpy as np

from ..runtime.arrays import Floats, Indices, Ints
from ..runtime.fields import N, array, scalar, scratch, setting
from ..runtime.jit import inline, kernel
from ..runtime.state import State
from ..runtime.vectors import dot


class Rounds(State):
    """Column j is the y of arm j, and column N + j its z. A round lists its z first."""

    height: int = setting()  # the most rounds
    room: int = setting()  # the most values
    count: int = scalar(within=(0, height), known=True)
    size: int = scalar(within=(0, room), known=True)
    ends: Ints = array(height, within=(0, room), filled=count, known=True)
    columns: Indices = array(room, within=(0, 2 * N - 1), filled=size, known=True)
    values: Floats = array(room, filled=size, known=True)
    #: `transpose` sets these four.
    firsts: Ints = scratch(2 * N + 2)
    rows: Indices = scratch(room)
    by_column: Floats = scratch(room)
    squares: Floats = scratch(2 * N)

    def is_sound(self) -> bool:
        ends = np.append(0, self.ends[: self.count])
        return bool((np.diff(ends) >= 0).all() and ends[-1] == self.size)


@inline
def start_of(rounds: Rounds, t: int) -> int:
    return int(rounds.ends[t - 1]) if t else 0


@inline
def is_full(rounds: Rounds) -> bool:
    """Return whether another round might not fit."""
    return bool(rounds.count == rounds.height or rounds.size + rounds.squares.size > rounds.room)


@inline
def _put(rounds: Rounds, size: int, column: int, value: float) -> int:
    if not value:
        return size
    rounds.columns[size], rounds.values[size] = column, value
    return size + 1


@kernel
def append(rounds: Rounds, arms: Ints, rewards: Floats, y: Floats, support: Ints) -> None:
    """Add a round to a buffer that is not full. y is zero outside its `support`."""
    size = rounds.size
    for k in range(arms.size):
        size = _put(rounds, size, y.size + arms[k], rewards[k])
    for arm in support:
        size = _put(rounds, size, arm, y[arm])
    rounds.size = rounds.ends[rounds.count] = size
    rounds.count += 1


@inline
def column_of(rounds: Rounds, column: int) -> tuple[Indices, Floats]:
    """Return the rounds in which a column is not zero, and its values there."""
    first, last = np.uint64(rounds.firsts[column]), np.uint64(rounds.firsts[column + 1])
    return rounds.rows[first:last], rounds.by_column[first:last]


@kernel
def transpose(rounds: Rounds) -> None:
    """Sort the values by column, and sum the squares of each."""
    firsts = rounds.firsts
    for column in range(firsts.size):
        firsts[column] = 0
    for column in rounds.columns[: rounds.size]:
        firsts[np.uint32(column) + 2] += 1
    for column in range(2, firsts.size):
        firsts[column] += firsts[column - 1]
    for t in range(rounds.count):
        for entry in range(np.uint64(start_of(rounds, t)), np.uint64(rounds.ends[t])):
            cursor = np.uint32(rounds.columns[entry] + 1)
            place = np.uint64(firsts[cursor])
            rounds.rows[place], rounds.by_column[place] = t, rounds.values[entry]
            firsts[cursor] += 1
    for column in range(rounds.squares.size):
        values = column_of(rounds, column)[1]
        rounds.squares[column] = dot(values, values, 0, values.size)
