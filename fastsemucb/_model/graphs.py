"""Checking a given graph, and what follows from its edges: order, stability and influence."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastsemucb_kernels.graph.ancestry import sort_causes_first
from fastsemucb_kernels.graph.nilpotent_series import pass_on, update_effects, update_influence
from fastsemucb_kernels.graph.sizes import DENSE_UP_TO
from fastsemucb_kernels.graph.sparse import Graph
from fastsemucb_kernels.runtime.arrays import LARGEST, Floats, Ints

from .. import _checks
from ..errors import InputError
from .edges import Edges

#: Past this influence the rounding of y outweighs the smallest rewards in it.
LARGEST_INFLUENCE = 1e12
#: A learned weight that is larger than this in size always counts as an edge.
EDGE_THRESHOLD = 0.05


class CycleError(InputError):
    """The graph has no causal order."""


def check_adjacency(value: Any, n: int | None = None) -> Edges:
    """Copy the edges of a dense or sparse matrix."""
    if isinstance(value, Edges):
        shape: tuple[int, ...] = (value.n, value.n)
    elif _checks.is_sparse(value):
        shape = value.shape
        _checks.real("graph", np.zeros(0, value.dtype), 1)
    else:
        shape = (value := _checks.finite("graph", value, 2)).shape
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise InputError(f"The graph must be a square matrix, but its shape is {shape}.")
    if n is not None and shape[0] != n:
        raise InputError(f"The graph has {shape[0]} arms, but N is {n}. Make them agree.")
    if isinstance(value, np.ndarray):
        return Edges.of_matrix(value)
    edges = value if isinstance(value, Edges) else Edges.of_sparse(value)
    for k in np.flatnonzero(~(np.abs(edges.weights) <= LARGEST))[:1]:
        raise _checks.not_finite("graph", (edges.effects[k], edges.causes[k]), edges.weights[k])
    return edges


def _last_to_first(n: int) -> Ints:
    return np.arange(n - 1, -1, -1, dtype=np.int64)


def _sorted(edges: Edges) -> tuple[Ints, Ints]:
    """Return, causes first, the arms that no cycle reaches, and the longest path into each arm."""
    turned = edges.transposed().graph(_last_to_first(edges.n))
    heap, depths = np.zeros((2, edges.n), np.int64)
    placed = sort_causes_first(turned, np.diff(edges.starts), heap, depths)
    return turned.order[:placed].copy(), depths


def _cycle(edges: Edges, placed: Ints, names: Sequence[str] | None) -> str:
    """Every arm that was not placed has such a cause, so going from cause to cause ends in one."""
    is_left = np.ones(edges.n, bool)
    is_left[placed] = False
    left = edges.where(is_left[edges.causes])
    arm, starts, steps = int(left.effects[0]), left.starts, dict[int, int]()
    while arm not in steps:
        steps[arm], arm = len(steps), int(left.causes[starts[arm]])
    arms = [arm, *list(steps)[steps[arm] :][::-1]]
    words = [names[k] if names else str(k) for k in arms]
    return " -> ".join(words if len(words) <= 20 else [*words[:18], "…", words[-1]])


def causal_order(edges: Edges, names: Sequence[str] | None = None) -> Ints:
    """The arms, causes first, and otherwise from the last to the first."""
    if (edges.causes > edges.effects).all():
        return _last_to_first(edges.n)
    if (order := _sorted(edges)[0]).size < edges.n:
        raise CycleError(f"The graph has a cycle: {_cycle(edges, order, names)}.")
    return order


def longest_path(edges: Edges) -> int:
    """Count the edges of the longest path in an acyclic graph."""
    return int(_sorted(edges)[1].max())


def order_of(edges: Edges) -> Ints | None:
    """A causal order, self-loops aside, or None if there is none."""
    try:
        return causal_order(edges.where(~edges.loops))
    except CycleError:
        return None


def any_order(edges: Edges) -> Ints:
    """A causal order if there is one, and otherwise the arms from the last to the first."""
    return _last_to_first(edges.n) if (order := order_of(edges)) is None else order


def follows(edges: Edges, order: Ints) -> bool:
    """Whether every edge runs forward in this order. A self-loop does not."""
    position = np.argsort(order)
    return bool((position[edges.causes] < position[edges.effects]).all())


def spectral_radius(edges: Edges) -> float:
    if edges.n <= DENSE_UP_TO:
        return float(np.abs(np.linalg.eigvals(edges.dense())).max())
    from . import feedback_loops

    return feedback_loops.spectral_radius(edges)


def check_stable(edges: Edges, names: Sequence[str] | None = None, can_draw: bool = True) -> None:
    try:
        causal_order(edges, names)
    except CycleError as error:
        radius = spectral_radius(edges)
        is_unstable = radius > 1 - 1e-12
        # Iteration can err near 1. Positive weights are stable just if their influence is positive.
        if edges.n > DENSE_UP_TO and 1e-12 < abs(radius - 1) < 0.01 and edges.weights.min() > 0:
            # No influence can be found at a radius of exactly 1.
            is_unstable = True
            with contextlib.suppress(InputError):
                is_unstable = influence(edges, _last_to_first(edges.n)).min() < 0
        if is_unstable:
            raise InputError(
                f"{error} Its spectral radius is {max(radius, 1):.4g}, so effects grow without "
                "bound. Scale the weights until it is below 1"
                + ", draw new ones with --draw-weights, or use --direction acyclic" * can_draw
                + "."
            ) from None


def inverse(edges: Edges, order: Ints | None = None) -> Floats:
    """(I − A)⁻¹ of any stable graph. It is exact to rounding if the graph follows `order`."""
    if follows(edges, order := any_order(edges) if order is None else order):
        return total_effects(edges.graph(order))
    return np.linalg.inv(np.eye(edges.n) - edges.dense()).astype(np.float64)


def _solved(edges: Edges, inputs: Floats, transposed: bool) -> Floats:
    if edges.n <= DENSE_UP_TO:
        matrix = np.eye(edges.n) - edges.dense()
        return np.linalg.solve(matrix.T if transposed else matrix, inputs).astype(np.float64)
    from . import feedback_loops

    return feedback_loops.solve(edges, inputs, transposed)


def influence(edges: Edges, order: Ints | None = None) -> Floats:
    """1ᵀ(I − A)⁻¹ of any stable graph."""
    if order is None:
        check_stable(edges, can_draw=False)
        order = any_order(edges)
    if follows(edges, order):
        return with_influence(edges, order).influence
    return _solved(edges, np.ones(edges.n), transposed=True)


def passed_on(edges: Edges, order: Ints, inputs: Floats) -> Floats:
    """(I − A)⁻¹x of any stable graph: the y that follows if x enters the equations."""
    if not follows(edges, order):
        return _solved(edges, inputs, transposed=False)
    pass_on(edges.graph(order), values := inputs.copy())
    return values


def dense(graph: Graph) -> Floats:
    return Edges.of_graph(graph).dense()


def with_influence(edges: Edges, order: Ints) -> Graph:
    """The kernels' form of a graph that is acyclic in this order."""
    update_influence(graph := edges.graph(order))
    return graph


def total_effects(graph: Graph) -> Floats:
    effects = np.zeros((graph.sizes.size,) * 2)
    update_effects(graph, np.ones(len(effects), bool), effects)
    return effects


def best_set(values: Floats, s: int) -> Ints:
    """The top s, ascending, less those of negative value."""
    top = np.sort(np.argsort(-values, kind="stable")[:s]).astype(np.int64)
    return top[values[top] >= 0]


def edge_thresholds(truth: Edges) -> Floats:
    """For each effect, what a learned weight must exceed: at most half of its weakest true one."""
    thresholds, others = np.full(truth.n, EDGE_THRESHOLD), truth.where(~truth.loops)
    np.minimum.at(thresholds, others.effects, np.abs(others.weights) / 2)
    return thresholds


def edge_scores(estimate: Edges | None, truth: Edges | None) -> dict[str, float | None]:
    """Precision, recall and structural Hamming distance, in which a reversed edge counts once."""
    precision = recall = distance = None
    if estimate is not None and truth is not None:
        is_found = np.abs(estimate.weights) > edge_thresholds(truth)[estimate.effects]
        found, true = estimate.keys[is_found & ~estimate.loops], truth.keys[~truth.loops]
        wrong = np.setxor1d(found, true, assume_unique=True)
        both, n = (found.size + true.size - wrong.size) // 2, truth.n
        precision, recall = (both / x.size if x.size else None for x in (found, true))
        pairs = np.sort(np.minimum(wrong, wrong % n * n + wrong // n))
        distance = int(np.count_nonzero(np.diff(pairs, prepend=-1)))
    return {"edge_precision": precision, "edge_recall": recall, "edge_distance": distance}
