"""Regression on rounds that are not independent, in the cosine basis.

A random walk plus noise has independent cosine coefficients, and an autoregression nearly so.
Dividing each by its deviation is therefore generalised least squares.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, fft, idct

from fastsemucb_kernels.runtime.arrays import Floats


class Spectrum(NamedTuple):
    """White noise, plus `size` times a series in which each round keeps `memory` of the last."""

    size: float = 0.0
    memory: float = 0.0
    #: 2 sums that series once more, which suits a smooth trend or season.
    order: int = 1

    @property
    def worth(self) -> float:
        """What a round adds to the precision of a mean, which the filter leaves as it is."""
        # A level that wanders has no mean to find. It always gets a baseline.
        return 1 / (1 + self.size / (1 - self.memory) ** 2) if self.memory < 1 else 1.0

    def weights(self, rounds: int) -> Floats:
        """The filter's factor for each cosine. The mean stays as it is."""
        angles = np.pi * np.arange(1, rounds) / rounds
        shape = (1 - self.memory) ** 2 + 4 * self.memory * np.sin(angles / 2) ** 2
        return np.append(1.0, (1 + self.size / shape**self.order) ** -0.5)

    def precisions(self, rounds: int) -> Floats:
        """The diagonal of the filter's square. The first and last rounds have fewer neighbours."""
        squares = np.square(self.weights(rounds))
        return np.asarray((squares[1:].sum() + fft(squares, 2 * rounds).real[1::2]) / rounds)

    def whiten(self, x: Floats, power: int = 1) -> Floats:
        """The columns of x, filtered so that such noise is white. The filter is symmetric.

        A `power` of −1 undoes it.
        """
        if not self.size:
            return x
        weighted = dct(x, axis=0, norm="ortho") * self.weights(len(x))[:, None] ** power
        return np.asarray(idct(weighted, axis=0, norm="ortho"))


def basis(design: Floats) -> Floats:
    """Orthonormal columns with the same span, whatever the units."""
    lengths = np.linalg.norm(design, axis=0)
    left, sizes, _ = np.linalg.svd(design[:, lengths > 0] / lengths[lengths > 0], False)
    return np.asarray(left[:, sizes > 1e-10 * sizes.max(initial=0.0)])


def quotient(top: Floats, bottom: Floats) -> Floats:
    """Divide, and give 0 where the divisor is 0. A tiny divisor would blow up rounding."""
    return np.asarray(top / np.where(bottom > 0, bottom, np.inf))


def centred(x: Floats) -> Floats:
    """A column that never varies becomes 0, and not rounding."""
    return np.asarray((x - x.mean(axis=0)) * (np.ptp(x, axis=0) > 0))


def pulls(design: Floats) -> Floats:
    """The matrix that takes a series to its slopes, whatever the units. Zeros get no slope."""
    scales = quotient(np.ones(1), np.linalg.norm(design, axis=0))
    return np.asarray(np.linalg.pinv(design * scales, 1e-10) * scales[:, None])


def rest(span: Floats, x: Floats) -> Floats:
    """What orthonormal columns leave of x."""
    return x - span @ (span.T @ x)


def residuals(span: Floats, y: Floats) -> Floats:
    """What orthonormal columns leave of Σy and of each y. It is 0 for a y without noise."""
    series = np.column_stack([y.sum(axis=1), y])
    left = rest(span, series)
    return np.asarray(left * (left.std(axis=0) > 1e-7 * np.abs(series).max(axis=0)))


def with_constant(*parts: Floats) -> Floats:
    return np.column_stack([np.ones(len(parts[0])), *parts])
