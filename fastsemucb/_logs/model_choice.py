"""The simplest model that a log supports, and the most precise influence that can be trusted.

A baseline, gains or negative weights are called for only at the 0.2% level, or 1% for signs.
Influence comes from the graph if that at least halves the variance of the plain regression of Σy
on [1, z], and agrees with it. Past 250 arms a two-stage graph is not used for this. Intervals come
from the graph, by the delta method, only if its edges stand far out from the noise.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from fastsemucb_kernels.learning.learner import CYCLIC, UPPER, Model
from fastsemucb_kernels.runtime.arrays import Flags, Floats, Ints

from .._model import graphs
from .._model.edges import Edges
from .._model.models import check_model
from .._model.solving import solve_batch
from ..errors import ConvergenceWarning
from .evidence import Estimate, Evidence, regress
from .sparse_graph import SparseGraph, select

#: Past this many arms the covariance of a projected fit, at N⁴, is not worth its time.
_MOST_PROJECTED = 250


class Choice(NamedTuple):
    #: What the log calls for: structure, baseline, gains, signed and projected.
    needs: dict[str, Any]
    graph: SparseGraph
    influence: Floats
    #: What the intervals come from. It is the regression unless the graph is beyond doubt.
    estimate: Estimate
    from_graph: bool
    undetermined: Flags


def _before(order: Ints) -> Flags:
    position = np.argsort(order)
    return position < position[:, None]


def _simplest(
    evidence: Evidence, allowed: Flags, projected: bool, given: dict[str, Any]
) -> SparseGraph:
    """Select a graph, with gains and negative weights only if they stand out or were given."""
    graph = select(evidence, allowed, projected, True, True)
    gains, signed = (
        bool(given["gains"] or graph.needs_gains),
        bool(given["signed"] or graph.needs_signs),
    )
    if gains and (signed or graph.adjacency.min() >= 0):
        return graph
    return select(evidence, allowed, projected, gains, signed)


def _learned_order(y: Floats, z: Floats, gains: bool, live: Flags) -> Ints:
    """The arms that are not `live` come last, so that they cannot move the others."""
    y, z = (x.compress(live, axis=1) for x in (y, z))
    # No step of the solve is needed for the order.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = check_model(y.shape[1], structure="dag", max_iter=0, baseline=True, gains=gains)
        order = solve_batch(model, y, z).graph.order
    return np.append(np.flatnonzero(live)[order], np.flatnonzero(~live))


def _has_gains(graph: SparseGraph) -> bool:
    return bool((graph.gains != 1).any())


def _with_equation_noise(
    y: Floats, z: Floats, general: SparseGraph, frame: Model, allowed: Flags, given: dict[str, Any]
) -> SparseGraph | None:
    """The acyclic graph with independent errors, if the log supports one."""
    orders: list[Ints | None] = [frame.order]
    if frame.structure != UPPER:
        orders = [_learned_order(y, z, _has_gains(general), general.evidence.live)]
        orders.append(graphs.order_of(Edges.of_matrix(general.adjacency * general.supported)))
    masks = (allowed & _before(order) for order in orders if order is not None)
    best = min(
        (_simplest(general.evidence, mask, False, given) for mask in masks), key=lambda x: x.cost
    )
    return best if best.has_independent_errors else None


def _is_better(graph: Estimate, plain: Estimate, known: Flags) -> bool:
    """Whether the graph's estimate is clearly the more precise, and the regression agrees."""
    inside, count = np.ix_(known, known), int(known.sum())
    if not count:
        return True
    gap, own = (graph.influence - plain.influence)[known], graph.covariance[inside]
    if not np.trace(own) < 0.5 * np.trace(plain.covariance[inside]):
        return False
    precision = np.linalg.pinv(plain.covariance[inside], hermitian=True)
    expected = max(count - np.trace(precision @ own), 0.25 * count)
    deviation = np.sqrt(2 * expected * (1 + expected / max(plain.spare, 1)))
    return bool(gap @ precision @ gap < expected + 2.5 * deviation)


def _widened(precise: Estimate, robust: Estimate | None) -> Estimate:
    """Noise of another kind, too slight to show in the tests, would still part these two."""
    if robust is None:
        return precise
    by_chance = np.diag(robust.covariance) - np.diag(precise.covariance)
    bias = np.maximum(np.square(robust.influence - precise.influence) - np.maximum(by_chance, 0), 0)
    return precise._replace(covariance=precise.covariance + 0.5 * np.diag(bias))


def regression(evidence: Evidence, baseline: bool) -> tuple[Estimate, Flags]:
    """A level that is too small to show could still bias the regression of Σy on z.

    So it is left out only where it cannot be told from the rewards, and no `baseline` is known.
    """
    tried = [regress(evidence, constant) for constant in (True, False)[: 2 - baseline]]
    return min(tried, key=lambda found: found[1].sum())


def choose(y: Floats, z: Floats, evidence: Evidence, frame: Model, given: dict[str, Any]) -> Choice:
    """`frame` holds what the user has said of the order and of possible edges."""
    n = y.shape[1]
    allowed = frame.allowed if frame.allowed.size else ~np.eye(n, dtype=bool)
    if frame.structure == UPPER:
        allowed = allowed & _before(frame.order)
    # The y of an arm that is never played cannot be told from its causes, or from its effects.
    allowed = allowed & z.any(axis=0) & evidence.live[:, None]
    general, noisy = _simplest(evidence, allowed, True, given), not evidence.is_exact
    graph = general
    if noisy and not given["projected"] and not (frame.structure == CYCLIC and given["structure"]):
        graph = _with_equation_noise(y, z, graph, frame, allowed, given) or graph
    needs = {
        "structure": "cyclic" if graph.has_cycles else "dag",
        "baseline": graph.needs_baseline,
        "gains": graph.needs_gains,
        "signed": graph.needs_signs,
        "projected": noisy and graph.projected,
    }
    plain, undetermined = regression(evidence, bool(needs["baseline"] or given["baseline"]))
    own = robust = general.estimate() if n <= _MOST_PROJECTED else None
    if graph is not general:
        own = graph.estimate()
    # A missed edge biases a projected fit about as much as the graph gains.
    if (
        own
        and noisy
        and (graph.is_clear or not graph.projected)
        and _is_better(own, plain, ~undetermined)
    ):
        if graph.is_clear:
            # Noise in an arm's equation shows its influence as well as a play would.
            undetermined &= ~z.any(axis=0) | (graph.projected or _has_gains(graph))
            return Choice(needs, graph, own.influence, _widened(own, robust), True, undetermined)
        return Choice(needs, graph, own.influence, plain, True, undetermined)
    influence = np.where(undetermined, own.influence if own else 1.0, plain.influence)
    return Choice(needs, graph, influence, plain, False, undetermined)
