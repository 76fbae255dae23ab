"""All that the regression needs from the feedback, in O(N²) numbers whatever T is.

YᵀY is never formed: its condition number is beyond float64 at N = 200. Rounds go into a
triangular factor instead, at O(N²) each.

A round costs only O(sN) if a linear response learned from earlier rounds explains its y to
rounding. Such rounds are summed in `moments` and enter the factor later as a few equivalent
rounds. The response only decides which way a round goes, so a poor one costs time, not accuracy.
"""

import math

from ..runtime.arrays import Floats, Ints
from ..runtime.fields import (
    N,
    array,
    counter,
    is_order,
    part,
    scalar,
    scratch,
    setting,
)
from ..runtime.jit import entry, inline, kernel, rare
from ..runtime.simd import LANES, above, absolute, add, fma, load, positive_part, splat, store
from ..runtime.state import State
from ..runtime.vectors import add_scaled, clear, mix_rows
from . import moments
from .factor import BLOCK, ROOM, absorb, add_squares, pack, panels

#: What the factor keeps: enough for a given order, for any graph, or for any fit at all.
NESTED, SQUARE, WHOLE = 0, 1, 2
#: An error this far below an arm's typical |y| is rounding. Only its square is ever neglected.
ROUNDING = 2.0**-42


class Shortcut(State):
    """The learned response, and the rounds that it explains."""

    response: Floats = array(N, N)  # row j is the y that a unit reward of arm j brings
    tolerance: Floats = array(N)
    explained: Floats = array(N, 2 * N)  # moments of the rounds that wait to enter the factor
    training: Floats = array(N, 2 * N)  # those of the other rounds since the response last changed


def _height(n: int, layout: int) -> int:
    return 2 * n if layout == WHOLE else n


class Statistics(State):
    """The factor is of [Y | Y − Z], with arms in `order`; a `WHOLE` one is of [Z | Y]."""

    layout: int = setting()
    dtv: bool = setting()
    summed: bool = setting()  # whether explained rounds may wait in sums
    rounds: int = counter(known="observed")
    queued: int = scalar(within=(0, BLOCK - 1))
    unexplained: int = counter()  # rounds since the response was last fitted
    misses: int = counter()  # rounds since it last explained one
    exact: bool = scalar(True)
    order: Ints = array(N, within=is_order)  # causes first, if NESTED
    factor: Floats = array(N.map(_height, layout), 2 * N)
    block: Floats = array(2 * N, BLOCK)  # rounds on their way into the factor
    energy: Floats = array(2 * N)  # sum of squares of each column
    leftover: Floats = array(N)  # sum of squares that no graph explains
    variation: Floats = array(N * dtv, N * dtv, known=True)  # Σ max(y[i] − y[j], 0)
    shortcut: Shortcut = part()
    error: Floats = scratch(N)
    z: Floats = scratch(N)
    diagonal: Floats = scratch(N)
    active: Ints = scratch(N)
    #: The block's two halves, as `pack` leaves them.
    packed: Floats = scratch(N.map(_height, layout).map(panels), ROOM, LANES)
    sides: Floats = scratch(N.map(panels), BLOCK, LANES)


@entry
def _absorb(stats: Statistics) -> None:
    n, height, sides = stats.order.size, stats.factor.shape[0], stats.sides
    pack(stats.block[:height], stats.packed)
    pack(stats.block[height:], sides)
    absorb(stats.factor, stats.packed, sides, stats.layout == NESTED)
    _clear_rows(stats.block)
    stats.queued = 0
    if height == n:
        add_squares(sides, stats.leftover)
    for i in range(n):
        left = stats.factor[n + i, n + i] ** 2 if stats.layout == WHOLE else stats.leftover[i]
        if left > 1e-20 * (stats.energy[i] + stats.energy[n + i]):
            stats.exact = False


@entry
def queue(stats: Statistics, z: Floats, y: Floats) -> None:
    """Put a round, or an equivalent one, on its way into the factor."""
    n = y.size
    for i in range(n):
        arm = stats.order[i]
        left, right = (z[arm], y[arm]) if stats.layout == WHOLE else (y[arm], y[arm] - z[arm])
        stats.block[i, stats.queued] = left
        stats.block[n + i, stats.queued] = right
        stats.energy[i] += left * left
        stats.energy[n + i] += right * right
    stats.queued += 1
    if stats.queued == BLOCK:
        _absorb(stats)


@entry
def _fold(stats: Statistics) -> None:
    """Queue the explained rounds, as the few rounds that are equivalent to them."""
    n, shortcut, active = stats.order.size, stats.shortcut, stats.active
    for k in range(moments.list_active(shortcut.explained, active)):
        add_scaled(shortcut.training[active[k]], 1.0, shortcut.explained[active[k]], 0, 2 * n)
    for k in range(moments.eliminate(shortcut.explained, active, stats.diagonal, 1e-13)):
        row = shortcut.explained[active[k]]
        for arm in range(n):
            if row[n + arm] != 0.0:
                add_scaled(row, row[n + arm], shortcut.response[arm], 0, n)
        queue(stats, row[n:], row[:n])
        clear(row, 0, 2 * n)


@kernel
def _train(stats: Statistics) -> None:
    """Refit the response, once there are about two new rounds for each arm that they play."""
    n, shortcut = stats.order.size, stats.shortcut
    if stats.unexplained < 2 * moments.list_active(shortcut.training, stats.active):
        return
    _fold(stats)
    moments.regress(shortcut.training, stats.active, stats.diagonal, shortcut.response)
    stats.unexplained = 0
    first = n if stats.layout == WHOLE else 0
    for i in range(n):
        typical = math.sqrt(stats.energy[first + i] / stats.rounds)
        shortcut.tolerance[stats.order[i]] = ROUNDING * typical


@kernel
def add_exactly(stats: Statistics, arms: Ints, rewards: Floats, y: Floats) -> None:
    """Queue a round for the factor. Leaves its z, as a full vector, in `stats.z`."""
    z = stats.z
    clear(z, 0, y.size)
    for k in range(arms.size):
        z[arms[k]] = rewards[k]
    queue(stats, z, y)


@entry
def _add_unexplained(stats: Statistics, arms: Ints, rewards: Floats, y: Floats) -> None:
    add_exactly(stats, arms, rewards, y)
    # The first N rounds tend to touch every arm once, which is dear to fit and teaches little.
    if stats.rounds > y.size:
        moments.accumulate(stats.shortcut.training, arms, rewards, stats.error)
        stats.unexplained += 1
        if stats.unexplained % 16 == 0:
            _train(stats)


@inline
def _explains(shortcut: Shortcut, arms: Ints, rewards: Floats, y: Floats, error: Floats) -> bool:
    mix_rows(error, shortcut.response, arms, rewards)
    n, outside, i = y.size, 0, 0
    while i < n:
        rest = fma(splat(-1.0), load(error, i, n), load(y, i, n))
        store(error, i, n, rest)
        outside |= above(absolute(rest), load(shortcut.tolerance, i, n))
        i += LANES
    return outside == 0


@rare
def _add_variation(variation: Floats, y: Floats) -> None:
    for i in range(y.size):
        row, own, n, j = variation[i], splat(y[i]), y.size, 0
        while j < n:
            excess = positive_part(fma(splat(-1.0), load(y, j, n), own))
            store(row, j, n, add(load(row, j, n), excess))
            j += LANES


@inline
def count_round(stats: Statistics, y: Floats) -> None:
    stats.rounds += 1
    if stats.variation.size:
        _add_variation(stats.variation, y)


@inline
def add_round(stats: Statistics, arms: Ints, rewards: Floats, y: Floats) -> bool:
    """Take in one round. Returns whether the learned response explained it."""
    count_round(stats, y)
    stats.misses += 1
    # Under noise the response never explains a round, so it is only tried now and then.
    if not stats.summed or (stats.misses > 8 * y.size * stats.exact and stats.misses // 256 % 32):
        add_exactly(stats, arms, rewards, y)
        return False
    if _explains(stats.shortcut, arms, rewards, y, stats.error):
        moments.accumulate(stats.shortcut.explained, arms, rewards, stats.error)
        stats.misses = 0
        return True
    _add_unexplained(stats, arms, rewards, y)
    return False


@entry
def settle(stats: Statistics) -> None:
    """Bring the factor up to date with every round so far."""
    _fold(stats)
    if stats.queued:
        _absorb(stats)


@kernel
def _clear_rows(matrix: Floats) -> None:
    for i in range(matrix.shape[0]):
        clear(matrix[i], 0, matrix.shape[1])


@entry
def forget(stats: Statistics) -> None:
    """Drop every round so far."""
    n, shortcut = stats.order.size, stats.shortcut
    stats.rounds = stats.queued = stats.unexplained = stats.misses = 0
    stats.exact = True
    for matrix in (stats.factor, stats.block, stats.variation):
        _clear_rows(matrix)
    for matrix in (shortcut.response, shortcut.explained, shortcut.training):
        _clear_rows(matrix)
    clear(stats.energy, 0, 2 * n)
    clear(stats.leftover, 0, n)
    clear(shortcut.tolerance, 0, n)
