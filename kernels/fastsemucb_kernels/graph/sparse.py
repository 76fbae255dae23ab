"""A sparse graph, its influence 1ᵀ(I − A)⁻¹F, and its total effects (I − A)⁻¹."""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Flags, Floats, Indices, Ints, floats, ints, sparse, sparse_floats
from ..runtime.jit import entry, inline, kernel
from ..runtime.reference import by_reference
from ..runtime.vectors import add_scaled, clear

#: A graph whose series diverges is scaled to this spectral radius before it is inverted.
DAMPED_RADIUS = 0.99


@by_reference
class Graph(NamedTuple):
    """Row i lists the `sizes[i]` parents of arm i, and their weights."""

    sizes: Ints
    parents: Indices
    weights: Floats
    order: Ints  # arms, causes first; unused if the graph has cycles
    influence: Floats
    gains: Floats  # F: what a unit of its own reward adds to each arm's y
    levels: Floats  # what enters each equation when nothing is played


def new_graph(order: Ints) -> Graph:
    n = order.size
    parents = sparse(np.int32, n, n)
    ones = floats(n) + 1.0
    return Graph(ints(n), parents, sparse_floats(n, n), order.copy(), ones, ones.copy(), floats(n))


@inline
def inflow(graph: Graph, arm: int, y: Floats) -> float:
    """(A y)[arm]."""
    parents, weights = graph.parents[arm], graph.weights[arm]
    result = 0.0
    for m in range(graph.sizes[arm]):
        result += weights[m] * y[np.uint32(parents[m])]
    return result


@inline
def residual(graph: Graph, arm: int, reward: float, y: Floats) -> float:
    """What the arm's equation leaves of its y."""
    return float(y[arm] - graph.gains[arm] * reward - graph.levels[arm] - inflow(graph, arm, y))


@entry
def fill_residuals(graph: Graph, y: Floats, z: Floats, out: Floats) -> None:
    for t in range(y.shape[0]):
        for arm in range(y.shape[1]):
            out[t, arm] = residual(graph, arm, z[t, arm], y[t])


@entry
def fill_adjacency(graph: Graph, out: Floats) -> None:
    """Write the edges into `out`, which holds zeros."""
    for arm in range(graph.sizes.size):
        for m in range(graph.sizes[arm]):
            out[arm, graph.parents[arm, m]] = graph.weights[arm, m]


@entry
def update_influence(graph: Graph) -> None:
    """Solve w = 1 + Aᵀw for an acyclic graph, in O(edges)."""
    influence = graph.influence
    for arm in range(influence.size):
        influence[arm] = 1.0
    for p in range(influence.size - 1, -1, -1):
        arm = graph.order[p]
        parents, weights, own = graph.parents[arm], graph.weights[arm], influence[arm]
        for m in range(graph.sizes[arm]):
            influence[np.uint32(parents[m])] += weights[m] * own


@entry
def update_effects(graph: Graph, changed: Flags, effects: Floats) -> int:
    """Bring W = I + A + A² + … up to date for an acyclic graph. Returns the rows recomputed.

    The series ends because A is nilpotent, and W = I + A·W sums it one row at a time, causes
    first. Only the `changed` rows and those that they reach, which it marks too, are recomputed.
    Each is rebuilt from its parents, not corrected, so no error builds up.
    """
    n, count = graph.sizes.size, 0
    for p in range(n):
        arm = graph.order[p]
        for m in range(graph.sizes[arm]):
            changed[arm] |= changed[graph.parents[arm, m]]
        if changed[arm]:
            count += 1
            clear(effects[arm], 0, n)
            effects[arm, arm] = 1.0
            for m in range(graph.sizes[arm]):
                add_scaled(
                    effects[arm], graph.weights[arm, m], effects[graph.parents[arm, m]], 0, n
                )
    return count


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
        for m in range(graph.sizes[arm]):
            matrix[graph.parents[arm, m], arm] = -scale * graph.weights[arm, m]
    for i in range(n):
        pivot = i
        for below in range(i + 1, n if signed else 0):
            if abs(matrix[below, i]) > abs(matrix[pivot, i]):
                pivot = below
        for j in range(i, n if pivot > i else 0):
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


@kernel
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
