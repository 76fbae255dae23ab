"""An orthogonal factor of one row's support, built from the shared factor by Gram-Schmidt."""

import math
from typing import Any, NamedTuple

from ..runtime.arrays import TINY, Flags, Floats, Ints
from ..runtime.fields import (
    N,
    scratch,
)
from ..runtime.jit import inline, kernel, rare
from ..runtime.simd import LANES, fma, load, splat, total
from ..runtime.state import State
from ..runtime.vectors import add_scaled, clear, combine, dot, givens, rotate, set_scaled


class Support(NamedTuple):
    """The first k `members` are the support. Their columns are Q·triangle."""

    triangle: Floats
    projection: Floats  # Qᵀ·target
    members: Ints


def padded(n: Any) -> Any:
    return -(-n // LANES) * LANES


class Workspace(State):
    """One thread needs this room to solve a row."""

    triangle: Floats = scratch(N, N.map(padded))
    projection: Floats = scratch(N)
    members: Ints = scratch(N)
    basis: Floats = scratch(N, N.map(padded))  # Qᵀ
    orthogonal: Floats = scratch(N)  # the part of the target that is orthogonal to the support
    residual: Floats = scratch(N)
    weights: Floats = scratch(N)  # in the order of the members
    step: Floats = scratch(N)
    pull: Floats = scratch(N)  # what the penalty adds to the residual, in the basis Q
    threshold: Floats = scratch(N)  # λ/2 of each candidate; infinite for one that is not allowed
    signs: Floats = scratch(N)  # of each candidate's weight while it is a member; 0 if it is free
    gradient: Floats = scratch(N)
    watched: Ints = scratch(N)  # candidates that the last full sweep found wanting
    exempt: Flags = scratch(N)  # candidates whose edge need not stand out from the noise
    barred: Flags = scratch(N)  # candidates that a sweep passes over

    @inline
    def support(self) -> Support:
        return Support(self.triangle, self.projection, self.members)


@inline
def _dots(x: Floats, basis: Floats, k: int, n: int, out: Floats) -> None:
    """out = basis[:k]·x, four rows at a time so that x is loaded once for them."""
    m = 0
    while m + 4 <= k:
        a = b = c = d = splat(0.0)
        i = 0
        while i < n:
            value = load(x, i, n)
            a = fma(value, load(basis[m], i, n), a)
            b = fma(value, load(basis[m + 1], i, n), b)
            c = fma(value, load(basis[m + 2], i, n), c)
            d = fma(value, load(basis[m + 3], i, n), d)
            i += LANES
        out[m], out[m + 1], out[m + 2], out[m + 3] = total(a), total(b), total(c), total(d)
        m += 4
    while m < k:
        out[m] = dot(x, basis[m], 0, n)
        m += 1


@kernel
def orthogonalise(x: Floats, basis: Floats, k: int, n: int, removed: Floats) -> None:
    """Take the span of basis[:k] out of x, and leave the coefficients in `removed`."""
    _dots(x, basis, k, n, removed)
    combine(x, -1.0, removed, basis, k, 0, n)


@rare
def length_outside(work: Workspace, column: Floats, length: float, k: int, n: int) -> float:
    """Return the length of a column's part outside the support. Overwrites `basis[k]`."""
    _dots(column, work.basis, k, column.size, work.step)
    square = length * length - dot(work.step, work.step, 0, k)
    # Where the difference has lost most of its digits, the remainder itself is formed.
    if square < 1e-6 * length * length:
        rest = work.basis[k]
        set_scaled(rest, 1.0, column, 0, column.size)
        clear(rest, column.size, n)
        combine(rest, -1.0, work.step, work.basis, k, 0, n)
        square = dot(rest, rest, 0, n)
    return math.sqrt(square)


@kernel
def append(work: Workspace, column: Floats, length: int, j: int, k: int, n: int) -> None:
    """Make candidate j, whose column is zero after `length` elements, member k."""
    triangle, q = work.triangle, work.basis[k]
    set_scaled(q, 1.0, column, 0, length)
    clear(q, length, n)
    for m in range(k):
        triangle[m, k] = 0.0
    square, orthogonal = dot(q, q, 0, n), False
    # A pass that cancels little leaves q orthogonal. Two do unless the column is in the span.
    for _ in range(3):
        orthogonalise(q, work.basis, k, n, work.step)
        for m in range(k):
            triangle[m, k] += work.step[m]
        before, square = square, dot(q, q, 0, n)
        if square > 0.25 * before:
            orthogonal = square > TINY
            break
    norm = math.sqrt(square) if orthogonal else 0.0
    set_scaled(q, 1.0 / norm if orthogonal else 0.0, q, 0, n)
    triangle[k, k] = norm
    work.members[k] = j
    work.projection[k] = dot(q, work.orthogonal, 0, n)
    add_scaled(work.orthogonal, -work.projection[k], q, 0, n)


@inline
def rotate_rows(support: Support, row: int, column: int, width: int) -> tuple[float, float]:
    """Zero triangle[row + 1, column] against the row above, carrying the columns after it."""
    upper, lower = support.triangle[row], support.triangle[row + 1]
    cos, sin, upper[column] = givens(upper[column], lower[column])
    lower[column] = 0.0
    rotate(upper, lower, cos, sin, column + 1, width)
    a, b = support.projection[row], support.projection[row + 1]
    support.projection[row], support.projection[row + 1] = cos * a + sin * b, cos * b - sin * a
    return cos, sin


@kernel
def demote(support: Support, basis: Floats, member: int, k: int, width: int, n: int) -> None:
    """Move a member to place k − 1. `width` columns and `n` elements of the basis follow."""
    triangle, members = support.triangle, support.members
    for i in range(k):
        row = triangle[i]
        moved = row[member] if i <= member else 0.0
        set_scaled(row, 1.0, row[1:], max(member, i - 1), k - 1)
        row[k - 1] = moved
    for m in range(member, k - 1):
        members[m], members[m + 1] = members[m + 1], members[m]
        cos, sin = rotate_rows(support, m, m, width)
        rotate(basis[m], basis[m + 1], cos, sin, 0, n)
