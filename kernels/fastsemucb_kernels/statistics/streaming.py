"""All that the regression needs from the feedback, in O(N²) numbers whatever T is.

YᵀY is never formed: its condition number is beyond float64 at N = 200. Rounds go into a
triangular factor instead, at O(N²) each.

A round costs only O(sN) if a linear response learned from earlier rounds explains its y to
rounding. Such rounds are summed in `moments` and enter the factor later as a few equivalent
rounds. The response only decides which way a round goes, so a poor one costs time, not accuracy.
Noisy rounds have a shortcut of their own, in `noisy_sums`.
"""

import math
from typing import NamedTuple

from ..runtime.arrays import Floats, Ints, Record, floats, ints, record, sparse_floats
from ..runtime.jit import entry, inline, kernel, rare
from ..runtime.reference import by_reference
from ..runtime.simd import LANES, above, absolute, add, fma, load, positive_part, splat, store
from ..runtime.vectors import add_scaled, clear, dot, mix_rows, set_scaled
from . import moments, noisy_sums
from .factor import BLOCK, absorb, add_products, by_rounds, mirror
from .noisy_sums import Whitening, new_whitening

#: What the factor keeps: enough for a given order, for any graph, or for any fit at all.
NESTED, SQUARE, WHOLE = 0, 1, 2
#: An error this far below an arm's typical |y| is rounding. Only its square is ever neglected.
ROUNDING = 2.0**-42


@by_reference
class Shortcut(NamedTuple):
    """The learned response, and the rounds that it explains."""

    response: Floats  # (N, N): row j is the y that a unit reward of arm j brings
    tolerance: Floats  # (N,)
    explained: Floats  # (N, 2N): moments of the rounds that wait to enter the factor
    training: Floats  # (N, 2N): moments of the other rounds since the response last changed


class Products(NamedTuple):
    """What `gram_search` searches with. They are empty unless it is used."""

    gram: Floats  # (N, N): YᵀY; below the diagonal only once settled
    cross: Floats  # (N, N): (Y − Z)ᵀY, below the diagonal


class Buffers(NamedTuple):
    error: Floats
    z: Floats
    diagonal: Floats
    active: Ints


@by_reference
class Statistics(NamedTuple):
    """The factor is of [Y | Y − Z], with arms in `order`; a `WHOLE` one is of [Z | Y]."""

    meta: Record
    order: Ints  # (N,): arms; causes first, if NESTED
    factor: Floats  # (N, 2N), or (2N, 2N) if WHOLE
    block: Floats  # (2N + 3, BLOCK): rounds on their way into the factor
    energy: Floats  # (2N,): sum of squares of each column
    leftover: Floats  # (N,): sum of squares that no graph explains
    variation: Floats  # (N, N): Σ max(y[i] − y[j], 0), or empty without the dtv penalty
    shortcut: Shortcut
    whitening: Whitening
    products: Products
    scratch: Buffers


def new_statistics(
    order: Ints, layout: int, dtv: bool, *, summed: bool, whitened: bool, searched: bool
) -> Statistics:
    """`learning.paths` explains the last three."""
    n = order.size
    meta = record(
        layout=layout,
        steady=not summed,
        rounds=0,
        queued=0,
        unexplained=0,  # rounds since the response was last fitted
        misses=0,  # rounds since it last explained one
        settled_at=0,
        spacing=0,  # rounds between the last two settlements
        exact=True,
    )
    return Statistics(
        meta=meta,
        whitening=new_whitening(n, whitened),
        products=Products(*(sparse_floats(n * searched, n * searched) for _ in range(2))),
        order=order.copy(),
        factor=sparse_floats(2 * n if layout == WHOLE else n, 2 * n),
        block=floats(2 * n + 3, BLOCK),
        energy=floats(2 * n),
        leftover=floats(n),
        variation=floats(n, n) if dtv else floats(0, 0),
        shortcut=Shortcut(
            sparse_floats(n, n), floats(n), sparse_floats(n, 2 * n), sparse_floats(n, 2 * n)
        ),
        scratch=Buffers(floats(n), floats(n), floats(n), ints(n)),
    )


@rare
def _add_to_products(stats: Statistics) -> None:
    n, rounds = stats.order.size, stats.whitening.scratch.rounds
    by_rounds(stats.block, n, rounds)
    add_products(stats.products.gram, stats.block, rounds, True)
    add_products(stats.products.cross, stats.block[n:], rounds, False)


@entry
def _absorb(stats: Statistics) -> None:
    meta, n = stats.meta[0], stats.order.size
    if stats.products.gram.size:
        _add_to_products(stats)
    absorb(stats.factor, stats.block, meta.layout == NESTED)
    meta.queued = 0
    for i in range(n):
        column = stats.block[n + i]
        stats.leftover[i] += dot(column, column, 0, BLOCK)
        clear(column, 0, BLOCK)
        left = stats.factor[n + i, n + i] ** 2 if meta.layout == WHOLE else stats.leftover[i]
        if left > 1e-20 * (stats.energy[i] + stats.energy[n + i]):
            meta.exact = False


@kernel
def _exchange_halves(stats: Statistics) -> None:
    """From the block's own layout to [Y | Z], or back."""
    n, spare = stats.order.size, stats.whitening.scratch.u[0]
    for i in range(n):
        left, right = stats.block[i], stats.block[n + i]
        set_scaled(spare, 1.0, left, 0, BLOCK)
        if stats.meta[0].layout == WHOLE:
            set_scaled(left, 1.0, right, 0, BLOCK)
        else:
            add_scaled(spare, -1.0, right, 0, BLOCK)
        set_scaled(right, 1.0, spare, 0, BLOCK)


@rare
def _whiten_block(stats: Statistics) -> bool:
    """Move the block into the whitened sums, unless it would spoil them."""
    n = stats.order.size
    _exchange_halves(stats)
    if not noisy_sums.take(stats.whitening, stats.block[:n], stats.block[n:]):
        _exchange_halves(stats)
        return False
    _clear_rows(stats.block)
    stats.meta[0].queued = 0
    return True


@rare
def _absorb_whitened(stats: Statistics) -> None:
    n, active = stats.order.size, stats.scratch.active
    rank = noisy_sums.condense(stats.whitening, active, stats.scratch.diagonal)
    for k in range((rank + n + BLOCK - 1) // BLOCK):
        noisy_sums.give(stats.whitening, active, rank, k * BLOCK, stats.block[:n], stats.block[n:])
        _exchange_halves(stats)
        _absorb(stats)


@kernel
def _flush(stats: Statistics) -> None:
    meta, n = stats.meta[0], stats.order.size
    # Sums pay only if they stand for more than the N rounds that they turn into.
    pays = meta.rounds - meta.settled_at + meta.spacing >= 2 * n
    if not (pays and stats.whitening.meta[0].ready and _whiten_block(stats)):
        _absorb(stats)


@entry
def queue(stats: Statistics, z: Floats, y: Floats) -> None:
    """Put a round, or an equivalent one, on its way into the factor."""
    meta, n = stats.meta[0], y.size
    for i in range(n):
        arm = stats.order[i]
        left, right = (z[arm], y[arm]) if meta.layout == WHOLE else (y[arm], y[arm] - z[arm])
        stats.block[i, meta.queued] = left
        stats.block[n + i, meta.queued] = right
        stats.energy[i] += left * left
        stats.energy[n + i] += right * right
    meta.queued += 1
    if meta.queued == BLOCK:
        _flush(stats)


@entry
def _fold(stats: Statistics) -> None:
    """Queue the explained rounds, as the few rounds that are equivalent to them."""
    n, shortcut, active = stats.order.size, stats.shortcut, stats.scratch.active
    for k in range(moments.list_active(shortcut.explained, active)):
        add_scaled(shortcut.training[active[k]], 1.0, shortcut.explained[active[k]], 0, 2 * n)
    for k in range(moments.eliminate(shortcut.explained, active, stats.scratch.diagonal, 1e-13)):
        row = shortcut.explained[active[k]]
        for arm in range(n):
            if row[n + arm] != 0.0:
                add_scaled(row, row[n + arm], shortcut.response[arm], 0, n)
        queue(stats, row[n:], row[:n])
        clear(row, 0, 2 * n)


@kernel
def _train(stats: Statistics) -> None:
    """Refit the response, once there are about two new rounds for each arm that they play."""
    meta, n, shortcut, scratch = stats.meta[0], stats.order.size, stats.shortcut, stats.scratch
    if meta.unexplained < 2 * moments.list_active(shortcut.training, scratch.active):
        return
    _fold(stats)
    moments.regress(shortcut.training, scratch.active, scratch.diagonal, shortcut.response)
    meta.unexplained = 0
    first = n if meta.layout == WHOLE else 0
    for i in range(n):
        typical = math.sqrt(stats.energy[first + i] / meta.rounds)
        shortcut.tolerance[stats.order[i]] = ROUNDING * typical


@kernel
def add_exactly(stats: Statistics, arms: Ints, rewards: Floats, y: Floats) -> None:
    """Queue a round for the factor. Leaves its z, as a full vector, in `scratch.z`."""
    z = stats.scratch.z
    clear(z, 0, y.size)
    for k in range(arms.size):
        z[arms[k]] = rewards[k]
    queue(stats, z, y)


@entry
def _add_unexplained(stats: Statistics, arms: Ints, rewards: Floats, y: Floats) -> None:
    meta = stats.meta[0]
    add_exactly(stats, arms, rewards, y)
    # The first N rounds tend to touch every arm once, which is dear to fit and teaches little.
    if meta.rounds > y.size:
        moments.accumulate(stats.shortcut.training, arms, rewards, stats.scratch.error)
        meta.unexplained += 1
        if meta.unexplained % 16 == 0:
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
    stats.meta[0].rounds += 1
    if stats.variation.size:
        _add_variation(stats.variation, y)


@inline
def add_round(stats: Statistics, arms: Ints, rewards: Floats, y: Floats) -> bool:
    """Take in one round. Returns whether the learned response explained it."""
    meta = stats.meta[0]
    count_round(stats, y)
    meta.misses += 1
    # Under noise the response never explains a round, so it is only tried now and then.
    if meta.steady or (meta.misses > 8 * y.size * meta.exact and meta.misses // 256 % 32):
        add_exactly(stats, arms, rewards, y)
        return False
    if _explains(stats.shortcut, arms, rewards, y, stats.scratch.error):
        moments.accumulate(stats.shortcut.explained, arms, rewards, stats.scratch.error)
        meta.misses = 0
        return True
    _add_unexplained(stats, arms, rewards, y)
    return False


@entry
def settle(stats: Statistics) -> None:
    """Bring the factor up to date with every round so far."""
    meta = stats.meta[0]
    _fold(stats)
    if meta.queued:
        _absorb(stats)
    if stats.whitening.meta[0].blocks:
        _absorb_whitened(stats)
    mirror(stats.products.gram)
    if meta.rounds > meta.settled_at:
        meta.spacing, meta.settled_at = meta.rounds - meta.settled_at, meta.rounds


@kernel
def _clear_rows(matrix: Floats) -> None:
    for i in range(matrix.shape[0]):
        clear(matrix[i], 0, matrix.shape[1])


@entry
def forget(stats: Statistics) -> None:
    """Drop every round so far."""
    meta, n, shortcut = stats.meta[0], stats.order.size, stats.shortcut
    meta.rounds = meta.queued = meta.unexplained = meta.misses = meta.settled_at = meta.spacing = 0
    stats.whitening.meta[0].ready, stats.whitening.meta[0].blocks = False, 0
    for matrix in (
        stats.whitening.square,
        stats.whitening.mixed,
        stats.products.gram,
        stats.products.cross,
    ):
        _clear_rows(matrix)
    meta.exact = True
    for matrix in (stats.factor, stats.block, stats.variation):
        _clear_rows(matrix)
    for matrix in (shortcut.response, shortcut.explained, shortcut.training):
        _clear_rows(matrix)
    clear(stats.energy, 0, 2 * n)
    clear(stats.leftover, 0, n)
    clear(shortcut.tolerance, 0, n)
