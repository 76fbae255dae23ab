"""The edges of a log that stand out from noise, and the influence that they give."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, stdtrit

from fastsemucb_kernels.runtime.arrays import Flags, Floats

from .._model import graphs
from .._model.edges import Edges
from . import stepwise, unequal_noise
from .evidence import Estimate, Evidence
from .series import centred, quotient

#: How often a test may call for a term that is not there.
_FALSE_ALARMS = 0.002


def _bar(evidence: Evidence, chance: float) -> float:
    return float(-stdtrit(max(evidence.spare, 1), chance / 2))


@dataclass(frozen=True, eq=False)
class SparseGraph:
    """One equation for each arm, over the columns [y | z], always with a level."""

    evidence: Evidence
    equations: list[stepwise.Equation]
    projected: bool
    #: The other arguments of `select`.
    terms: tuple[Flags, bool, bool]

    @functools.cached_property
    def _terms(self) -> tuple[Floats, Floats]:
        """Each column's coefficient and its standard error, by equation. A gain is less 1."""
        n = len(self.equations)
        values, errors = np.zeros((n, 2 * n)), np.full((n, 2 * n), np.inf)
        for arm, equation in enumerate(self.equations):
            values[arm, equation.columns] = equation.coefficients
            errors[arm, equation.columns] = equation.errors
        return values, errors

    @property
    def adjacency(self) -> Floats:
        return self._terms[0][:, : len(self.equations)].copy()

    @functools.cached_property
    def _under_unequal_noise(self) -> tuple[Floats, Floats]:
        """What each weight's classical error must be multiplied by, and its degrees of freedom."""
        evidence, n = self.evidence, len(self.equations)
        factors, spare = np.ones((n, 2 * n)), np.full((n, 2 * n), max(evidence.spare, 1.0))
        if not evidence.is_exact:
            y, z = map(centred, evidence.series)
            series = np.vstack([y.T, z.T])
            fitted = np.vstack([evidence.instruments.T, z.T]) if self.projected else series
            for arm in np.flatnonzero(self.adjacency.any(axis=1)):
                columns, slopes = self.equations[arm][:2]
                misses = series[arm] - series[n + arm] - slopes @ series[columns]
                found = unequal_noise.of_slopes(fitted[columns].T, misses)
                factors[arm, columns] = np.sqrt(quotient(found.robust, found.usual))
                spare[arm, columns] = found.spare
        return factors[:, :n], spare[:, :n]

    @property
    def _usual_errors(self) -> Floats:
        return self._terms[1][:, : len(self.equations)]

    @property
    def errors(self) -> Floats:
        return self._usual_errors * np.maximum(self._under_unequal_noise[0], 1.0)

    def _beyond(self, chance: float, caution: float = 1.0) -> Flags:
        """The weights that are less likely than this, under equal noise and under unequal."""
        ratios, (factors, spare) = (
            np.abs(self.adjacency) / self._usual_errors,
            self._under_unequal_noise,
        )
        found: Flags = ratios > caution * _bar(self.evidence, chance)
        found[found] = ratios[found] > -stdtrit(spare[found], chance / 2) * factors[found]
        return found

    @property
    def gains(self) -> Floats:
        return 1.0 + np.diag(self._terms[0], len(self.equations))

    @functools.cached_property
    def supported(self) -> Flags:
        """Among all pairs of arms, noise alone would give one such edge in twenty logs."""
        evidence, n = self.evidence, int(self.evidence.live.sum())
        # In a short log, z spans enough of the noise to make projected errors too small.
        caution = 1.0 + self.projected * evidence.rank / max(evidence.spare, 1)
        return self._beyond(0.05 / max(n * (n - 1), 1), caution)

    @property
    def is_clear(self) -> bool:
        """Whether its edges stand so far out that few can be hiding in the noise."""
        ratios = np.abs(self.adjacency / self._usual_errors)[self.supported]
        return bool(ratios.size and np.quantile(ratios, 0.1) > 6.0)

    def _stands_out(self, ratios: Floats) -> bool:
        """Whether these t ratios are too large, one alone or all together."""
        count, spare = max(int(np.count_nonzero(ratios)), 1), max(self.evidence.spare, 3)
        # An equation without noise can give a ratio that is too large to square.
        alone = np.abs(ratios).max() > _bar(self.evidence, _FALSE_ALARMS / count)
        return bool(alone or ratios @ ratios * (spare - 2) / spare > chdtri(count, _FALSE_ALARMS))

    @property
    def needs_baseline(self) -> bool:
        evidence, ratios = self.evidence, []
        means = np.append(evidence.mean_y, evidence.mean_z)
        for arm, equation in enumerate(self.equations):
            own = means[equation.columns]
            level = evidence.mean_y[arm] - evidence.mean_z[arm] - own @ equation.coefficients
            spread = np.sqrt(1 / evidence.weight + np.square(own @ equation.inverse).sum())
            ratios.append(level / (equation.deviation * spread))
        return self._stands_out(np.array(ratios) * evidence.live)

    @property
    def needs_gains(self) -> bool:
        n = len(self.equations)
        return self._stands_out((self.gains - 1.0) / np.diag(self._terms[1], n))

    @property
    def needs_signs(self) -> bool:
        chance = 0.01 / max(int(self.evidence.live.sum()), 1) ** 2
        negative = self.adjacency < -_bar(self.evidence, chance) * self._usual_errors
        # Robust errors take a pass over every round, and most graphs can do without.
        return bool(negative.any() and self._beyond(chance)[negative].any())

    @property
    def has_cycles(self) -> bool:
        return graphs.order_of(Edges.of_matrix(self.adjacency * self.supported)) is None

    @functools.cached_property
    def _residuals(self) -> Floats:
        """Each column has length 1."""
        residuals = np.column_stack([equation.residual for equation in self.equations])
        lengths = np.linalg.norm(residuals, axis=0) + self.evidence.resolution
        return np.asarray(residuals / lengths)

    @property
    def cost(self) -> float:
        """The Bayesian information criterion, for an acyclic graph with independent errors."""
        rounds = self.evidence.rounds
        return sum(
            rounds * np.log(x.deviation**2) + np.log(rounds) * x.columns.size
            for x in self.equations
        )

    @property
    def has_independent_errors(self) -> bool:
        """Whether the residuals are unrelated to the rewards and to each other."""
        evidence, n = self.evidence, int(self.evidence.live.sum())
        rounds, residuals = evidence.rounds - 1, self._residuals
        between = np.triu(residuals.T @ residuals, 1)
        with_rewards = np.square(residuals[: evidence.rank]).sum()
        # A shared shock shows in the sum of the correlations long before it shows in their squares.
        return bool(
            rounds * with_rewards < chdtri(n * evidence.rank, _FALSE_ALARMS)
            and rounds * np.square(between).sum() < chdtri(max(n * (n - 1) // 2, 1), _FALSE_ALARMS)
            and rounds * between.sum() ** 2 < chdtri(1, _FALSE_ALARMS) * max(n * (n - 1) // 2, 1)
        )

    def fitted_to(self, evidence: Evidence) -> "SparseGraph":
        """The same search, on other rounds."""
        return select(evidence, self.terms[0], self.projected, *self.terms[1:])

    @property
    def effects(self) -> Floats:
        """(I − A)⁻¹F, or zeros if I − A has no inverse."""
        try:
            return graphs.inverse(Edges.of_matrix(self.adjacency)) * self.gains
        except np.linalg.LinAlgError:
            return 0 * self.adjacency

    def _unseen(self, reach: Floats) -> Floats:
        """What each arm might add through an edge of usual size, into a y too noisy to show it."""
        weights, evidence = np.abs(self.adjacency), self.evidence
        usual = np.quantile(weights[self.supported], 0.25) if self.supported.any() else 0.0
        lengths = np.linalg.norm(evidence.y[: evidence.rank if self.projected else None], axis=0)
        errors = np.outer(
            [x.deviation for x in self.equations], 1 / (lengths + evidence.resolution)
        )
        hidden = (weights == 0) & (usual < 4 * errors) & ~np.eye(len(weights), dtype=bool)
        hidden &= evidence.live[:, None]
        return np.asarray(np.square(usual * reach) @ hidden)

    def estimate(self) -> Estimate | None:
        """The influence, with its covariance by the delta method. None if I − A has no inverse."""
        n = len(self.equations)
        try:
            inverse = graphs.inverse(Edges.of_matrix(self.adjacency))
        except np.linalg.LinAlgError:
            return None
        reach, slopes = inverse.sum(axis=0), np.vstack([inverse * self.gains, np.eye(n)])
        # Row i moves the influence by its basis coordinates of the error, times this.
        parts = [
            reach[arm] * x.deviation * x.inverse.T @ slopes[x.columns]
            for arm, x in enumerate(self.equations)
        ]
        if self.projected:
            # Errors may be related between equations.
            mixing = np.linalg.qr(self._residuals, mode="r")
            moves = np.array(
                [x.basis @ part for x, part in zip(self.equations, parts, strict=True)]
            )
            root = (mixing @ moves.reshape(n, -1)).reshape(-1, n)
        else:
            root = np.vstack(parts)
        # An arm with no edge out may have one that is too weak to show.
        lengths = np.linalg.norm(self.evidence.y, axis=0)
        deviations = np.array([x.deviation for x in self.equations])[self.evidence.live]
        hidden = quotient((np.median(deviations) if deviations.size else 0.0) * self.gains, lengths)
        covariance = root.T @ root + np.diag(np.where(self.adjacency.any(axis=0), 0, hidden**2))
        covariance += (slopes[:n].T * self._unseen(reach)) @ slopes[:n]
        size = max(x.columns.size for x in self.equations)
        return Estimate(reach * self.gains, covariance, self.evidence.rounds - 1 - size)


def select(
    evidence: Evidence, allowed: Flags, projected: bool, gains: bool, signed: bool
) -> SparseGraph:
    n, design = len(allowed), np.hstack([evidence.y, evidence.z])
    rows = evidence.rank if projected else len(design)
    bar = _bar(evidence, min(0.5 / max(int(allowed.sum()), 1), 0.01))
    equations = []
    for arm in range(n):
        target, resolution = evidence.y[:, arm] - evidence.z[:, arm], evidence.resolution[arm]
        problem = stepwise.Regression(design, target, rows, evidence.rounds, resolution)
        forced, candidates = [n + arm] * gains, np.flatnonzero(allowed[arm])
        equations.append(stepwise.search(problem, forced, candidates, bar, signed))
    return SparseGraph(evidence, equations, projected, (allowed, gains, signed))
