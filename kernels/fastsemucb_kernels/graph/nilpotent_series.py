"""The inverse (I − A)⁻¹ = I + A + A² + … of an acyclic graph, and its column sums."""

import numpy as np

from ..runtime.arrays import Flags, Floats, Matrix
from ..runtime.jit import entry
from ..runtime.vectors import add_scaled, clear
from .sparse import Graph, inflow, row_of


@entry
def update_influence(graph: Graph) -> None:
    """Solve w = 1 + Aᵀw for an acyclic graph, in O(edges)."""
    influence = graph.influence
    for arm in range(influence.size):
        influence[arm] = 1.0
    for p in range(influence.size - 1, -1, -1):
        arm = graph.order[p]
        (parents, weights), own = row_of(graph, arm), influence[arm]
        for m in range(graph.sizes[arm]):
            influence[np.uint32(parents[m])] += weights[m] * own


@entry
def pass_on(graph: Graph, values: Floats) -> None:
    """Overwrite x with (I − A)⁻¹x, for an acyclic graph."""
    for arm in graph.order:
        values[arm] += inflow(graph, arm, values)


@entry
def update_effects(graph: Graph, changed: Flags, effects: Matrix) -> int:
    """Bring W = I + A + A² + … up to date for an acyclic graph. Returns the rows recomputed.

    The series ends because A is nilpotent, and W = I + A·W sums it one row at a time, causes
    first. Only the `changed` rows and those that they reach, which it marks too, are recomputed.
    Each is rebuilt from its parents, not corrected, so no error builds up.
    """
    n, count = graph.sizes.size, 0
    for p in range(n):
        arm = graph.order[p]
        parents, weights = row_of(graph, arm)
        for m in range(graph.sizes[arm]):
            changed[arm] |= changed[parents[m]]
        if changed[arm]:
            count += 1
            clear(effects[arm], 0, n)
            effects[arm, arm] = 1.0
            for m in range(graph.sizes[arm]):
                add_scaled(effects[arm], weights[m], effects[parents[m]], 0, n)
    return count
