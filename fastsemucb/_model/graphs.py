"""Checking a given graph, and moving between its dense and sparse forms."""

import graphlib
import heapq
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastsemucb_kernels.graph.nilpotent_series import update_effects, update_influence
from fastsemucb_kernels.graph.sparse import Graph
from fastsemucb_kernels.runtime.arrays import Floats, Ints

from .. import _checks
from ..errors import InputError
from .edges import Edges

#: Past this influence the rounding of y outweighs the smallest rewards in it.
LARGEST_INFLUENCE = 1e12
#: In the true graph and the learned one alike, an edge is a weight larger than this in size.
EDGE_THRESHOLD = 0.05


class CycleError(InputError):
    """The graph has no causal order."""


def check_adjacency(value: Any, n: int | None = None) -> Floats:
    adjacency = _checks.finite("graph", value, 2)
    rows, columns = adjacency.shape
    if rows != columns or rows == 0:
        raise InputError(f"The graph must be a square matrix, but its shape is {adjacency.shape}.")
    if n is not None and rows != n:
        raise InputError(f"The graph has {rows} arms, but N is {n}. Make them agree.")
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
        raise CycleError(f"The graph has a cycle: {cycle}.") from None
    ready: list[int] = []
    order: list[int] = []
    while sorter.is_active():
        for arm in sorter.get_ready():
            heapq.heappush(ready, -arm)
        order.append(-heapq.heappop(ready))
        sorter.done(order[-1])
    return np.array(order, np.int64)


def order_of(adjacency: Floats) -> Ints | None:
    """A causal order, self-loops aside, or None if there is none."""
    try:
        return causal_order(adjacency - np.diag(np.diag(adjacency)))
    except CycleError:
        return None


def any_order(adjacency: Floats) -> Ints:
    """A causal order if there is one, and otherwise the arms from the last to the first."""
    order = order_of(adjacency)
    return np.arange(len(adjacency), dtype=np.int64)[::-1].copy() if order is None else order


def follows(adjacency: Floats, order: Ints) -> bool:
    """Whether every edge runs forward in this order. A self-loop does not."""
    (effects, causes), position = np.nonzero(adjacency), np.argsort(order)
    return bool((position[causes] < position[effects]).all())


def spectral_radius(adjacency: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(adjacency)).max())


def check_stable(
    adjacency: Floats, names: Sequence[str] | None = None, can_draw: bool = True
) -> None:
    try:
        causal_order(adjacency, names)
    except CycleError as error:
        if (radius := spectral_radius(adjacency)) > 1 - 1e-12:
            raise InputError(
                f"{error} Its spectral radius is {radius:.4g}, so effects grow without bound. "
                "Scale the weights until it is below 1"
                + (", or keep only the edges with --draw-weights." if can_draw else ".")
            ) from None


def inverse(adjacency: Floats, order: Ints) -> Floats:
    """(I − A)⁻¹ of any stable graph. It is exact to rounding if the graph follows `order`."""
    if follows(adjacency, order):
        return total_effects(with_influence(adjacency, order))
    return np.linalg.inv(np.eye(len(adjacency)) - adjacency).astype(np.float64)


def influence(adjacency: Floats, order: Ints | None = None) -> Floats:
    """1ᵀ(I − A)⁻¹ of any stable graph."""
    if order is None:
        check_stable(adjacency, can_draw=False)
        order = order_of(adjacency)
    if order is not None and follows(adjacency, order):
        return with_influence(adjacency, order).influence
    n = len(adjacency)
    return np.linalg.solve(np.eye(n) - adjacency.T, np.ones(n)).astype(np.float64)


def dense(graph: Graph) -> Floats:
    return Edges.of_graph(graph).dense()


def with_influence(adjacency: Floats, order: Ints) -> Graph:
    """The sparse form of a graph that is acyclic in this order."""
    graph = Edges.of_matrix(adjacency).graph(order)
    update_influence(graph)
    return graph


def total_effects(graph: Graph) -> Floats:
    effects = np.zeros((graph.sizes.size,) * 2)
    update_effects(graph, np.ones(len(effects), bool), effects)
    return effects


def best_set(values: Floats, s: int) -> Ints:
    """The top s, ascending, less those of negative value."""
    top = np.sort(np.argsort(-values, kind="stable")[:s]).astype(np.int64)
    return top[values[top] >= 0]


def edge_scores(estimate: Floats | None, truth: Floats) -> dict[str, float | None]:
    """Precision, recall and structural Hamming distance, in which a reversed edge counts once."""
    precision = recall = distance = None
    if estimate is not None and not np.isnan(truth[0, 0]):
        found, true = ((x > EDGE_THRESHOLD) | (x < -EDGE_THRESHOLD) for x in (estimate, truth))
        np.fill_diagonal(true, False)
        np.fill_diagonal(found, False)
        both, wrong = int(np.count_nonzero(found & true)), found != true
        precision, recall = (
            both / int(k) if (k := np.count_nonzero(x)) else None for x in (found, true)
        )
        distance = int(np.count_nonzero(wrong | wrong.T)) // 2
    return {"edge_precision": precision, "edge_recall": recall, "edge_distance": distance}
