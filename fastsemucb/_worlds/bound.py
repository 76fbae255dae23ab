"""Bounds on expected regret: Theorem 1's from above for SEM-UCB, and one from below for all."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fastsemucb_kernels.runtime.arrays import Floats

from .. import _checks, _labels
from .._model import graphs
from .._model.edges import Edges
from .._names import REWARDS
from .._settings.config import Config, unlabelled
from .._settings.options import OPTIONS
from ..errors import InputError
from .instance import Instance
from .rewards import divergence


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


def _checked(adjacency: ArrayLike, means: ArrayLike) -> tuple[Edges, Floats]:
    if _labels.is_unweighted(adjacency):
        raise InputError("The edges of adjacency have no weight, and the bound needs them.")
    given = unlabelled({"graph": adjacency, "means": means})
    edges = graphs.check_adjacency(given["graph"])
    beta = _checks.finite("means", given["means"], 1)
    if beta.size != edges.n or beta.min() < 0 or beta.max() > 1:
        raise InputError(f"means must hold one value in [0, 1] for each of the {edges.n} arms.")
    return edges, beta


def contenders(
    influence: Floats, means: Floats, s: int, law: str, sigma: float = 0.1
) -> list[tuple[float, float]]:
    """The gap and the divergence of each arm that is not in a best set, but could have been."""
    values = influence * means
    # A place may stay empty, which is worth 0. Values that differ by rounding are tied.
    bar = max(float(np.sort(values)[-s]), 0.0)
    arms = (values < bar * (1 - 1e-13)) & (bar * (1 + 1e-13) < influence)
    pairs = zip(influence[arms].tolist(), means[arms].tolist(), strict=True)
    return [(bar - w * mean, divergence(law, sigma, mean, bar / w)) for w, mean in pairs]


def floor_of(influence: Floats, means: Floats, s: int, law: str, sigma: float) -> float:
    # The divergence of means a few roundings apart may itself round to 0.
    return math.fsum(
        gap / max(kl, 1e-32) for gap, kl in contenders(influence, means, s, law, sigma)
    )


def regret_floor(
    adjacency: ArrayLike, means: ArrayLike, s: int, rewards: str = "normal", sigma: float = 0.1
) -> float:
    """C in the lower bound C·ln T on the regret of any policy that does well on every instance.

    With values vᵢ = wᵢμᵢ, of which v* is the s-th largest, C = Σ (v* − vᵢ)/KL(μᵢ, v*/wᵢ) over the
    arms with vᵢ < v* < wᵢ. It grants the policy the influence w and the family of the rewards' law,
    and holds in the limit: an arm needs about ln T/KL plays, so no horizon resolves a near tie.
    An arm of negative influence, or one that is tied with v*, costs nothing.

    Args:
        adjacency: Any stable graph, dense or sparse, with effects as rows.
        means: The mean rewards, in [0, 1].
        s: The number of arms played in a round.
        rewards: "bernoulli", or "normal" for a normal law that is truncated to [0, 1].
        sigma: The standard deviation of that law before truncation.

    Example:
        >>> round(regret_floor([[0, 0], [0, 0]], [0.5, 0.25], 1, "bernoulli"), 3)
        1.911
    """
    edges, beta = _checked(adjacency, means)
    law = _checks.one_of("rewards", rewards, REWARDS)
    s, sigma = _checks.set_size(s, beta.size), OPTIONS["sigma"].check("sigma", sigma)
    return floor_of(graphs.influence(edges), beta, s, law, sigma)


def floor_of_run(
    config: Config, instance: Instance, influence: Floats | None = None
) -> float | None:
    """None in a world that changes, or whose laws are the user's."""
    if config.world or config.changes:
        return None
    (truth,) = instance.segments
    if influence is None:
        assert truth.edges
        influence = graphs.influence(truth.edges, instance.order)
    return floor_of(influence, truth.means, config.s, config.rewards, config.sigma)


def regret_bound(adjacency: ArrayLike, means: ArrayLike, s: int, T: int) -> RegretBound:
    """The bound for an acyclic graph and mean rewards in [0, 1], without enumerating sets."""
    edges, beta = _checked(adjacency, means)
    n = edges.n
    if (edges.weights < 0).any():
        raise InputError("The graph has a negative weight, and the theorem allows none.")
    s, horizon = _checks.set_size(s, n), _checks.whole("T", T, 1)
    influence = graphs.influence(edges, graphs.causal_order(edges))
    path, w_max = graphs.longest_path(edges), float(influence.max())
    if not math.isfinite(w_max):
        raise InputError("The graph's influence overflows float64. Use smaller weights.")
    values = np.sort(influence * beta)[::-1]
    # Any gap is a sum of swaps of a best arm for another or for none, and no swap gains.
    # The least one that loses anything takes out the s-th arm, or brings in the next.
    best, rest = values[:s], np.append(values[s:], 0.0)
    swaps = np.append(best - rest[0], best[-1] - rest)
    if not swaps.any():
        return RegretBound(-math.inf, 0.0, 0.0, path, w_max)
    delta_min, delta_max = float(swaps[swaps > 0].min()), float(values[:s].sum())
    terms = [math.log(n), math.log(math.pi**2 / 3 * n) + path * math.log(s)]
    if horizon > 1:
        terms.append(log_coefficient(n, s, w_max, delta_min) + math.log(math.log(horizon)))
    logarithm = float(np.logaddexp.reduce(terms)) + math.log(delta_max)
    return RegretBound(logarithm / math.log(10), delta_min, delta_max, path, w_max)
