"""Adding rows to a triangular factor, a block at a time, by Householder reflections.

Reflection j is I − τ(1, c·v)(1, c·v)ᵀ, where v is what the earlier ones leave in column j of the
block. Eight of them make a panel I + V·Tᵀ·Vᵀ, as in Schreiber and Van Loan (1989), which passes
over the later columns at once.
"""

import math

from ..runtime.arrays import TINY, Floats
from ..runtime.jit import entry, inline
from ..runtime.simd import LANES, add, fma, load, mul, splat, store
from ..runtime.vectors import clear
from .products import tile

#: Rounds in a block.
BLOCK = 32
#: Below its rounds, a block has room for each panel's T and c, and for one panel's steps.
_T, _SCALE, _STEPS = BLOCK, BLOCK + LANES, BLOCK + LANES + 1
ROOM = _STEPS + LANES
#: So many columns stay in the cache while every earlier panel passes over them.
_BAND = 512


@inline
def _factor_panel(factor: Floats, block: Floats, p: int) -> None:
    """Find the reflections of the eight columns from p."""
    end, steps, overlaps = p + LANES, block[_STEPS], block[_STEPS + 1]
    for k in range(LANES + 1):
        clear(block[_T + k], p, end)
    for j in range(p, min(end, factor.shape[0])):
        even = odd = splat(0.0)
        for t in range(BLOCK // 2):
            one, other = block[2 * t], block[2 * t + 1]
            even = fma(splat(one[j]), load(one, p, end), even)
            odd = fma(splat(other[j]), load(other, p, end), odd)
        store(overlaps, 0, LANES, add(even, odd))
        row, m = factor[j], j - p
        if overlaps[m] <= TINY:
            continue
        head = row[j]
        length = row[j] = -math.copysign(math.sqrt(head * head + overlaps[m]), head)
        tau, scale = (length - head) / length, 1.0 / (head - length)
        block[_T + m, j], block[_SCALE, j] = -tau, scale
        for earlier in range(m):
            weight = -tau * scale * overlaps[earlier] * block[_SCALE, p + earlier]
            for k in range(earlier + 1):
                block[_T + k, j] += weight * block[_T + k, p + earlier]
        clear(steps, 0, LANES)
        for k in range(j + 1, min(end, factor.shape[0])):
            step = -tau * (row[k] + scale * overlaps[k - p])
            row[k], steps[k - p] = row[k] + step, scale * step
        moves = load(steps, 0, LANES)
        for t in range(BLOCK):
            store(block[t], p, end, fma(splat(block[t, j]), moves, load(block[t], p, end)))


@inline
def _reflect(
    factor: Floats, block: Floats, p: int, columns: Floats, j: int, shift: int, before: bool
) -> None:
    """Apply the panel at p to eight columns from j, which the factor has `shift` further on.

    With `before`, each column meets only the reflections before its own number.
    """
    stop, last, scales = shift + factor.shape[0], factor.shape[0] - 1, block[_SCALE]
    sums = tile(block, columns, 0, BLOCK, p, j, j + LANES)
    for m in range(LANES):
        old = load(factor[min(p + m, last)], shift + j, stop)
        store(block[_STEPS + m], 0, LANES, fma(splat(scales[p + m]), sums[m], old))
    sums = tile(block[_T:], block[_STEPS:], 0, LANES, p, 0, LANES)
    for m in range(LANES):
        store(block[_STEPS + m], 0, LANES, sums[m])
    for m in range(LANES * before):
        clear(block[_STEPS + m], 0, m + 1)
    for m in range(LANES):
        row, step = factor[min(p + m, last)], load(block[_STEPS + m], 0, LANES)
        store(row, shift + j, stop, add(load(row, shift + j, stop), step))
        store(block[_STEPS + m], 0, LANES, mul(splat(scales[p + m]), step))
    a, b = load(block[_STEPS], 0, LANES), load(block[_STEPS + 1], 0, LANES)
    c, d = load(block[_STEPS + 2], 0, LANES), load(block[_STEPS + 3], 0, LANES)
    e, f = load(block[_STEPS + 4], 0, LANES), load(block[_STEPS + 5], 0, LANES)
    g, h = load(block[_STEPS + 6], 0, LANES), load(block[_STEPS + 7], 0, LANES)
    for t in range(BLOCK):
        v, x = block[t], load(columns[t], j, j + LANES)
        x = fma(splat(v[p + 1]), b, fma(splat(v[p]), a, x))
        x = fma(splat(v[p + 3]), d, fma(splat(v[p + 2]), c, x))
        y = fma(splat(v[p + 5]), f, mul(splat(v[p + 4]), e))
        y = fma(splat(v[p + 7]), h, fma(splat(v[p + 6]), g, y))
        store(columns[t], j, j + LANES, add(x, y))


@entry
def absorb(factor: Floats, block: Floats, sides: Floats, nested: bool) -> None:
    """Make `factor` the triangular factor of its own rows and the block's. Overwrites `block`.

    If it is at least twice as wide as high, its other half takes in the right-hand `sides`, which
    keep what is left of them. If `nested`, side i meets only the first i reflections, which is all
    that a regression on the first i columns needs. Both arrays end in zeros, to a `tiled` width.
    """
    height, width = factor.shape
    for half in range(min(width // height, 2)):
        columns = sides if half else block
        for band in range((height + _BAND - 1) // _BAND):
            start, stop, p = _BAND * band, min(_BAND * band + _BAND, height), 0
            while p < (height if half and not nested else stop):
                if p >= start and not half:
                    _factor_panel(factor, block, p)
                j = start if half and not nested else max(start, p if half else p + LANES)
                acts = False
                for m in range(LANES):
                    acts |= block[_SCALE, p + m] != 0.0
                while acts and j < stop:
                    _reflect(factor, block, p, columns, j, half * height, nested and j == p)
                    j += LANES
                p += LANES
