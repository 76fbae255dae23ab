"""The largest y that s arms can bring about without noise."""

import math
from dataclasses import replace

import numpy as np

from fastsemucb_kernels.graph.ancestry import Ancestry, list_effects_on
from fastsemucb_kernels.graph.sizes import DENSE_UP_TO
from fastsemucb_kernels.runtime.arrays import Floats, Ints
from fastsemucb_kernels.runtime.jit import bind

from .._model import graphs
from .._model.edges import Edges

#: With cycles a row of the inverse is dense. Rows are ranked on paths whose effect exceeds this,
#: and only so many of the best are solved in full.
_RANKED_FROM, _SOLVED_ROWS = 0.03, 3


def _top_sum(effects: Floats, s: int) -> Floats:
    return np.asarray(np.sort(np.maximum(effects, 0.0))[..., -s:].sum(axis=-1))


def largest_y(edges: Edges, order: Ints, levels: Floats | None, s: int) -> float:
    """Sum the s largest total effects on any one arm, and its level."""
    n = edges.n
    if n <= DENSE_UP_TO:
        effects = graphs.inverse(edges, order)
        return float((_top_sum(effects, s) + (0.0 if levels is None else effects @ levels)).max())
    acyclic, graph = graphs.follows(edges, order), edges.graph(order)
    resting = np.zeros(n) if levels is None else graphs.passed_on(edges, order, levels)
    # Playing every arm bounds each y, so few rows are needed. Signed cycles give no such bound.
    bounds = np.full(n, math.inf)
    if acyclic or edges.weights.min() > 0:
        unsigned = replace(edges, weights=np.abs(edges.weights))
        bounds = graphs.passed_on(unsigned, order, np.ones(n)) + resting
    least = 1e-18 / max(float((bounds - resting).max()), 1.0) if acyclic else _RANKED_FROM
    room, walk = Ancestry(n, positions=np.argsort(order)), bind(list_effects_on)
    found, largest = np.full(n, -math.inf), -math.inf
    for arm in np.argsort(-bounds).tolist():
        if bounds[arm] <= largest:
            break
        found[arm] = _top_sum(room.effects[: walk(graph, arm, least, room)], s) + resting[arm]
        largest = max(largest, float(found[arm]))
    if acyclic:
        return largest
    turned, best = edges.transposed(), np.argsort(-found)[:_SOLVED_ROWS]
    rows = (graphs.passed_on(turned, order, 1.0 * (np.arange(n) == arm)) for arm in best)
    return float((np.array([_top_sum(row, s) for row in rows]) + resting[best]).max())
