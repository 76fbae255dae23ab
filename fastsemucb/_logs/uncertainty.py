"""How sure a log is of each influence, and of the best set."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from fastsemucb_kernels.runtime.arrays import Flags, Floats, Ints

from .._model.equivalents import root
from .._model.graphs import best_set
from . import unequal_noise
from .evidence import Evidence
from .model_choice import Choice
from .series import basis, centred, quotient, rest, with_constant

_DRAWS = 4000


class Decision(NamedTuple):
    best: Ints
    #: The chance that this very set is the best, and each arm's of belonging to the best.
    certainty: float
    chances: Floats


def robust_variances(y: Floats, z: Floats) -> tuple[Floats, Floats]:
    """Of each slope of Σy on [1, z]: the HC3 estimate, and the classical one."""
    return unequal_noise.of_slopes(z, rest(basis(with_constant(centred(z))), y.sum(axis=1)))[:2]


def under_unequal_noise(choice: Choice, y: Floats, z: Floats, evidence: Evidence) -> Choice:
    """Widen each interval by as much as the regression's robust error exceeds its usual one."""
    if evidence.is_exact or evidence.spare < 10:
        return choice
    robust, usual = robust_variances(y, z)
    # Under equal noise HC3 is too large by this much.
    ratios = quotient(robust, usual) * evidence.spare / evidence.rounds
    factors, estimate = np.sqrt(np.maximum(ratios, 1.0)), choice.estimate
    return choice._replace(
        estimate=estimate._replace(covariance=estimate.covariance * np.outer(factors, factors))
    )


def intervals(influence: Floats, choice: Choice | None) -> tuple[Floats, Floats]:
    """95% intervals. They reach to the influence that is reported, should that be another."""
    if choice is None:
        return influence - np.inf, influence + np.inf
    centre, covariance, spare = choice.estimate
    margin = stdtrit(max(spare, 1), 0.975) * np.sqrt(np.diag(covariance)) + 1e-9 * np.abs(centre)
    margin[choice.undetermined] = np.inf
    return np.minimum(centre - margin, influence), np.maximum(centre + margin, influence)


def decide(
    influence: Floats,
    choice: Choice | None,
    z: Floats,
    played: Flags,
    available: Flags,
    s: int,
    seed: int,
) -> Decision:
    """Among the available arms that were played, from draws of their influences and means."""
    rng, counts = np.random.default_rng(seed), played.sum(axis=0)
    means, eligible = z.sum(axis=0) / np.maximum(counts, 1), available & (counts > 0)
    best = best_set(np.where(eligible, influence * means, -np.inf), s)
    if choice is None:
        return Decision(best, np.nan, influence * np.nan)
    scatter = (np.square(z - means) * played).sum(axis=0)
    variance = (
        scatter + scatter.sum() / max(counts.sum() - np.count_nonzero(counts), 1)
    ) / np.maximum(counts, 1)
    rewards = means + np.sqrt(variance / np.maximum(counts, 1)) * rng.standard_normal(
        (_DRAWS, means.size)
    )
    factor, spare = root(choice.estimate.covariance), max(choice.estimate.spare, 1)
    errors = rng.standard_normal((_DRAWS, len(factor))) @ factor
    errors /= np.sqrt(rng.chisquare(spare, (_DRAWS, 1)) / spare)
    errors += np.abs(influence).max() * choice.undetermined * rng.standard_normal(errors.shape)
    values = np.where(eligible, (influence + errors) * rewards, -np.inf)
    inside = ((-values).argsort(axis=1, kind="stable").argsort(axis=1) < s) & (values >= 0)
    same = (inside == np.isin(np.arange(means.size), best)).all(axis=1)
    return Decision(best, float(same.mean()), inside.mean(axis=0))
