"""Adding rows to a triangular factor, a block at a time, by Householder reflections."""

import math

from ..runtime.arrays import TINY, Floats
from ..runtime.jit import inline, kernel
from ..runtime.simd import LANES, add, fma, load, mul, splat, store, total
from ..runtime.vectors import clear, dot, set_scaled

#: Rows in a block. A block is stored by columns, so that one column is four vectors.
BLOCK = 32


@inline
def _reflect(row: Floats, block: Floats, pivot: int, tau: float, start: int, stop: int) -> None:
    """Apply I − τ(1, v)(1, v)ᵀ, with v = block[pivot], to the columns [start, stop)."""
    v = block[pivot]
    v0, v1, v2, v3 = load(v, 0, 8), load(v, 8, 16), load(v, 16, 24), load(v, 24, 32)
    for j in range(start, stop):
        x = block[j]
        x0, x1, x2, x3 = load(x, 0, 8), load(x, 8, 16), load(x, 16, 24), load(x, 24, 32)
        product = total(add(fma(v0, x0, mul(v1, x1)), fma(v2, x2, mul(v3, x3))))
        step = -tau * (row[j] + product)
        row[j] += step
        steps = splat(step)
        store(x, 0, 8, fma(steps, v0, x0))
        store(x, 8, 16, fma(steps, v1, x1))
        store(x, 16, 24, fma(steps, v2, x2))
        store(x, 24, 32, fma(steps, v3, x3))


def tiled(n: int) -> int:
    """Room for whole tiles, with rows that do not all fall on the same cache lines."""
    return (n + 15) // 16 * 16 + LANES


@kernel
def by_rounds(block: Floats, n: int, out: Floats) -> None:
    """Turn the block's first n columns into one row to a round."""
    for j in range(n):
        for t in range(BLOCK):
            out[t, j] = block[j, t]


@inline
def _add_tile(sums: Floats, columns: Floats, rounds: Floats, i: int, j: int) -> None:
    """Six rows from i by eight columns from j, which stay in registers even with AVX2."""
    n, last = sums.shape[1], sums.shape[0] - 1
    p, q, r = columns[i], columns[min(i + 1, last)], columns[min(i + 2, last)]
    u, v, w = columns[min(i + 3, last)], columns[min(i + 4, last)], columns[min(i + 5, last)]
    a = b = c = d = e = f = splat(0.0)
    for t in range(BLOCK):
        x = load(rounds[t], j, j + LANES)
        a, b, c = fma(splat(p[t]), x, a), fma(splat(q[t]), x, b), fma(splat(r[t]), x, c)
        d, e, f = fma(splat(u[t]), x, d), fma(splat(v[t]), x, e), fma(splat(w[t]), x, f)
    for row, part in ((i, a), (i + 1, b), (i + 2, c), (i + 3, d), (i + 4, e), (i + 5, f)):
        if row <= last:
            store(sums[row], j, n, add(part, load(sums[row], j, n)))


@kernel
def add_products(sums: Floats, columns: Floats, rounds: Floats, upper: bool) -> None:
    """sums[i, j] += columns[i]·rounds[:, j], at least below the diagonal, or from it on.

    `rounds` has a `tiled` width.
    """
    n = sums.shape[0]
    # A band of the rounds stays in the cache while every row passes over it.
    for band in range((n + 127) // 128):
        first, last = 128 * band, min(128 * band + 128, n)
        i = 0 if upper else first
        while i < (last if upper else n):
            j = max(first, i // LANES * LANES) if upper else first
            while j < (last if upper else min(last, i + 5)):
                _add_tile(sums, columns, rounds, i, j)
                j += LANES
            i += 6


@kernel
def mirror(sums: Floats) -> None:
    """Copy the upper triangle to the lower, a band of rows at a time."""
    n = sums.shape[0]
    for band in range((n + 15) // 16):
        for j in range(16 * band, n):
            for i in range(16 * band, min(16 * band + 16, j)):
                sums[j, i] = sums[i, j]


@inline
def _reflection(factor: Floats, column: Floats, j: int) -> float:
    """Turn column j of the block into v, and set the pivot. Returns τ, or 0 if it is all zeros."""
    below, head = dot(column, column, 0, BLOCK), factor[j, j]
    if below <= TINY:
        return 0.0
    length = factor[j, j] = -math.copysign(math.sqrt(head * head + below), head)
    set_scaled(column, 1.0 / (head - length), column, 0, BLOCK)
    return float((length - head) / length)


@kernel
def absorb(factor: Floats, block: Floats, nested: bool) -> None:
    """Make `factor` the triangular factor of its own rows and the block's.

    Columns beyond the square part are right-hand sides: the block keeps what is left of them, and
    is zero elsewhere. If `nested`, right-hand side i meets only the first i reflections, which is
    all that a regression on the first i columns needs. The block has a spare row after its columns.
    """
    height, width = factor.shape
    taus = block[width]
    for panel in range((height + BLOCK - 1) // BLOCK):
        first, last = BLOCK * panel, min(BLOCK * panel + BLOCK, height)
        for j in range(first, last):
            taus[j - first] = _reflection(factor, block[j], j)
            if taus[j - first]:
                _reflect(factor[j], block, j, taus[j - first], j + 1, last)
        # A band of columns stays in the cache while the whole panel passes over it.
        for band in range((width - last + 63) // 64):
            start, stop = last + 64 * band, min(last + 64 * band + 64, width)
            for j in range(first, last):
                if taus[j - first]:
                    resume = max(start, height + j + 1 if nested else height)
                    _reflect(factor[j], block, j, taus[j - first], start, min(stop, height))
                    _reflect(factor[j], block, j, taus[j - first], resume, stop)
        for j in range(first, last):
            clear(block[j], 0, BLOCK)
