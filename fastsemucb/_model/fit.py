"""Learning a graph from a batch of feedback."""

import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsemucb_kernels.learning.learner import CYCLIC, Learner, Model
from fastsemucb_kernels.runtime.arrays import Floats, Ints

from .. import _checks, _frames, _labels
from ..errors import InputError, ModelWarning
from . import graphs, misfit, remedies, solving, sparse_rounds
from .edges import Edges
from .labelled import Labelled
from .models import as_options, check_model
from .solving import solve_batch

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class GraphFit(Labelled):
    """A learned graph.

    Attributes:
        influence: (N,). The column sums of `total_effects`.
        gains: (N,). The diagonal of F: ones, unless they were fitted.
        baseline: (N,). The level in each equation: zeros, unless it was fitted.
        converged: Whether the optimality conditions hold in every row.
        optimality: The largest gradient in excess of its penalty, relative to the data's size.
        order: The arms, causes first, or None for structure "cyclic".
        names: The labels of y's columns, or None.
    """

    _edges: Edges = field(repr=False)
    influence: Floats
    converged: bool
    optimality: float
    order: Ints | None
    _damping: float = field(repr=False)
    _own_terms: tuple[Floats, Floats] | None = field(default=None, repr=False)
    names: tuple[Any, ...] | None = None

    _VECTORS = ("influence", "gains", "baseline")
    _MATRICES = ("adjacency", "total_effects")

    def _labels(self) -> tuple[Any, ...] | None:
        return self.names

    def __setstate__(self, fields: dict[str, Any]) -> None:
        # Releases before format version 4 pickled only the dense matrix.
        edges = fields.get("_edges") or Edges.of_matrix(fields["adjacency"])
        vars(self).update(fields, _edges=edges)

    @functools.cached_property
    def adjacency(self) -> Floats:
        """(N, N). `adjacency[i, j]` is the effect of arm j on arm i."""
        return self._edges.dense()

    @property
    def sparse_adjacency(self) -> "csr_array":
        """`adjacency` as a SciPy sparse array, in memory that follows the edges."""
        return self._edges.csr()

    @property
    def gains(self) -> Floats:
        return self._own_terms[0] if self._own_terms else np.ones(self._edges.n)

    @property
    def baseline(self) -> Floats:
        return self._own_terms[1] if self._own_terms else np.zeros(self._edges.n)

    @property
    def stable(self) -> bool:
        """Whether the spectral radius is below 1. If not, it is scaled to 0.99 for the inverse."""
        return self._damping == 1.0

    @functools.cached_property
    def total_effects(self) -> Floats:
        """(I − A)⁻¹F. Entry [i, j] is the y of arm i that a unit reward of arm j brings."""
        return self._inverse * self.gains

    @property
    def _inverse(self) -> Floats:
        try:
            return graphs.inverse(self._edges.scaled(self._damping), self.order)
        except np.linalg.LinAlgError:
            raise InputError(
                "The fitted graph has no total effects, as I − A has no inverse. Put y and z in "
                "like units, or use structure 'dag'."
            ) from None


def predict(fit: GraphFit, z: Floats) -> Floats:
    """The expected y of each row of z."""
    return z @ fit.total_effects.T + (fit._inverse @ fit.baseline if fit.baseline.any() else 0.0)


def describe(learner: Learner) -> GraphFit:
    """The learner's last solve."""
    return GraphFit(
        Edges.of_graph(learner.graph),
        learner.graph.influence.copy(),
        bool(learner.report.converged.all()),
        float(learner.report.violation.max()),
        None if learner.structure == CYCLIC else learner.graph.order.copy(),
        learner.damping,
        (learner.graph.gains.copy(), learner.graph.levels.copy()),
    )


def check_feedback(y: ArrayLike | None, z: ArrayLike | None) -> tuple[Any, Any]:
    y, z = _frames.as_labelled(y), _frames.as_labelled(_frames.on_axes_of(y, z))
    if hasattr(y, "iloc") and hasattr(z, "iloc"):
        z = _labels.aligned(z, _labels.of(y, 0), "the rows of z", "y", 0)
        z = _labels.aligned(z, _labels.of(y), "the columns of z", "y")
    if _checks.is_sparse(y) or _checks.is_sparse(z):
        overall, own = sparse_rounds.checked("y", y), sparse_rounds.checked("z", z)
    else:
        overall, own = _checks.finite("y", y, 2), _checks.finite("z", z, 2)
    if overall.shape != own.shape or 0 in overall.shape:
        raise InputError(
            "y and z must share one shape, (rounds, arms), with at least one of each, "
            f"but y has shape {overall.shape} and z {own.shape}."
        )
    return overall, own


def _screened(model: Model, y: Floats, z: Floats) -> tuple[Learner, Floats, Floats]:
    """A fit without the rounds that hold an outlier, and the other rounds."""
    learner = solve_batch(model, y, z)
    faults = misfit.at_once(remedies.find_outliers(learner, y, z, solving.chunk_rounds(y.shape[1])))
    if (marks := faults >= 0).any():
        warnings.warn(
            f"{marks.sum():,} of {len(y):,} rounds were set aside, since a y or z is far from "
            f"what the others imply. The first is in row {marks.argmax():,}, column "
            f"{faults[marks][0]}, counting from 0. keep_outliers=True keeps them all.",
            ModelWarning,
            stacklevel=3,
        )
        y, z = y[~marks], z[~marks]
        learner = solve_batch(model, y, z)
    return learner, y, z


def _check_length(model: Model, rounds: int, n: int) -> None:
    if rounds < n + model.baseline and not model.allowed.size:
        text = (
            f"{rounds} rounds are too few to determine a graph of {n} arms. Give at least "
            f"{n + model.baseline}, or rule edges out with allowed."
        )
        if model.automatic:
            raise InputError(f"{text} With a lam, the penalty picks one of the graphs that fit.")
        warnings.warn(text, ModelWarning, stacklevel=3)


def fit_graph(
    y: ArrayLike,
    z: ArrayLike,
    lam: float | None = None,
    penalty: str = "l1",
    structure: str | None = None,
    *,
    order: Sequence[int | str] | Ints | None = None,
    max_iter: int | None = None,
    baseline: bool | None = None,
    gains: bool | None = None,
    signed: bool | None = None,
    projected: bool | None = None,
    allowed: ArrayLike | None = None,
    keep_outliers: bool = False,
) -> GraphFit:
    """Minimise Σₜ‖yₜ − A yₜ − F zₜ − c‖² + Σᵢⱼ λᵢⱼ |Aᵢⱼ|, by default with A ≥ 0, F = I and c = 0.

    It starts from the paper's model. If the data plainly refutes that, it chooses those of
    `structure`, `baseline`, `gains`, `signed` and `projected` that are unset, and a `ModelWarning`
    says what it chose. An option that you set is obeyed, with a warning if it does not fit.

    Args:
        y: (rounds, arms). Every arm's overall reward. Both y and z may be SciPy sparse arrays.
        z: (rounds, arms). Instantaneous rewards, zero where an arm was not played. If both are
            frames with the same labels, z's rows and columns are put in y's order.
        lam: λ, at least 0. Unset, it is 1e-4, or less in small units. Under noise "l1" then gives
            way to least squares on the edges that stand out from it.
        penalty: "l1" for λᵢⱼ = λ, or "dtv" for λᵢⱼ = λ Σₜ max(yₜ[i] − yₜ[j], 0).
        structure: "upper" for a strictly upper triangular A, "cyclic" for any A with a zero
            diagonal, or "dag" for an acyclic A in an order learned from the data.
        order: For "upper", the arms with causes first, by number or label, in place of
            N − 1, …, 0.
        max_iter: The most coordinate steps in one row. Reaching it warns.
        baseline: Fit c, a level in each equation.
        gains: Fit the diagonal F. It also stands for self-loops.
        signed: Allow negative weights.
        projected: Fit to the projection of y on z, as in two-stage least squares. It is less
            precise, but stays right under measurement noise, shared noise, and noise in cycles.
        allowed: (N, N). An edge can exist only where this is true, with effects as rows.
        keep_outliers: Set no round aside, even if a y or z is far from what the others imply.

    Example:
        >>> z = np.array([[1.0, 0.0], [0.0, 1.0]])
        >>> y = np.array([[1.0, 0.0], [0.5, 1.0]])
        >>> fit_graph(y, z, lam=0).influence
        array([1. , 1.5])
    """
    y, z = _frames.as_labelled(y), _frames.as_labelled(_frames.on_axes_of(y, z))
    overall, own = check_feedback(y, z)
    labels = _labels.of(z) if _labels.of(y) is None else _labels.of(y)
    known = labels if labels is not None and labels.is_unique else None
    given: dict[str, Any] = {"lam": lam, "penalty": penalty, "structure": structure, "order": order}
    given |= {"baseline": baseline, "gains": gains, "signed": signed, "projected": projected}
    given |= {"max_iter": max_iter, "allowed": allowed}
    model = check_model(overall.shape[1], **given, names=known)
    _check_length(model, *overall.shape)
    if not model.sparse:
        solving.check_room(overall.shape[1])
        overall, own = _checks.as_dense(overall), _checks.as_dense(own)
    if _checks.flag("keep_outliers", keep_outliers) or model.sparse:
        learner = solve_batch(model, overall, own)
    else:
        learner, overall, own = _screened(model, overall, own)
    problem = misfit.diagnose(model, learner, overall, own, whole=True)
    options, first = as_options(model, **given), remedies.Attempt({}, learner, problem)
    chosen, learner, problem = remedies.choose(
        options, remedies.unset(options), first, overall, own
    )
    if chosen:
        words = remedies.in_words(chosen)
        text = f"The data refutes the paper's model, so the graph is fitted with {words}."
        warnings.warn(text, ModelWarning, stacklevel=2)
    if problem:
        warnings.warn(problem, stacklevel=2)
    fit = replace(describe(learner), names=_labels.as_names(labels))
    if not fit.stable:
        solving.warn_unstable(fit._damping)
    return fit
