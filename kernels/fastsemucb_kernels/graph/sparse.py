"""A graph as lists of parents, and what its equations make of a round."""

import numpy as np

from ..runtime.arrays import Floats, Indices, Ints, Matrix
from ..runtime.fields import ARM, N, array, is_order, scalar, setting
from ..runtime.jit import entry, inline
from ..runtime.state import State


class Graph(State):
    """Arm i has `sizes[i]` parents, which are listed with their weights from `starts[i]` on."""

    room: int = setting()
    used: int = scalar(within=(0, room))  # of the lists
    starts: Ints = array(N, within=(0, room))
    sizes: Ints = array(N, within=(0, N))
    parents: Indices = array(room, within=ARM, filled=used)
    weights: Floats = array(room, filled=used)
    #: The arms, causes first. It is unused if the graph has cycles.
    order: Ints = array(N, within=is_order)
    influence: Floats = array(N, start=1.0)
    gains: Floats = array(N, start=1.0)  # F: what a unit of its own reward adds to each arm's y
    levels: Floats = array(N)  # what enters each equation when nothing is played

    def is_sound(self) -> bool:
        return bool((self.starts + self.sizes <= self.used).all())


def new_graph(order: Ints, width: int) -> Graph:
    """Return a graph without edges, in which each arm has room for so many parents."""
    n = order.size
    return Graph(n, room=n * width, used=n * width, starts=width * np.arange(n), order=order.copy())


@inline
def row_of(graph: Graph, arm: int) -> tuple[Indices, Floats]:
    """Return the lists of parents and of weights, from this arm's first on."""
    start = np.uint64(graph.starts[arm])
    return graph.parents[start:], graph.weights[start:]


@inline
def inflow(graph: Graph, arm: int, y: Floats) -> float:
    """(A y)[arm]."""
    (parents, weights), size = row_of(graph, arm), graph.sizes[arm]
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
def squared_error(graph: Graph, truth: Graph, row: Floats) -> float:
    """‖A − truth‖². `row` holds N zeros, before and after."""
    total = 0.0
    for arm in range(row.size):
        for side, sign in ((truth, 1.0), (graph, -1.0)):
            parents, weights = row_of(side, arm)
            for m in range(side.sizes[arm]):
                row[parents[m]] += sign * weights[m]
        for side in (truth, graph):
            for parent in row_of(side, arm)[0][: side.sizes[arm]]:
                total, row[parent] = total + row[parent] ** 2, 0.0
    return total
