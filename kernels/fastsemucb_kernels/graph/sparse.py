"""A graph as lists of parents, and what its equations make of a round."""

import numpy as np

from ..runtime.arrays import Floats, Indices, Ints, Matrix
from ..runtime.fields import ARM, N, array, is_order
from ..runtime.jit import entry, inline
from ..runtime.state import State
from ..runtime.vectors import dot, set_scaled


class Graph(State):
    """Row i lists the `sizes[i]` parents of arm i, and their weights."""

    sizes: Ints = array(N, within=ARM)
    parents: Indices = array(N, N, within=ARM)
    weights: Floats = array(N, N)
    #: The arms, causes first. It is unused if the graph has cycles.
    order: Ints = array(N, within=is_order)
    influence: Floats = array(N, start=1.0)
    gains: Floats = array(N, start=1.0)  # F: what a unit of its own reward adds to each arm's y
    levels: Floats = array(N)  # what enters each equation when nothing is played


def new_graph(order: Ints) -> Graph:
    return Graph(order.size, order=order.copy())


@inline
def inflow(graph: Graph, arm: int, y: Floats) -> float:
    """(A y)[arm]."""
    parents, weights, size = graph.parents[arm], graph.weights[arm], graph.sizes[arm]
    # Noise gives a learned row hundreds of parents. Four sums need not wait for each other.
    a = b = c = d = 0.0
    groups = size // 4 if size >= 16 else 0
    for group in range(groups):
        j, w = parents[4 * group :], weights[4 * group :]
        a, b = a + w[0] * y[np.uint32(j[0])], b + w[1] * y[np.uint32(j[1])]
        c, d = c + w[2] * y[np.uint32(j[2])], d + w[3] * y[np.uint32(j[3])]
    result = (a + b) + (c + d)
    for m in range(np.uint64(4 * groups), np.uint64(size)):
        result += weights[m] * y[np.uint32(parents[m])]
    return result


@inline
def residual(graph: Graph, arm: int, reward: float, y: Floats) -> float:
    """What the arm's equation leaves of its y."""
    return float(y[arm] - graph.gains[arm] * reward - graph.levels[arm] - inflow(graph, arm, y))


@entry
def fill_residuals(graph: Graph, y: Matrix, z: Matrix, out: Matrix) -> None:
    for t in range(y.shape[0]):
        for arm in range(y.shape[1]):
            out[t, arm] = residual(graph, arm, z[t, arm], y[t])


@entry
def fill_adjacency(graph: Graph, out: Matrix) -> None:
    """Write the edges into `out`, which holds zeros."""
    for arm in range(graph.sizes.size):
        for m in range(graph.sizes[arm]):
            out[arm, graph.parents[arm, m]] = graph.weights[arm, m]


@entry
def squared_error(graph: Graph, truth: Matrix, row: Floats) -> float:
    """‖A − truth‖². Overwrites `row`."""
    total = 0.0
    for arm in range(row.size):
        set_scaled(row, 1.0, truth[arm], 0, row.size)
        for m in range(graph.sizes[arm]):
            row[graph.parents[arm, m]] -= graph.weights[arm, m]
        total += dot(row, row, 0, row.size)
    return total
