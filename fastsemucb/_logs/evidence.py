"""A log in O(N²) numbers, and what the plain regression of y on [1, z] makes of it."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastsemucb_kernels.runtime.arrays import Flags, Floats

from .series import basis, centred, rest


class Estimate(NamedTuple):
    influence: Floats
    covariance: Floats
    spare: int  # degrees of freedom behind the covariance


@dataclass(frozen=True, eq=False)
class Evidence:
    """The centred y and z, as rows in a basis whose first `rank` vectors span z."""

    rounds: int
    rank: int
    y: Floats
    z: Floats
    mean_y: Floats
    mean_z: Floats
    #: For each arm, the deviation below which an error is rounding.
    resolution: Floats
    #: How many independent rounds the means are worth.
    weight: float
    #: y and z round by round, for what unequal noise does to an error.
    series: tuple[Floats, Floats]

    @property
    def spare(self) -> int:
        return self.rounds - 1 - self.rank

    @functools.cached_property
    def live(self) -> Flags:
        """An arm that is never played, and whose y never moves, counts in no test."""
        return np.asarray(self.series[1].any(axis=0) | (np.ptp(self.series[0], axis=0) > 0))

    @functools.cached_property
    def instruments(self) -> Floats:
        """Round by round, the part of the centred y that z explains."""
        y, z = map(centred, self.series)
        return y - rest(basis(z), y)

    @property
    def noise(self) -> Floats:
        """The deviation of what the regression leaves of each y."""
        deviation: Floats = np.sqrt(np.square(self.y[self.rank :]).sum(axis=0) / max(self.spare, 1))
        return deviation

    @property
    def is_exact(self) -> bool:
        """Whether the noise is no more than that of numbers written with a few digits."""
        spread = np.sqrt(np.square(self.y).sum(axis=0) / self.rounds)
        return bool((self.noise <= 1e-3 * spread + self.resolution).all())


def _directions(z: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The singular value decomposition of z with unit columns, and those columns' lengths."""
    lengths = np.linalg.norm(z, axis=0)
    lengths[lengths == 0] = 1.0
    left, sizes, right = np.linalg.svd(z / lengths)
    rank = int((sizes > 1e-10).sum())
    return left, sizes[:rank], right[:rank], lengths


def gather(y: Floats, z: Floats, spent: int = 0, worth: float = 1.0) -> Evidence:
    """`spent` rounds have been taken out of them already, and each is `worth` this to a mean."""
    rounds, n = y.shape
    factor = np.linalg.qr(np.column_stack([np.ones(rounds), z, y]), mode="r")
    rows = np.vstack([factor[1:], np.zeros((2 * n + 1 - len(factor), 2 * n + 1))])[:, 1:]
    # Centring leaves only rounding of what never varies.
    rows *= np.append(np.ptp(z, axis=0), np.ptp(y, axis=0)) > 0
    left, sizes, _, _ = _directions(rows[:n, :n])
    rows[:n] = left.T @ rows[:n]
    rows[sizes.size :, :n] = 0.0
    resolution = 1e-13 * np.linalg.norm(y, axis=0) + 1e-150
    left_over, means = rounds - spent, (y.mean(0), z.mean(0))
    weight = worth * left_over
    return Evidence(
        left_over, sizes.size, rows[:, n:], rows[:, :n], *means, resolution, weight, (y, z)
    )


def regress(evidence: Evidence, constant: bool) -> tuple[Estimate, Flags]:
    """The regression of Σy on z, and which arms it leaves undetermined."""
    z, payoff = evidence.z, evidence.y.sum(axis=1)
    if not constant:
        weight = np.sqrt(evidence.weight)
        z = np.vstack([weight * evidence.mean_z, z])
        payoff = np.append(weight * evidence.mean_y.sum(), payoff)
    left, sizes, right, lengths = _directions(z)
    inside, outside = np.split(left.T @ payoff, [sizes.size])
    root, spare = right.T / sizes / lengths[:, None], evidence.rounds - constant - sizes.size
    variance = outside @ outside / max(spare, 1) + evidence.resolution.sum() ** 2
    open_ = np.square(right).sum(axis=0) < 1 - 1e-9
    return Estimate(root @ inside, variance * root @ root.T, spare), open_
