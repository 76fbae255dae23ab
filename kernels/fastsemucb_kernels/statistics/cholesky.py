"""The Cholesky factor of a Gram matrix that may be singular, and solves with it."""

import math

from ..runtime.arrays import Floats
from ..runtime.jit import entry, kernel
from ..runtime.vectors import add_scaled, clear, combine, dot, set_scaled
from .products import add_products

#: Rows that take in all earlier ones at once.
_PANEL = 24


@entry
def decompose(gram: Floats, root: Floats, n: int, floor: float, scratch: Floats) -> int:
    """Make rootᵀ·root the leading n by n block of `gram`, which may be `root`. Returns the rank.

    A column whose share outside the earlier ones is below `floor` gets a row of zeros.
    """
    rank = 0
    for i in range(n):
        top, row = i // _PANEL * _PANEL, root[i]
        if i == top:
            for k in range(i, min(i + _PANEL, n)):
                scratch[k] = gram[k, k]
                set_scaled(root[k], 1.0, gram[k], k, n)
            if i:
                add_products(root, -1.0, root, root, i, i, min(i + _PANEL, n), n, True)
        if scratch[i] == 0.0:
            clear(row, 0, n)
            continue
        for m in range(top, i):
            scratch[m - top] = root[m, i]
        clear(row, 0, i)
        combine(row, -1.0, scratch, root[top:], i - top, i, n)
        if row[i] > floor * scratch[i]:
            set_scaled(row, 1.0 / math.sqrt(row[i]), row, i, n)
            rank += 1
        else:
            clear(row, i, n)
    return rank


@kernel
def invert(root: Floats, out: Floats, scratch: Floats) -> None:
    """out = root⁻ᵀ, where a row of zeros counts as one of the identity."""
    n = root.shape[0]
    for i in range(n):
        top, row = i // _PANEL * _PANEL, out[i]
        if i == top:
            for k in range(i, min(i + _PANEL, n)):
                clear(out[k], 0, n)
            if i:
                add_products(out, -1.0, root, out, i, i, min(i + _PANEL, n), i, False)
        for m in range(top, i):
            scratch[m - top] = root[m, i]
        combine(row, -1.0, scratch, out[top:], i - top, 0, i)
        row[i] = 1.0
        set_scaled(row, 1.0 / (root[i, i] or 1.0), row, 0, i + 1)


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
