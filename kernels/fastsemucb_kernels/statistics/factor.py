"""Adding rows to a triangular factor, a block at a time, by Householder reflections.

Reflection j is I − τ(1, c·v)(1, c·v)ᵀ, where v is what the earlier ones leave in column j of the
block. Eight of them make a panel I + V·Tᵀ·Vᵀ, as in Schreiber and Van Loan (1989), which passes
over the later columns at once.
"""

import math

import numpy as np

from ..runtime.arrays import TINY, Floats
from ..runtime.jit import entry, inline, kernel
from ..runtime.simd import LANES, add, fma, load, mul, splat, store
from ..runtime.vectors import clear
from .products import tile

#: Rounds in a block.
BLOCK = 32
#: Below its rounds, a panel has room for its T and c, and for its steps.
_T, _SCALE, _STEPS = BLOCK, BLOCK + LANES, BLOCK + LANES + 1
ROOM = _STEPS + LANES
#: So many columns stay in the cache while every earlier panel passes over them.
_BAND = 1024


def panels(n: int) -> int:
    return (n + LANES - 1) // LANES


@kernel
def pack(columns: Floats, out: Floats) -> None:
    """Store eight columns to a panel, so that a pass over them reads one stretch of memory."""
    for j in range(LANES * out.shape[0]):
        panel, m = out[j // LANES], j % LANES
        for t in range(BLOCK):
            panel[t, m] = columns[j, t] if j < columns.shape[0] else 0.0


@kernel
def add_squares(packed: Floats, sums: Floats) -> None:
    """Add the sum of squares of each column of a block, which is as `pack` leaves it."""
    for k in range(packed.shape[0]):
        panel, total = packed[k], load(sums, LANES * k, sums.size)
        for t in range(BLOCK):
            total = fma(load(panel[t], 0, LANES), load(panel[t], 0, LANES), total)
        store(sums, LANES * k, sums.size, total)


@inline
def _factor_panel(factor: Floats, panel: Floats, p: int) -> None:
    """Find the reflections of the eight columns from p."""
    width, steps, overlaps = min(LANES, factor.shape[0] - p), panel[_STEPS], panel[_STEPS + 1]
    for k in range(LANES + 1):
        clear(panel[_T + k], 0, LANES)
    for m in range(width):
        even = odd = splat(0.0)
        for t in range(BLOCK // 2):
            one, other = panel[2 * t], panel[2 * t + 1]
            even = fma(splat(one[m]), load(one, 0, LANES), even)
            odd = fma(splat(other[m]), load(other, 0, LANES), odd)
        store(overlaps, 0, LANES, add(even, odd))
        if overlaps[m] <= TINY:
            continue
        row = factor[p + m, p:]
        head = row[m]
        length = row[m] = -math.copysign(math.sqrt(head * head + overlaps[m]), head)
        tau, scale = (length - head) / length, 1.0 / (head - length)
        panel[_T + m, m], panel[_SCALE, m] = -tau, scale
        for earlier in range(m):
            weight = -tau * scale * overlaps[earlier] * panel[_SCALE, earlier]
            for k in range(earlier + 1):
                panel[_T + k, m] += weight * panel[_T + k, earlier]
        clear(steps, 0, LANES)
        for k in range(m + 1, width):
            step = -tau * (row[k] + scale * overlaps[k])
            row[k], steps[k] = row[k] + step, scale * step
        moves = load(steps, 0, LANES)
        for t in range(BLOCK):
            store(panel[t], 0, LANES, fma(splat(panel[t, m]), moves, load(panel[t], 0, LANES)))


@inline
def _reflect(
    factor: Floats, panel: Floats, p: int, columns: Floats, j: int, shift: int, before: bool
) -> None:
    """Apply the panel at p to the eight columns from j, which the factor has `shift` further on.

    With `before`, each column meets only the reflections before its own number.
    """
    stop, last = shift + factor.shape[0], factor.shape[0] - 1
    scales, steps = panel[_SCALE], panel[_STEPS:]
    sums = tile(panel, columns, 0, BLOCK, 0, 0, LANES)
    for m in range(LANES):
        old = load(factor[min(p + m, last)], shift + j, stop)
        store(steps[m], 0, LANES, fma(splat(scales[m]), sums[m], old))
    sums = tile(panel[_T:], steps, 0, LANES, 0, 0, LANES)
    for m in range(LANES):
        store(steps[m], 0, LANES, sums[m])
    for m in range(LANES * before):
        clear(steps[m], 0, m + 1)
    for m in range(LANES):
        row, step = factor[min(p + m, last)], load(steps[m], 0, LANES)
        store(row, shift + j, stop, add(load(row, shift + j, stop), step))
        store(steps[m], 0, LANES, mul(splat(scales[m]), step))
    a, b = load(steps[0], 0, LANES), load(steps[1], 0, LANES)
    c, d = load(steps[2], 0, LANES), load(steps[3], 0, LANES)
    e, f = load(steps[4], 0, LANES), load(steps[5], 0, LANES)
    g, h = load(steps[6], 0, LANES), load(steps[7], 0, LANES)
    for t in range(np.uint64(BLOCK)):
        v, x = panel[t], load(columns[t], 0, LANES)
        x = fma(splat(v[1]), b, fma(splat(v[0]), a, x))
        x = fma(splat(v[3]), d, fma(splat(v[2]), c, x))
        y = fma(splat(v[5]), f, mul(splat(v[4]), e))
        y = fma(splat(v[7]), h, fma(splat(v[6]), g, y))
        store(columns[t], 0, LANES, add(x, y))


@entry
def absorb(factor: Floats, block: Floats, sides: Floats, nested: bool) -> None:
    """Make `factor` the triangular factor of its own rows and the block's. Overwrites `block`.

    If it is at least twice as wide as high, its other half takes in the right-hand `sides`, which
    keep what is left of them. If `nested`, side i meets only the first i reflections, which is all
    that a regression on the first i columns needs. Both arrays are as `pack` leaves them.
    """
    height, width = factor.shape
    for half in range(min(width // height, 2)):
        columns = sides if half else block
        for band in range((height + _BAND - 1) // _BAND):
            start, stop, p = _BAND * band, min(_BAND * band + _BAND, height), 0
            while p < (height if half and not nested else stop):
                panel = block[p // LANES]
                if p >= start and not half:
                    _factor_panel(factor, panel, p)
                j = start if half and not nested else max(start, p if half else p + LANES)
                acts = False
                for m in range(LANES):
                    acts |= panel[_SCALE, m] != 0.0
                while acts and j < stop:
                    before = nested and j == p
                    _reflect(factor, panel, p, columns[j // LANES], j, half * height, before)
                    j += LANES
                p += LANES
