"""Theorem 1's bound on SEM-UCB's expected regret."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _labels
from .._model import graphs
from .._settings.config import unlabelled
from ..errors import InputError


@dataclass(frozen=True)
class RegretBound:
    """[4 w_max² s² (s + 1) N ln T / Δ_min² + N + (π²/3) sᵖ N] Δ_max, and its parts.

    Attributes:
        log10: The bound's logarithm, which stays finite when the bound overflows.
        delta_min: The least positive gap between the best set and one of at most s arms.
        delta_max: The largest gap. It is that of the empty set, which the theorem allows.
        longest_path: p, in edges.
        w_max: The largest true influence.
    """

    log10: float
    delta_min: float
    delta_max: float
    longest_path: int
    w_max: float

    @property
    def value(self) -> float:
        """The bound, or infinity if float64 cannot hold it."""
        return 10.0**self.log10 if self.log10 < 308 else math.inf


def log_coefficient(n: int, s: int, w_max: float, delta_min: float) -> float:
    """The logarithm of what multiplies Δ_max·ln T in the bound."""
    return math.log(4 * s**2 * (s + 1) * n) + 2 * (math.log(w_max) - math.log(delta_min))


def regret_bound(adjacency: ArrayLike, means: ArrayLike, s: int, T: int) -> RegretBound:
    """The bound for an acyclic graph and mean rewards in [0, 1], without enumerating sets."""
    if _labels.is_unweighted(adjacency):
        raise InputError("The edges of adjacency have no weight, and the bound needs them.")
    given = unlabelled({"graph": adjacency, "means": means})
    matrix, beta = (
        graphs.check_adjacency(given["graph"]),
        _checks.finite("means", given["means"], 1),
    )
    n = len(matrix)
    if matrix.min() < 0:
        raise InputError("The graph has a negative weight, and the theorem allows none.")
    if beta.size != n or beta.min() < 0 or beta.max() > 1:
        raise InputError(f"means must hold one value in [0, 1] for each of the {n} arms.")
    s, horizon = _checks.set_size(s, n), _checks.whole("T", T, 1)
    order, depth = graphs.causal_order(matrix), np.zeros(n, np.int64)
    for arm in order:
        depth[arm] = depth[matrix[arm] > 0].max(initial=-1) + 1
    influence = graphs.with_influence(matrix, order).influence
    path, w_max = int(depth.max()), float(influence.max())
    if not math.isfinite(w_max):
        raise InputError("The graph's influence overflows float64. Use smaller weights.")
    values = np.sort(influence * beta)[::-1]
    # Any gap is a sum of swaps of a best arm for another or for none, and no swap gains.
    swaps = values[:s, None] - np.append(values[s:], 0.0)
    if not swaps.any():
        return RegretBound(-math.inf, 0.0, 0.0, path, w_max)
    delta_min, delta_max = float(swaps[swaps > 0].min()), float(values[:s].sum())
    terms = [math.log(n), math.log(math.pi**2 / 3 * n) + path * math.log(s)]
    if horizon > 1:
        terms.append(log_coefficient(n, s, w_max, delta_min) + math.log(math.log(horizon)))
    logarithm = float(np.logaddexp.reduce(terms)) + math.log(delta_max)
    return RegretBound(logarithm / math.log(10), delta_min, delta_max, path, w_max)
