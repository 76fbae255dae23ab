"""The Cholesky factor of a Gram matrix that may be singular, and solves with it."""

import math

from ..runtime.arrays import Floats, Matrix
from ..runtime.jit import entry, kernel
from ..runtime.vectors import clear, combine, dot, givens, rotate, set_scaled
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
def add_row(root: Floats, x: Floats, gram: Floats, floor: float) -> bool:
    """Add x·xᵀ to rootᵀ·root, and overwrite x. Returns whether the rank has grown.

    `floor` is as in `decompose`, and a share of the diagonal of `gram`.
    """
    for i in range(x.size):
        is_new = not root[i, i]
        if x[i] * x[i] > floor * gram[i, i] * is_new:
            cos, sin, _ = givens(root[i, i], x[i])
            rotate(root[i], x, cos, sin, i, x.size)
            if is_new and root[i, i]:
                return True
    return False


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


@entry
def solve_lower(root: Floats, x: Floats, n: int) -> None:
    """x = root⁻ᵀx, with 0 where the root has a row of zeros."""
    # Each element waits for the last. Four at a time, that wait is short.
    for group in range((n + 3) // 4):
        first, last, acts = 4 * group, min(4 * group + 4, n), False
        for i in range(first, last):
            value = x[i]
            for k in range(first, i):
                value -= x[k] * root[k, i]
            x[i] = value * (1.0 / root[i, i]) if root[i, i] else 0.0
            acts |= x[i] != 0.0
        if acts:
            combine(x, -1.0, x[first:], root[first:], last - first, last, n)


@entry
def solve_upper(root: Floats, x: Floats, n: int) -> None:
    """x = root⁻¹x. At a row of zeros x stays as it is, and earlier elements make up for it."""
    for group in range((n + 3) // 4 - 1, -1, -1):
        first, last = 4 * group, min(4 * group + 4, n)
        for i in range(first, last):
            x[i] -= dot(root[i], x, last, n) if root[i, i] else 0.0
        for i in range(last - 1, first - 1, -1):
            value = x[i]
            for k in range(last - 1, i, -1):
                value -= root[i, k] * x[k]
            x[i] = value * (1.0 / root[i, i]) if root[i, i] else value


@entry
def whiten(gram: Matrix, products: Matrix, spare: Floats) -> int:
    """Turn XᵀX into its root, and each row YᵀX into Y in a basis of X. Returns the rank."""
    rank = decompose(gram, gram, gram.shape[0], 1e-11, spare)
    for i in range(products.shape[0]):
        solve_lower(gram, products[i], gram.shape[0])
    return rank
