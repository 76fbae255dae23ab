"""A causal order under noise, from rows that are each fitted on all the arms that explain them.

An arm without effects is explained by its parents alone, and keeps all its own noise. Any other
is also explained by its effects, and keeps less. So if the equations have equal noise, the arm with
the largest residual can go last. The rest are fitted without it, and so on (Ghoshal and Honorio,
2018).
"""

import math

from ..graph.sparse import Graph, row_of
from ..runtime.jit import inline, kernel, rare
from .rows import fit_row, open_row
from .state import WorkingSet


@inline
def _has_placed_parent(state: WorkingSet, graph: Graph, arm: int) -> bool:
    found = False
    for parent in row_of(graph, arm)[0][: graph.sizes[arm]]:
        found |= state.position[parent] >= 0
    return found


@kernel
def _refit(state: WorkingSet, graph: Graph, arm: int, rounds: int, unit: float) -> float:
    open_row(state, graph, arm)
    fit_row(state, graph, arm, 0, state.level, rounds, unit)
    return float(state.variances[arm])


@rare
def order_rows(state: WorkingSet, graph: Graph, rounds: int, unit: float) -> None:
    """Set the graph's order, and leave each row only the parents that come before it."""
    n = state.unplaced = graph.sizes.size
    for arm in range(n):
        state.position[arm] = -1
    while state.unplaced:
        most = 0.0
        for arm in range(n):
            if state.position[arm] < 0:
                if state.unplaced == n or _has_placed_parent(state, graph, arm):
                    _refit(state, graph, arm, rounds, unit)
                most = max(most, state.variances[arm])
        # Variances within a standard error of each other are tied.
        most *= 1.0 - math.sqrt(2.0 / max(rounds, 2))
        for arm in range(n):
            is_next = state.position[arm] < 0 and state.variances[arm] >= most
            if is_next and not _has_placed_parent(state, graph, arm):
                state.position[arm], graph.order[state.unplaced - 1] = state.unplaced - 1, arm
                _refit(state, graph, arm, rounds, unit)
                state.unplaced -= 1
        if state.dense:
            state.unplaced = 0
            for arm in range(n):
                graph.order[arm] = arm
