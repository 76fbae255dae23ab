"""How sure a log is of each influence, and of the best set."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from fastsemucb_kernels.runtime.arrays import Flags, Floats, Ints

from .._model.graphs import best_set
from . import unequal_noise
from .evidence import Estimate, Evidence
from .series import basis, centred, quotient, rest, with_constant

_DRAWS = 4000


class Doubt(NamedTuple):
    """One reading of a log: the influence that it gives, and what its intervals come from."""

    influence: Floats
    estimate: Estimate
    undetermined: Flags


class Decision(NamedTuple):
    best: Ints
    #: The chance that this very set is the best, and each arm's of belonging to the best.
    certainty: float
    chances: Floats


def robust_variances(y: Floats, z: Floats) -> tuple[Floats, Floats]:
    """Of each slope of Σy on [1, z]: the HC3 estimate, and the classical one."""
    return unequal_noise.of_slopes(z, rest(basis(with_constant(centred(z))), y.sum(axis=1)))[:2]


def doubt_of(
    influence: Floats, estimate: Estimate, undetermined: Flags, evidence: Evidence
) -> Doubt:
    """Widen each interval by as much as the regression's robust error exceeds its usual one."""
    if not evidence.is_exact and evidence.spare >= 10:
        robust, usual = robust_variances(*evidence.series)
        # Under equal noise HC3 is too large by this much.
        ratios = quotient(robust, usual) * evidence.spare / evidence.rounds
        factors = np.sqrt(np.maximum(ratios, 1.0))
        estimate = estimate._replace(covariance=estimate.covariance * np.outer(factors, factors))
    return Doubt(influence, estimate, undetermined)


def intervals(influence: Floats, doubts: list[Doubt]) -> tuple[Floats, Floats]:
    """95% intervals under every reading. They reach to the influence that is reported."""
    ends = [influence] if doubts else [influence - np.inf, influence + np.inf]
    for _, (centre, covariance, spare), undetermined in doubts:
        margin = stdtrit(max(spare, 1), 0.975) * np.sqrt(np.diag(covariance))
        margin = np.where(undetermined, np.inf, margin + 1e-9 * np.abs(centre))
        ends += [centre - margin, centre + margin]
    return np.min(ends, axis=0), np.max(ends, axis=0)


def _root(covariance: Floats) -> Floats:
    """The symmetric root. Eigenvectors alone turn with rounding, and the draws would with them."""
    scales = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(quotient(quotient(covariance, scales), scales[:, None]))
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T * scales)


def decide(
    influence: Floats,
    doubts: list[Doubt],
    z: Floats,
    played: Flags,
    available: Flags,
    s: int,
    seed: int,
) -> Decision:
    """Among the available arms that were played, from draws of their influences and means.

    Each reading of the log gets as many draws.
    """
    rng, counts = np.random.default_rng(seed), played.sum(axis=0)
    means, eligible = z.sum(axis=0) / np.maximum(counts, 1), available & (counts > 0)
    best = best_set(np.where(eligible, influence * means, -np.inf), s)
    if not doubts:
        return Decision(best, np.nan, influence * np.nan)
    scatter = (np.square(z - means) * played).sum(axis=0)
    variance = (
        scatter + scatter.sum() / max(counts.sum() - np.count_nonzero(counts), 1)
    ) / np.maximum(counts, 1)
    # The other arms take no draws, so that they cannot change the chances.
    arms, draws = np.flatnonzero(eligible), []
    for centre, estimate, undetermined in doubts:
        shape, spare = (_DRAWS, arms.size), max(estimate.spare, 1)
        rewards = rng.normal(means[arms], np.sqrt(variance[arms] / counts[arms]), shape)
        errors = rng.standard_normal(shape) @ _root(estimate.covariance[np.ix_(arms, arms)])
        errors /= np.sqrt(rng.chisquare(spare, (_DRAWS, 1)) / spare)
        unknown = np.abs(influence[counts > 0]).max() * undetermined[arms]
        errors += unknown * rng.standard_normal(shape)
        draws.append((centre[arms] + errors) * rewards)
    values = np.vstack(draws)
    inside = np.zeros((len(values), means.size), bool)
    inside[:, arms] = ((-values).argsort(axis=1, kind="stable").argsort(axis=1) < s) & (values >= 0)
    same = (inside == np.isin(np.arange(means.size), best)).all(axis=1)
    return Decision(best, float(same.mean()), inside.mean(axis=0))
