"""Whether a fitted model plainly does not fit, and which option would help.

Noise is unrelated to the rewards, so a residual that [1, z] predicts shows a wrong model. The
cause is the simplest change of the model that removes that part of the residual.
"""

import math
from collections.abc import Generator, Iterator

import numpy as np

from fastsemucb_kernels.graph.sparse import Graph, fill_residuals
from fastsemucb_kernels.learning.first_rounds import add_products, whiten
from fastsemucb_kernels.learning.learner import CYCLIC, Learner, Model
from fastsemucb_kernels.runtime.arrays import Flags, Floats
from fastsemucb_kernels.runtime.jit import bind

from ..errors import ModelWarning

#: The share of an arm's variance that a wrong model must miss, and that a biased estimate must.
_WRONG, _BIASED = 1e-4, 0.005
#: The worst rows, which stand for all.
_ROWS = 8
_REMEDIES = {
    "baseline": "y has a level of its own, which baseline=True fits",
    "gains": "y does not take in an arm's own reward one to one, which gains=True allows",
    "signed": "some effect is negative, which signed=True allows",
}


class SwampedWarning(ModelWarning):
    """λ is too large for the data. A search for λ expects that of some candidates."""


def _by_chance(explaining: int, spare: int) -> float:
    """An F ratio that noise all but never reaches."""
    # Five deviations of its logarithm, with Wilson and Hilferty's cube root for the numerator.
    spread = 2 / (9 * max(explaining, 1))
    above = 3 * math.log(1 - spread + 5 * math.sqrt(spread))
    return math.exp(math.hypot(above, 5 * math.sqrt(2 / spare) + 10 / spare))


def _candidates(model: Model, graph: Graph) -> Flags:
    """Whether arm j may affect arm i, at [i, j]."""
    position = np.argsort(graph.order)
    mask: Flags = (
        position != position[:, None] if model.structure == CYCLIC else position < position[:, None]
    )
    return mask & model.allowed if model.allowed.size else mask


def _products(left: Floats, right: Floats, rows: int) -> Generator[None, None, Floats]:
    """leftᵀ·right, so many rows at a time."""
    if rows >= len(left) and left.size > 2**18:
        return left.T @ right
    out = np.zeros((left.shape[1], right.shape[1]))
    for first in range(0, len(left), rows):
        bind(add_products)(left[first : first + rows], right[first : first + rows], out)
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


def _cause(model: Model, rows: list[tuple[int, Flags, float]], projected: Floats) -> str | None:
    """None if the model would do, were it not for a bias in its estimate."""
    changes = [(), ("baseline",), ("gains",), ("signed",), ("baseline", "gains")]
    changes += [("baseline", "signed"), ("gains", "signed"), tuple(_REMEDIES)]
    for change in changes:
        wider = model._replace(**dict.fromkeys(change, True))  # type: ignore[arg-type]
        if all(_mends(wider, parents, arm, projected, limit) for arm, parents, limit in rows):
            return "; and ".join(_REMEDIES[name] for name in change) or None
    if model.allowed.size:
        return "some effect runs against the causal order, or is left out of allowed"
    if model.structure == CYCLIC:
        return "y is not linear in the rewards, or the world has changed"
    return (
        "some effect runs against the causal order. Give the right order, or use "
        "structure='dag' to learn one, or 'cyclic' for feedback loops"
    )


def variances(y: Floats, z: Floats) -> Floats:
    """What a miss in each y is judged against. A y that never varies has only its size."""
    variance, size = y.var(axis=0), np.square(y).mean(axis=0)
    own = np.where(variance > 1e-14 * size, variance, 1e-4 * size)
    return np.asarray(own + 1e-4 * np.square(z).mean(axis=0) + 1e-300)


def diagnose(
    model: Model, learner: Learner, y: Floats, z: Floats, whole: bool
) -> ModelWarning | None:
    """What is wrong with the learner's last solve, judged on these rounds.

    λ is judged only if they are the `whole` of what there is to judge by.
    """
    return next(filter(None, in_pieces(model, learner.graph, y, z, whole, len(y))), None)


def in_pieces(
    model: Model, graph: Graph, y: Floats, z: Floats, whole: bool, rows: int
) -> Iterator[ModelWarning | None]:
    """`diagnose`, with a pause after the work on so many rows. The finding comes last."""
    yield (yield from _diagnose(model, graph, y, z, whole, rows))


def _diagnose(
    model: Model, graph: Graph, y: Floats, z: Floats, whole: bool, rows: int
) -> Generator[None, None, ModelWarning | None]:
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
        return SwampedWarning(swamped) if whole else None
    yield
    design = np.ascontiguousarray(np.column_stack([np.ones(len(z)), z[:, z.any(axis=0)]]))
    if len(y) < design.shape[1] + 10:
        return None
    explained = yield from _in_basis(design, residual, rows)
    rank, spare = len(explained), len(y) - len(explained)
    predicted = np.square(explained).sum(axis=0)
    limit = (
        np.maximum(left - predicted, 0) * rank / spare * _by_chance(rank, spare) + _WRONG * total
    )
    wrong = [int(i) for i in np.argsort(-predicted / limit)[:_ROWS] if predicted[i] > limit[i]]
    if not wrong:
        return None
    candidates = _candidates(model, graph)
    worst = [(arm, candidates[arm], float(limit[arm])) for arm in wrong]
    cause = _cause(
        model,
        worst,
        (
            yield from _in_basis(
                design, np.ascontiguousarray(np.column_stack([y, z, np.ones(len(z))])), rows
            )
        ),
    )
    biased = (predicted - limit > _BIASED * total) & (left > 1.5 * predicted)
    if cause is None and not model.projected and biased.any():
        cause = (
            "measurement noise, shared noise or noise in a cycle biases the estimate, "
            "which projected=True avoids"
        )
    return ModelWarning(f"The model does not fit: {cause}.") if cause else None
