"""The rounds of a log in which some y is far from what the other rounds imply."""

import numpy as np
from scipy.special import bdtrc, stdtrit

from fastsemucb_kernels.runtime.arrays import Flags, Floats

from .series import Spectrum, basis, rest

#: An outlier is at least this many deviations out. Robust intervals cope with less.
_FAR = 6.0
#: The search one by one ends at this share of the rounds.
_MOST = 0.15
#: After this many, the rest that are far out go at once.
_ONE_BY_ONE = 30


def _deviation(sizes: Floats) -> Floats:
    """Of each column, from the upper quartile of its absolute values."""
    return np.asarray(np.quantile(sizes, 0.75, axis=0) / 1.15)


def find_outliers(design: Floats, y: Floats, played: Flags, spectrum: Spectrum) -> dict[int, int]:
    """Each such round, with the arm that is furthest out.

    Rounds are left out one by one, the worst first, and all up to the last that is far out by
    then are outliers (Rosner, 1983). So several cannot mask each other.
    """
    rounds, span = len(y), basis(spectrum.whiten(design))
    spare, reach = rounds - span.shape[1], spectrum.whiten(span)
    misses = spectrum.whiten(rest(span, spectrum.whiten(y)))
    whole = np.square(spectrum.weights(rounds)).mean()
    free = whole - np.square(reach).sum(axis=1)
    floor = (
        1e-5 * np.quantile(np.abs(y - np.median(y, axis=0)), 0.9, axis=0)
        + 1e-9 * np.abs(y).mean()
        + 1e-300
    )
    found, count, gone = dict[int, int](), 0, np.zeros((rounds, 0))
    while len(found) < min(_MOST * rounds, spare - 8, count + 4):
        # Nothing can be said of a round that alone determines a coefficient.
        known = free > 0.02 * whole
        sizes = np.abs(misses) * (known / np.sqrt(np.where(known, free, 1.0)))[:, None]
        scales = _deviation(sizes[known][:: max(1, rounds // 5000)]) + floor
        t, arm = map(int, np.unravel_index((sizes / scales).argmax(), sizes.shape))
        # One arm's rounds may all be noisier.
        alike = (played[:, j] & known for j in np.flatnonzero(played[t]))
        scale = max([scales[arm], *(_deviation(sizes[x, arm]) for x in alike if x.sum() >= 12)])
        found[t] = arm
        if sizes[t, arm] > scale * max(_FAR, -stdtrit(0.45 * (spare - len(found)), 0.005 / y.size)):
            count = len(found)
        if count >= _ONE_BY_ONE:
            far = np.flatnonzero((sizes / scales).max(axis=1) > _FAR * scale / scales[arm])
            found |= {t: int((sizes[t] / scales).argmax()) for t in far.tolist()}
            return dict(sorted(found.items()))
        unit = spectrum.whiten(np.eye(rounds, 1, -t))
        column = spectrum.whiten(rest(span, unit))[:, 0] - gone @ gone[t]
        column /= np.sqrt(column[t])
        misses, free = misses - np.outer(column, misses[t] / column[t]), free - column**2
        free[t], gone = 0.0, np.column_stack([gone, column])
    return dict(sorted(list(found.items())[:count]))


def come_with_plays(rounds: list[int], played: Flags) -> bool:
    """Whether so many fall in one arm's rounds that they are its effect, like large orders."""
    chances = bdtrc(played[rounds].sum(axis=0) - 1, len(rounds), played.mean(axis=0))
    return bool(len(rounds) > 2 and chances.min() * chances.size < 0.005)
