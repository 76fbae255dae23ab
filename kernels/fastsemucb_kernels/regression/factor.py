"""Adding rows to a triangular factor, a block at a time, by Householder reflections."""

import math

from ..runtime.arrays import TINY, Floats
from ..runtime.jit import inline, kernel
from ..runtime.simd import add, fma, load, mul, splat, store, total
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


@kernel
def absorb(factor: Floats, block: Floats, nested: bool) -> None:
    """Make `factor` the triangular factor of its own rows and the block's.

    Columns beyond the square part are right-hand sides: the block keeps what is left of them, and
    is zero elsewhere. If `nested`, right-hand side i meets only the first i reflections, which is
    all that a regression on the first i columns needs.
    """
    height, width = factor.shape
    for j in range(height):
        column = block[j]
        below = dot(column, column, 0, BLOCK)
        if below > TINY:
            head = factor[j, j]
            length = -math.copysign(math.sqrt(head * head + below), head)
            set_scaled(column, 1.0 / (head - length), column, 0, BLOCK)
            tau = (length - head) / length
            factor[j, j] = length
            _reflect(factor[j], block, j, tau, j + 1, height)
            _reflect(factor[j], block, j, tau, height + j + 1 if nested else height, width)
        clear(column, 0, BLOCK)
