"""A graph as lists of parents, and what its equations make of a round."""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Floats, Indices, Ints, floats, ints, sparse, sparse_floats
from ..runtime.jit import entry, inline
from ..runtime.reference import by_reference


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
