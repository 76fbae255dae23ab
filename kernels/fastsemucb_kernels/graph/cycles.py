"""The influence of a graph with cycles, whose series does not end."""

from ..runtime.arrays import Floats
from ..runtime.jit import kernel, rare
from ..runtime.vectors import add_scaled, clear
from .sparse import Graph, row_of

#: A graph whose series diverges is scaled to this spectral radius before it is inverted.
DAMPED_RADIUS = 0.99


@kernel
def _solve_cyclic(graph: Graph, scale: float, signed: bool, matrix: Floats) -> bool:
    """Solve w = 1 + scale·Aᵀw. Returns False, unsolved, if scale·A has spectral radius ≥ 1.

    I − A has all its pivots positive exactly when the radius is below 1, and then needs no
    row exchanges. A `signed` graph needs them, and fails only if I − scale·A is singular.
    """
    n, w = graph.sizes.size, graph.influence
    for i in range(n):
        clear(matrix[i], 0, n)
        matrix[i, i] = w[i] = 1.0
    for arm in range(n):
        parents, weights = row_of(graph, arm)
        for m in range(graph.sizes[arm]):
            matrix[parents[m], arm] = -scale * weights[m]
    for i in range(n):
        pivot = i
        if signed:
            for below in range(i + 1, n):
                if abs(matrix[below, i]) > abs(matrix[pivot, i]):
                    pivot = below
        for j in range(i, n):
            matrix[i, j], matrix[pivot, j] = matrix[pivot, j], matrix[i, j]
        w[i], w[pivot] = w[pivot], w[i]
        if not (abs(matrix[i, i]) > 1e-14 if signed else matrix[i, i] > 1e-12):
            return False
        for below in range(i + 1, n):
            if matrix[below, i] != 0.0:
                ratio = -matrix[below, i] / matrix[i, i]
                add_scaled(matrix[below], ratio, matrix[i], i + 1, n)
                w[below] += ratio * w[i]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            w[i] -= matrix[i, j] * w[j]
        w[i] /= matrix[i, i]
    return True


@rare
def update_cyclic_influence(graph: Graph, signed: bool, matrix: Floats) -> float:
    """Set the influence of a graph with cycles. Returns the scale that A needed: 1 if stable."""
    if _solve_cyclic(graph, 1.0, signed, matrix):
        return 1.0
    stable = 0.5
    while stable > 0.0 and not _solve_cyclic(graph, stable, signed, matrix):
        stable *= 0.5
    unstable = 2.0 * stable
    for _ in range(40):
        middle = 0.5 * (stable + unstable)
        if _solve_cyclic(graph, middle, signed, matrix):
            stable = middle
        else:
            unstable = middle
    _solve_cyclic(graph, DAMPED_RADIUS * stable, signed, matrix)
    return DAMPED_RADIUS * stable
