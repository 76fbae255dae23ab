"""Learning a graph from a batch of feedback."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from fastsemucb_kernels.learner import Learner, observe_all
from fastsemucb_kernels.regression.statistics import CYCLIC
from fastsemucb_kernels.runtime.arrays import Floats, Ints, floats, ints
from fastsemucb_kernels.runtime.jit import bind

from .. import _checks
from ..errors import InputError
from . import graphs, solving


@dataclass(frozen=True, eq=False)
class GraphFit:
    """A learned graph.

    Attributes:
        adjacency: (N, N). `adjacency[i, j]` is the effect of arm j on arm i.
        influence: (N,). The column sums of `total_effects`.
        converged: Whether the optimality conditions hold in every row.
        optimality: The largest gradient in excess of its penalty, relative to the data's size.
        order: The arms, causes first, or None for structure "cyclic".
    """

    adjacency: Floats
    influence: Floats
    converged: bool
    optimality: float
    order: Ints | None
    _damping: float = field(repr=False)

    @property
    def stable(self) -> bool:
        """Whether the spectral radius is below 1. If not, it is scaled to 0.99 for the inverse."""
        return self._damping == 1.0

    @functools.cached_property
    def total_effects(self) -> Floats:
        """(I − A)⁻¹. Entry [i, j] is the y of arm i that a unit reward of arm j brings."""
        n = len(self.adjacency)
        if self.order is None:
            return np.linalg.inv(np.eye(n) - self._damping * self.adjacency).astype(np.float64)
        return graphs.total_effects(graphs.with_influence(self.adjacency, self.order))


def describe(learner: Learner) -> GraphFit:
    """The learner's last solve."""
    return GraphFit(
        graphs.dense(learner.graph),
        learner.graph.influence.copy(),
        bool(learner.report.converged.all()),
        float(learner.report.violation.max()),
        None if learner.stats.meta["structure"][0] == CYCLIC else learner.graph.order.copy(),
        float(learner.meta["damping"][0]),
    )


def check_feedback(y: ArrayLike | None, z: ArrayLike | None) -> tuple[Floats, Floats]:
    overall, own = _checks.finite("y", y, 2), _checks.finite("z", z, 2)
    if overall.shape != own.shape or overall.size == 0:
        raise InputError(
            "y and z must share one shape, (rounds, arms), with at least one of each, "
            f"but y has shape {overall.shape} and z {own.shape}."
        )
    return overall, own


def fit_graph(
    y: ArrayLike,
    z: ArrayLike,
    lam: float = 1e-4,
    penalty: str = "l1",
    structure: str = "upper",
    *,
    order: Sequence[int] | Ints | None = None,
    max_iter: int | None = None,
) -> GraphFit:
    """Minimise Σₜ‖yₜ − A yₜ − zₜ‖² + Σᵢⱼ λᵢⱼ Aᵢⱼ over A ≥ 0.

    Args:
        y: (rounds, arms). Every arm's overall reward.
        z: (rounds, arms). Instantaneous rewards, zero where an arm was not played.
        lam: λ, at least 0.
        penalty: "l1" for λᵢⱼ = λ, or "dtv" for λᵢⱼ = λ Σₜ max(yₜ[i] − yₜ[j], 0).
        structure: "upper" for a strictly upper triangular A, "cyclic" for any A with a zero
            diagonal, or "dag" for an acyclic A in an order learned from the data.
        order: For "upper", the arms with causes first, in place of N − 1, …, 0.
        max_iter: The most coordinate steps in one row. Reaching it warns.

    Example:
        >>> z = np.array([[1.0, 0.0], [0.0, 1.0]])
        >>> y = np.array([[1.0, 0.0], [0.5, 1.0]])
        >>> fit_graph(y, z, lam=0).influence
        array([1. , 1.5])
    """
    overall, own = check_feedback(y, z)
    n = overall.shape[1]
    learner = solving.new_learner(n, lam, penalty, structure, order, max_iter)
    # Bound for writable arrays, the same code serves read-only ones.
    like = floats(1, 1)
    observe = bind(observe_all, learner.stats, like, like, ints(n), floats(n))
    step = solving.chunk_rounds(n)
    for start in range(0, len(overall), step):
        rows = slice(start, start + step)
        observe(learner.stats, overall[rows], own[rows], ints(n), floats(n))
    solving.Solver(learner)()
    fit = describe(learner)
    if not fit.stable:
        solving.warn_unstable(fit._damping)
    return fit
