"""The matrix product leftᵀ·right, in tiles that stay in registers. All O(N³) work comes down to it.

Unlike BLAS it skips blocks of zeros, wakes no threads, and gives the same bits in any caller.
"""

from typing import Any

import numpy as np

from ..runtime.arrays import Floats
from ..runtime.jit import inline, rare
from ..runtime.simd import LANES, above, absolute, fma, load, many_registers, splat, store

#: So many rows and columns of `right` stay in the cache while all of `left` passes over them.
DEPTH, _BAND = 64, 512


def tiled(n: int) -> int:
    """Room for whole tiles, with rows that do not all fall on the same cache lines."""
    return (n + 15) // 16 * 16 + LANES


@inline
def tile(left: Floats, right: Floats, top: int, bottom: int, i: int, j: int, stop: int) -> Any:
    """Eight rows of the product from i, by eight columns from j, over the rows [top, bottom)."""
    a = b = c = d = e = f = g = h = splat(0.0)
    # With fewer registers the sums would spill to memory, so half of them wait for a second pass.
    at_once = many_registers()
    # Indices that cannot be negative leave nothing in the loop but loads and products.
    for t in range(np.uint64(top), np.uint64(bottom)):
        x, row = load(right[t], j, stop), left[t, i:]
        a, b = fma(splat(row[0]), x, a), fma(splat(row[1]), x, b)
        c, d = fma(splat(row[2]), x, c), fma(splat(row[3]), x, d)
        if at_once:
            e, f = fma(splat(row[4]), x, e), fma(splat(row[5]), x, f)
            g, h = fma(splat(row[6]), x, g), fma(splat(row[7]), x, h)
    for t in range(np.uint64(top), np.uint64(top if at_once else bottom)):
        x, row = load(right[t], j, stop), left[t, i:]
        e, f = fma(splat(row[4]), x, e), fma(splat(row[5]), x, f)
        g, h = fma(splat(row[6]), x, g), fma(splat(row[7]), x, h)
    return a, b, c, d, e, f, g, h


@inline
def _add(row: Floats, scale: float, sums: Any, j: int) -> None:
    store(row, j, j + LANES, fma(splat(scale), sums, load(row, j, j + LANES)))


@inline
def _add_tile(out: Floats, scale: float, sums: Any, i: int, j: int) -> None:
    """To eight whole rows from i. A loop over the tuple would compile to a table of jumps."""
    _add(out[i], scale, sums[0], j)
    _add(out[i + 1], scale, sums[1], j)
    _add(out[i + 2], scale, sums[2], j)
    _add(out[i + 3], scale, sums[3], j)
    _add(out[i + 4], scale, sums[4], j)
    _add(out[i + 5], scale, sums[5], j)
    _add(out[i + 6], scale, sums[6], j)
    _add(out[i + 7], scale, sums[7], j)


@inline
def _is_zero(matrix: Floats, top: int, bottom: int, j: int, stop: int) -> bool:
    """Whether eight columns from j are."""
    t = top
    while t < bottom and not above(absolute(load(matrix[t], j, stop)), splat(0.0)):
        t += 1
    return t == bottom


@inline
def _span(matrix: Floats, top: int, bottom: int, start: int, stop: int) -> tuple[int, int]:
    """These columns, less the tiles of zeros at both ends."""
    while start < stop and _is_zero(matrix, top, bottom, start, stop):
        start += LANES
    while start < stop and _is_zero(matrix, top, bottom, (stop - 1) // LANES * LANES, stop):
        stop = (stop - 1) // LANES * LANES
    return start, stop


@rare
def add_products(
    out: Floats,
    scale: float,
    left: Floats,
    right: Floats,
    depth: int,
    first: int,
    last: int,
    n: int,
    upper: bool,
) -> None:
    """out += scale·left[:depth]ᵀ·right[:depth], in the rows [first, last) and n columns.

    Only the tiles from the diagonal on are done if `upper`, and otherwise those up to it. The
    first row is a multiple of eight, and `left` has at least eight columns.
    """
    for band in range(first // _BAND * upper, ((n if upper else last) + _BAND - 1) // _BAND):
        for layer in range((depth + DEPTH - 1) // DEPTH):
            top, bottom = DEPTH * layer, min(DEPTH * layer + DEPTH, depth)
            start, stop = _span(
                right, top, bottom, max(_BAND * band, first * upper), min(_BAND * band + _BAND, n)
            )
            i = first if upper else max(first, start)
            while start < stop and i < (min(last, stop) if upper else last):
                j, end = (max(start, i), stop) if upper else (start, min(stop, i + LANES))
                # The last tile steps back, so as not to read beyond a row.
                base = min(i, left.shape[1] - LANES)
                end *= not _is_zero(left, top, bottom, i, base + LANES)
                while j < end and j + LANES <= stop and base == i <= last - LANES:
                    _add_tile(out, scale, tile(left, right, top, bottom, i, j, j + LANES), i, j)
                    j += LANES
                while j < end:
                    sums = tile(left, right, top, bottom, base, j, stop)
                    for m in range(LANES):
                        if i <= base + m < last:
                            row = out[base + m]
                            store(row, j, stop, fma(splat(scale), sums[m], load(row, j, stop)))
                    j += LANES
                i += LANES
