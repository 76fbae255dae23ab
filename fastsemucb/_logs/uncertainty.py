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


class Inference(NamedTuple):
    """One reading of a log: the influence that it gives, and what its intervals come from."""

    influence: Floats
    estimate: Estimate
    undetermined: Flags


class Decision(NamedTuple):
    best: Ints
    #: The chance that this very set is the best, and each arm's of belonging to the best.
    certainty: float
    chances: Floats


def infer(
    influence: Floats, estimate: Estimate, undetermined: Flags, evidence: Evidence
) -> Inference:
    """Widen each interval by as much as the regression's robust error exceeds its usual one."""
    if not evidence.is_exact and evidence.spare >= 10:
        y, z = evidence.series
        misses = rest(basis(with_constant(centred(z))), y.sum(axis=1))
        robust, usual, _ = unequal_noise.of_slopes(z, misses)
        # Under equal noise HC3 is too large by this much.
        ratios = quotient(robust, usual) * evidence.spare / evidence.rounds
        factors = np.sqrt(np.maximum(ratios, 1.0))
        estimate = estimate._replace(covariance=estimate.covariance * np.outer(factors, factors))
    return Inference(influence, estimate, undetermined)


def intervals(influence: Floats, inferences: list[Inference]) -> tuple[Floats, Floats]:
    """Return 95% intervals that hold those of every reading, and the reported influence."""
    ends = [influence] if inferences else [influence - np.inf, influence + np.inf]
    for _, (centre, covariance, spare), undetermined in inferences:
        margin = stdtrit(max(spare, 1), 0.975) * np.sqrt(np.diag(covariance))
        margin = np.where(undetermined, np.inf, margin + 1e-9 * np.abs(centre))
        ends += [centre - margin, centre + margin]
    return np.min(ends, axis=0), np.max(ends, axis=0)


def _root(covariance: Floats) -> Floats:
    """Return the symmetric root. Eigenvectors turn with rounding, and draws from them would."""
    scales = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(quotient(quotient(covariance, scales), scales[:, None]))
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T * scales)


def decide(
    influence: Floats,
    inferences: list[Inference],
    z: Floats,
    played: Flags,
    available: Flags,
    s: int,
    seed: int,
) -> Decision:
    """Find the best set of available, played arms, and its chances from random draws.

    Each reading of the log gets as many draws.
    """
    rng, counts = np.random.default_rng(seed), played.sum(axis=0)
    means, eligible = z.sum(axis=0) / np.maximum(counts, 1), available & (counts > 0)
    best = best_set(np.where(eligible, influence * means, -np.inf), s)
    if not inferences:
        return Decision(best, np.nan, influence * np.nan)
    scatter = (np.square(z - means) * played).sum(axis=0)
    variance = (
        scatter + scatter.sum() / max(counts.sum() - np.count_nonzero(counts), 1)
    ) / np.maximum(counts, 1)
    # The other arms take no draws, so that they cannot change the chances.
    arms, draws = np.flatnonzero(eligible), []
    for centre, estimate, undetermined in inferences:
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
