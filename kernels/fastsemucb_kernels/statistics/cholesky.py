"""The Cholesky factor of a Gram matrix that may be singular, and solves with it."""

import math

from ..runtime.arrays import Floats
from ..runtime.jit import entry, kernel
from ..runtime.vectors import add_scaled, clear, combine, dot, set_scaled


@entry
def decompose(gram: Floats, root: Floats, n: int, floor: float, scratch: Floats) -> int:
    """Make rootᵀ·root the leading n by n block of `gram`, which may be `root`. Returns the rank.

    A column whose share outside the earlier ones is below `floor` gets a row of zeros.
    """
    rank = 0
    for i in range(n):
        row, first = root[i], gram[i, i]
        if first == 0.0:
            clear(row, 0, n)
            continue
        for m in range(i):
            scratch[m] = root[m, i]
        clear(row, 0, i)
        set_scaled(row, 1.0, gram[i], i, n)
        combine(row, -1.0, scratch, root, i, i, n)
        if row[i] > floor * first:
            set_scaled(row, 1.0 / math.sqrt(row[i]), row, i, n)
            rank += 1
        else:
            clear(row, i, n)
    return rank


@kernel
def solve_lower(root: Floats, x: Floats, n: int) -> None:
    """x = root⁻ᵀx, with 0 where the root has a row of zeros."""
    for i in range(n):
        x[i] = x[i] / root[i, i] if root[i, i] else 0.0
        add_scaled(x, -x[i], root[i], i + 1, n)


@kernel
def solve_upper(root: Floats, x: Floats, n: int) -> None:
    """x = root⁻¹x. At a row of zeros x stays as it is, and earlier elements make up for it."""
    for i in range(n - 1, -1, -1):
        if root[i, i]:
            x[i] = (x[i] - dot(root[i], x, i + 1, n)) * (1.0 / root[i, i])
