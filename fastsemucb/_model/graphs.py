"""Checking a given graph, and moving between its dense and sparse forms."""

import graphlib
import heapq
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastsemucb_kernels.graph import (
    Graph,
    fill_adjacency,
    new_graph,
    update_effects,
    update_influence,
)
from fastsemucb_kernels.runtime.arrays import Floats, Ints

from .. import _checks
from ..errors import InputError

#: Past this influence the rounding of y outweighs the smallest rewards in it.
LARGEST_INFLUENCE = 1e12


def check_adjacency(value: Any, n: int | None = None) -> Floats:
    adjacency = _checks.finite("graph", value, 2)
    rows, columns = adjacency.shape
    if rows != columns or rows == 0:
        raise InputError(f"The graph must be a square matrix, but its shape is {adjacency.shape}.")
    if n is not None and rows != n:
        raise InputError(f"The graph has {rows} arms, but N is {n}. Make them agree.")
    if adjacency.min() < 0:
        i, j = np.argwhere(adjacency < 0)[0]
        raise InputError(
            f"The graph gives arm {j} a negative effect, {adjacency[i, j]:g}, on arm {i}. "
            "Weights must be 0 or more."
        )
    return adjacency


def causal_order(adjacency: Floats, names: Sequence[str] | None = None) -> Ints:
    """The arms, causes first, and otherwise from the last to the first."""
    n = len(adjacency)
    if not np.tril(adjacency).any():
        return np.arange(n, dtype=np.int64)[::-1].copy()
    sorter = graphlib.TopologicalSorter(
        {i: np.flatnonzero(adjacency[i]).tolist() for i in range(n)}
    )
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        cycle = " -> ".join(names[arm] if names else str(arm) for arm in error.args[1])
        raise InputError(f"The graph has a cycle: {cycle}. Remove one of its edges.") from None
    ready: list[int] = []
    order: list[int] = []
    while sorter.is_active():
        for arm in sorter.get_ready():
            heapq.heappush(ready, -arm)
        order.append(-heapq.heappop(ready))
        sorter.done(order[-1])
    return np.array(order, np.int64)


def dense(graph: Graph) -> Floats:
    adjacency = np.zeros(graph.weights.shape)
    fill_adjacency(graph, adjacency)
    return adjacency


def with_influence(adjacency: Floats, order: Ints) -> Graph:
    """The sparse form of a graph that is acyclic in this order."""
    graph = new_graph(order)
    rows, columns = np.nonzero(adjacency)
    graph.sizes[:] = np.bincount(rows, minlength=len(adjacency))
    places = np.arange(rows.size) - np.searchsorted(rows, rows)
    graph.parents[rows, places] = columns
    graph.weights[rows, places] = adjacency[rows, columns]
    update_influence(graph)
    return graph


def total_effects(graph: Graph) -> Floats:
    effects = np.zeros(graph.weights.shape)
    update_effects(graph, np.ones(len(effects), bool), effects)
    return effects


def best_set(values: Floats, s: int) -> Ints:
    return np.sort(np.argsort(-values, kind="stable")[:s]).astype(np.int64)
