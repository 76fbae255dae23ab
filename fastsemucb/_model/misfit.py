"""Whether a fitted model plainly does not fit, and which option would help.

Noise is unrelated to the rewards, so a residual that [1, z] predicts shows a wrong model. The
cause is the simplest change of the model that removes that part of the residual.
"""

import itertools
import math
from collections.abc import Generator
from typing import Any, TypeVar

import numpy as np

from fastsemucb_kernels.graph.sparse import Graph, fill_residuals
from fastsemucb_kernels.learning.learner import CYCLIC, DAG, Learner, Model
from fastsemucb_kernels.runtime.arrays import Flags, Floats
from fastsemucb_kernels.runtime.jit import bind
from fastsemucb_kernels.statistics.cholesky import whiten

from .._checks import as_dense
from ..errors import ModelWarning
from .solving import copied

#: The share of an arm's variance that a wrong model must miss, and that a biased estimate must.
_WRONG, _BIASED = 1e-4, 0.005
#: The worst rows, which stand for all.
_ROWS = 8
_CAUSES = {
    "baseline": "y has a level of its own, which baseline=True fits",
    "gains": "y does not take in an arm's own reward one to one, which gains=True allows",
    "signed": "some effect is negative, which signed=True allows",
    "structure": "some effect runs against the causal order. Give the right order, or use "
    "structure='dag' to learn one, or 'cyclic' for feedback loops",
    "projected": "measurement noise, shared noise or noise in a cycle biases the estimate, "
    "which projected=True avoids",
}
T = TypeVar("T")


class MisfitWarning(ModelWarning):
    """The feedback refutes a model."""

    #: The options of `fit_graph` that would help, if any would.
    remedy: dict[str, Any]


class SwampedWarning(MisfitWarning):
    """λ is too large for the data. A search for λ expects that of some candidates."""


def _finding(text: str, kind: type[MisfitWarning] = MisfitWarning, **remedy: Any) -> MisfitWarning:
    finding = kind(text)
    finding.remedy = remedy
    return finding


def _misfit(remedy: dict[str, Any]) -> MisfitWarning:
    causes = "; and ".join(_CAUSES[name] for name in remedy)
    return _finding(f"The model does not fit: {causes}.", **remedy)


def at_once(pieces: Generator[None, None, T]) -> T:
    """The result of some work that can pause between its pieces."""
    while True:
        try:
            next(pieces)
        except StopIteration as end:
            result: T = end.value
            return result


def _by_chance(explaining: int, spare: float) -> float:
    """An F ratio that noise all but never reaches."""
    # Five deviations of its logarithm, with Wilson and Hilferty's cube root for the numerator.
    variance = 2 / (9 * max(explaining, 1))
    above = 3 * math.log(1 - variance + 5 * math.sqrt(variance))
    return math.exp(math.hypot(above, 5 * math.sqrt(2 / spare) + 10 / spare))


def _candidates(model: Model, graph: Graph) -> Flags:
    """Whether arm j may affect arm i, at [i, j]."""
    position = np.argsort(graph.order)
    mask: Flags = (
        position != position[:, None] if model.structure == CYCLIC else position < position[:, None]
    )
    return mask & model.allowed if model.allowed.size else mask


def _products(left: Floats, right: Floats, rows: int) -> Generator[None, None, Floats]:
    """Return leftᵀ·right, formed so many rows at a time."""
    out = np.zeros((left.shape[1], right.shape[1]))
    for first in range(0, len(left), rows):
        out += left[first : first + rows].T @ right[first : first + rows]
        yield
    return out


def _is_swamped(
    model: Model, graph: Graph, y: Floats, z: Floats, residual: Floats, rows: int
) -> Generator[None, None, bool]:
    """Whether single edges that the penalty holds back would explain much of what is left."""
    if model.baseline:
        y, z = y - y.mean(axis=0), z - z.mean(axis=0)
    inner = yield from _products(residual, y, rows)
    gain = np.square(inner if model.signed else np.maximum(inner, 0))
    gain /= np.square(y).sum(0) + 1e-300
    yield
    best = (gain * _candidates(model, graph)).max(axis=1)
    yield
    inflow, left = np.square(y - z * graph.gains).sum(axis=0), np.square(residual).sum(axis=0)
    real = best > left * min(0.5, 50 / len(y))
    driven = real | (graph.sizes > 0)
    return bool((real & (best > 0.25 * inflow)).sum() > 0.25 * driven.sum())


def _in_basis(design: Floats, values: Floats, rows: int) -> Generator[None, None, Floats]:
    """The columns of `values` in an orthonormal basis of the design, with a row for each axis."""
    gram = yield from _products(design, design, rows)
    products = np.ascontiguousarray((yield from _products(design, values, rows)).T)
    bind(whiten)(gram, products, np.empty(len(gram)))
    yield
    return products.T[gram.diagonal() > 0]


def _burstiness(design: Floats, values: Floats) -> Floats:
    """The kurtosis of what the design leaves of each column, over a normal's, and at least 1."""
    scaled = design / np.linalg.norm(design, axis=0)
    squares = np.square(values - scaled @ np.linalg.lstsq(scaled, values)[0])
    shares = squares / (squares.sum(axis=0) + 1e-300)
    return np.asarray(np.maximum(len(values) * np.square(shares).sum(axis=0) / 3, 1.0))


def _least_miss(target: Floats, free: Floats, bounded: Floats) -> float:
    from scipy.optimize import nnls

    design = np.column_stack([free, -free, bounded])
    design = design[:, design.any(axis=0)]
    if not design.size:
        return float(target @ target)
    design /= np.linalg.norm(design, axis=0)
    try:
        return float(nnls(design, target, maxiter=50 * design.shape[1])[1] ** 2)
    except RuntimeError:
        return math.inf


def _mends(model: Model, parents: Flags, arm: int, projected: Floats, limit: float) -> bool:
    """`projected` holds the columns [y | z | 1] in a basis of [1, z]."""
    n = parents.size
    y, z, one = projected[:, :n], projected[:, n + arm], projected[:, -1]
    free = np.column_stack([one * model.baseline, z * model.gains, y[:, parents & model.signed]])
    return _least_miss(y[:, arm] - z, free, y[:, parents & (not model.signed)]) <= limit


def _remedies(
    model: Model, graph: Graph, limits: dict[int, float], projected: Floats
) -> list[dict[str, Any]]:
    """The smallest sets of options that bring these arms within their limits, the plainest first.

    The empty set does so if the model would do, were it not for a bias in its estimate.
    """
    terms = ("baseline", "gains", "signed")
    steps: dict[str, Any] = {name: True for name in terms if not getattr(model, name)}
    if model.structure != CYCLIC:
        steps["structure"] = "cyclic" if model.structure == DAG else "dag"

    def mends(names: tuple[str, ...]) -> bool:
        # Only a fit can find an order, so here any other arm may be a parent.
        changes: Any = {x: CYCLIC if x == "structure" else True for x in names}
        parents = _candidates(wider := model._replace(**changes), graph)
        return all(_mends(wider, parents[x], x, projected, limit) for x, limit in limits.items())

    for size in range(len(steps) + 1):
        if found := list(filter(mends, itertools.combinations(steps, size))):
            return [{name: steps[name] for name in names} for names in found]
    return []


def variances(y: Floats, z: Floats) -> Floats:
    """Return the scale that a miss in each y is judged on. A constant y has only its size."""
    variance, size = y.var(axis=0), np.square(y).mean(axis=0)
    own = np.where(variance > 1e-14 * size, variance, 1e-4 * size)
    return np.asarray(own + 1e-4 * np.square(z).mean(axis=0) + 1e-300)


def diagnose(model: Model, learner: Learner, y: Any, z: Any, whole: bool) -> MisfitWarning | None:
    """Find what is wrong with the learner's last solve, judged on these rounds.

    Unless they are the `whole` of what there is to judge by, λ is not judged, and a misfit
    that several remedies would mend waits for more rounds.
    """
    if learner.sparse:
        return _of_working_set(model, learner, y) if learner.working_set.refuted else None
    # Evenly spread rounds show a plain misfit as well as all would.
    step = max(1, y.shape[0] // max(2000, 10 * y.shape[1]))
    y, z = as_dense(y[::step]), as_dense(z[::step])
    return at_once(in_pieces(model, learner, y, z, whole, len(y)))


def has_levels(y: Any) -> bool:
    """Under the paper's model most arms have a y of 0, or only noise, in most rounds."""
    means, squares = np.square(y.mean(axis=0)), (y * y).mean(axis=0)
    return bool(2 * np.count_nonzero(means > 0.5 * squares) > y.shape[1])


def _of_working_set(model: Model, learner: Learner, y: Any) -> MisfitWarning:
    """A working set knows only that it is refuted, so the remedy is all that it could widen."""
    remedy: dict[str, Any] = {x: True for x in ("gains", "signed") if not getattr(model, x)}
    if model.structure != CYCLIC:
        is_mostly_noisy = 2 * learner.working_set.noisy > y.shape[1]
        is_noisy = is_mostly_noisy and 2 * (y != 0).sum() > y.shape[0] * y.shape[1]
        remedy["structure"] = "dag" if is_noisy and model.structure != DAG else "cyclic"
    if has_levels(y):
        remedy = {"baseline": True}
    causes = [_CAUSES[name] for name in remedy] + ["y holds an outlier, or the world has changed"]
    return _finding(f"The model does not fit: {'; or '.join(causes)}.", **remedy)


def in_pieces(
    model: Model, learner: Learner, y: Floats, z: Floats, whole: bool, rows: int
) -> Generator[None, None, MisfitWarning | None]:
    """`diagnose`, with a pause after the work on so many rows."""
    if not learner.report.converged.all():
        return None
    model = model._replace(lam=0.0) if learner.selecting else model
    # A solve in shares may change the graph during a pause.
    graph = copied(learner.graph) if learner.spread else learner.graph
    y, z, residual = np.ascontiguousarray(y), np.ascontiguousarray(z), np.empty(y.shape)
    left = np.zeros(y.shape[1])
    for part in (slice(first, first + rows) for first in range(0, len(y), rows)):
        bind(fill_residuals)(graph, y[part], z[part], residual[part])
        left += np.square(residual[part]).sum(axis=0)
        yield
    total = np.empty(y.shape[1])
    for part in (slice(first, first + rows) for first in range(0, len(total), rows)):
        total[part] = len(y) * variances(y[:, part], z[:, part])
        yield
    if (left <= _WRONG * total).all():
        return None
    if (
        model.lam
        and not model.projected
        and (yield from _is_swamped(model, graph, y, z, residual, rows))
    ):
        swamped = (
            "The penalty swamps the data, and erases the graph. Lower lam, or use larger units."
        )
        return _finding(swamped, SwampedWarning, lam=0.0) if whole else None
    yield
    design = np.column_stack([np.ones(len(z)), z[:, z.any(axis=0)]])
    if len(y) < design.shape[1] + 10:
        return None
    explained = yield from _in_basis(design, residual, rows)
    rank, spare = len(explained), len(y) - len(explained)
    predicted = np.square(explained).sum(axis=0)
    by_noise = np.maximum(left - predicted, 0) * rank / spare
    limit = by_noise * _by_chance(rank, spare) + _WRONG * total
    if (predicted > limit).any():
        # Noise that comes in few rounds is that much larger there, and known from that many fewer.
        bursts = _burstiness(design, residual)
        chances = [_by_chance(rank, max(spare / x, 1)) for x in bursts]
        # One or two plays cannot show an arm's noise, and may have had a burst like the others'.
        noisy = (by_noise * bursts / rank)[left - predicted > _WRONG * total]
        is_unseen = noisy.size and np.count_nonzero(design, axis=0).min() <= 2
        unseen = _by_chance(1, spare) * np.median(noisy) if is_unseen else 0.0
        limit = np.maximum(by_noise * bursts * chances, unseen) + _WRONG * total
    wrong = [int(i) for i in np.argsort(-predicted / limit)[:_ROWS] if predicted[i] > limit[i]]
    if not wrong:
        return None
    columns = np.column_stack([y, z, np.ones(len(z))])
    projected = yield from _in_basis(design, columns, rows)
    remedies = _remedies(model, graph, {arm: float(limit[arm]) for arm in wrong}, projected)
    if not remedies:
        cause = "an effect is left out of allowed" if model.allowed.size else "y is not linear"
        return _finding(f"The model does not fit: {cause}, or the world has changed.")
    if len(remedies) > 1 and not whole:
        return None
    remedy = remedies[0]
    biased = (predicted - limit > _BIASED * total) & (left > 1.5 * predicted)
    if not remedy and not model.projected and biased.any():
        remedy = {"projected": True}
    return _misfit(remedy) if remedy else None
