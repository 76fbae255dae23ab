"""The influence of a graph with cycles, whose series does not end."""

import math

from ..runtime.arrays import EPSILON, Floats, Ints
from ..runtime.jit import kernel, rare
from ..runtime.vectors import add_scaled, clear
from .sparse import Graph, row_of

#: A graph whose series diverges is scaled to this spectral radius before it is inverted.
DAMPED_RADIUS = 0.99
#: So many terms sum a series of radius 0.999 to rounding.
_TERMS = 40_000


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


@kernel
def _sum_series(graph: Graph, scale: float, terms: Floats) -> float:
    """Sum w = 1 + scale·Aᵀ1 + …. Returns 0, or if that fails the terms' rate of growth."""
    n, w, length = graph.sizes.size, graph.influence, 1.0
    for arm in range(n):
        w[arm] = terms[0, arm] = 1.0
    # The first terms depend on where the series starts, so growth is measured over its later half.
    marked, at_mark, earlier, at_earlier, count = 0, 1.0, 0, 1.0, 0
    while EPSILON < length < 1e200 and count < _TERMS:
        term, following = terms[count % 2], terms[1 - count % 2]
        clear(following, 0, n)
        for arm in range(n):
            parents, weights = row_of(graph, arm)
            for m in range(graph.sizes[arm] * (term[arm] != 0.0)):
                following[parents[m]] += scale * weights[m] * term[arm]
        add_scaled(w, 1.0, following, 0, n)
        length, count = 0.0, count + 1
        for value in following:
            length = max(length, abs(value))
        if count >= 2 * marked:
            earlier, at_earlier, marked, at_mark = marked, at_mark, count, length
    clear(terms[0], 0, n)
    clear(terms[1], 0, n)
    return math.pow(length / at_earlier, 1.0 / (count - earlier)) if length > EPSILON else 0.0


@rare
def sum_cyclic_influence(graph: Graph, terms: Floats) -> float:
    """`update_cyclic_influence` by the series, in O(edges) a term. `terms` is 2 × N, of zeros."""
    scale, growth = 1.0, _sum_series(graph, 1.0, terms)
    while 0.0 < growth < math.inf:
        scale *= DAMPED_RADIUS / growth
        growth = _sum_series(graph, scale, terms)
    return scale


@rare
def sort_causally(graph: Graph, children: Ints, order: Ints) -> bool:
    """Give the graph a causal order, or return False if it has none. Overwrites both arrays."""
    n = first = graph.sizes.size
    for arm in range(n):
        children[arm] = 0
    for arm in range(n):
        parents, weights = row_of(graph, arm)
        for m in range(graph.sizes[arm]):
            children[parents[m]] += weights[m] != 0.0
    for arm in range(n):
        if not children[arm]:
            order[first - 1], first = arm, first - 1
    for p in range(n - 1, -1, -1):
        if p < first:
            return False
        parents, weights = row_of(graph, order[p])
        for m in range(graph.sizes[order[p]]):
            children[parents[m]] -= weights[m] != 0.0
            if weights[m] and not children[parents[m]]:
                order[first - 1], first = parents[m], first - 1
    for p in range(n):
        graph.order[p] = order[p]
    return True
