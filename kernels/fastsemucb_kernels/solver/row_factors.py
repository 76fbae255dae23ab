"""One whole triangular factor for each row, kept between solves, with the support in front.

A solve in every round then costs a rank-one update and a check of the gradient, where building
the support's factor anew costs k times as much. The price is N³/3 numbers of memory.
"""

import numpy as np

from ..runtime.arrays import Floats, Ints
from ..runtime.fields import ARM, N, array, setting
from ..runtime.jit import inline, rare
from ..runtime.simd import LANES
from ..runtime.state import State
from ..runtime.vectors import givens, rotate
from .problem import Problem
from .support import Support, padded

#: The most rounds between two solves that the factors catch up with. Past it they are rebuilt.
RECENT = 16


def triangle_offsets(n: int, cyclic: bool) -> Ints:
    """Where each row's triangle starts, and where the last ends."""
    heights = np.full(n, n, np.int64) if cyclic else np.arange(n, dtype=np.int64)
    return np.append(0, np.cumsum(heights * padded(heights)))


class RowFactors(State):
    """Its N is 0 when no factors are kept."""

    cyclic: bool = setting()
    offsets: Ints = array(N + 1, start=N.map(triangle_offsets, cyclic), within=np.array_equal)
    triangles: Floats = array(N.map(triangle_offsets, cyclic).map(max))
    projections: Floats = array(N, N)
    members: Ints = array(N, N, within=ARM)
    #: [y | y − z], by position, of the rounds since the last solve.
    recent: Floats = array(RECENT, 2 * N)


@inline
def support_of(kept: RowFactors, p: int, n: int) -> Support:
    """The factor of the row at position p, which has n candidates."""
    numbers = kept.triangles[kept.offsets[p] : kept.offsets[p + 1]]
    triangle = numbers.reshape((n, (n + LANES - 1) // LANES * LANES))
    return Support(triangle, kept.projections[p], kept.members[p])


@rare
def rebuild(support: Support, problem: Problem, p: int, n: int) -> None:
    """Start row p's factor from the shared one."""
    for i in range(n):
        support.members[i] = i
        support.projection[i] = problem.targets[p, i]
        for j in range(n):
            support.triangle[i, j] = problem.columns[j, i] if j >= i else 0.0


@rare
def add_row(support: Support, values: Floats, target: float, n: int, x: Floats) -> None:
    """Rotate one round into the factor. Overwrites x."""
    for j in range(n):
        x[j] = values[support.members[j]]
    for i in range(n):
        if x[i] != 0.0:
            row = support.triangle[i]
            cos, sin, row[i] = givens(row[i], x[i])
            rotate(row, x, cos, sin, i + 1, n)
            old = support.projection[i]
            support.projection[i], target = cos * old + sin * target, cos * target - sin * old


@rare
def promote(support: Support, j: int, k: int, n: int, spike: Floats) -> None:
    """Make candidate j member k. Overwrites `spike`."""
    triangle, members, projection = support.triangle, support.members, support.projection
    place = k
    while place < n - 1 and members[place] != j:
        place += 1
    for m in range(place, k, -1):
        members[m] = members[m - 1]
    members[k] = j
    for i in range(place + 1):
        row = triangle[i]
        spike[i] = row[place]
        first = max(i, k)
        for m in range(place, first, -1):
            row[m] = row[m - 1]
        row[first] = spike[i] if i < k else 0.0
    for i in range(place - 1, k - 1, -1):
        cos, sin, spike[i] = givens(spike[i], spike[i + 1])
        rotate(triangle[i], triangle[i + 1], cos, sin, i + 1, n)
        a, b = projection[i], projection[i + 1]
        projection[i], projection[i + 1] = cos * a + sin * b, cos * b - sin * a
    for i in range(k + 1):
        triangle[i, k] = spike[i]
