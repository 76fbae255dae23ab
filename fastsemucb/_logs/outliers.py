"""The rounds of a log in which some y is far from what the other rounds imply.

A policy's `screening` must judge each round as it comes, by the earlier ones. Here every round is
judged by all the others, and with the log's controls, lags and moving level taken out.
"""

import numpy as np
from scipy.special import bdtrc

from fastsemucb_kernels.runtime.arrays import Flags, Floats

from .series import Spectrum, basis, quotient, rest

#: How often a clean log may lose a round, if its errors' tails are at most exponential.
_FALSE_ALARMS = 0.01
#: At most this share of the rounds can be outliers.
_MOST = 0.15
#: After this many, the rest that are far out go at once.
_ONE_BY_ONE = 30


def _resolutions(y: Floats) -> tuple[Floats, Flags]:
    """Each y's least step, which for counts is 1, and the rounds that can show its noise.

    A y that rests at one value between rare events shows nothing of their size while it rests.
    """
    steps, telling = np.zeros(y.shape[1]), np.ones(y.shape, bool)
    for arm, column in enumerate(y.T):
        values, counts = np.unique(column, return_counts=True)
        steps[arm] = np.diff(values).min() if values.size > 1 else 0.0
        if counts.max() > len(y) / 2:
            telling[:, arm] = column != values[counts.argmax()]
    spread = np.quantile(np.abs(y - np.median(y, axis=0)), 0.9, axis=0)
    return np.maximum(steps, 1e-5 * spread + 1e-9 * np.abs(y).mean(axis=0)), telling


def _limit(sizes: Floats, least: float, worth: float, chance: float, groups: Flags) -> float:
    """Return the size that a miss passes with this chance. Each of `sizes` is `worth` a round.

    The yardstick is Σx²/Σx: the size of the misses that matter, however rare, and twice the mean
    of exponential ones. The largest are left out of it if they are themselves far from the rest.
    It is at least `least`, and at least that of each group of rounds, which may all be noisier.
    """
    if not sizes.any():
        return np.inf
    order = np.argsort(sizes)
    rising, first = sizes[order], int((1 - _MOST) * sizes.size)
    sums, squares = rising.cumsum()[first:], np.square(rising).cumsum()[first:]
    scales = np.maximum(quotient(squares, sums), least)
    # An exponential error passes this many times the mean of `count` others with that chance.
    count = np.maximum(worth * quotient(np.square(sums), squares), 1.0)
    bars = 0.5 * count * np.expm1(-np.log(chance) / count)
    far = np.append(rising[first + 1 :] > (scales * bars)[:-1], True)
    cut = int(far.argmax())
    sound, inside = rising[: first + cut + 1], groups[order[: first + cut + 1]]
    own = quotient(np.square(sound) @ inside, sound @ inside)
    return float(bars[cut] * own.max(initial=scales[cut]))


def find_outliers(design: Floats, y: Floats, played: Flags, spectrum: Spectrum) -> dict[int, int]:
    """Map each outlying round to the arm that is furthest out in it.

    Rounds are left out one by one, the worst first, and all up to the last that is far out by
    then are outliers (Rosner, 1983). So several cannot mask each other.
    """
    rounds, span = len(y), basis(spectrum.whiten(design))
    spare, reach = rounds - span.shape[1], spectrum.whiten(span)
    misses = spectrum.whiten(rest(span, spectrum.whiten(y)))
    whole, varied = spectrum.precisions(rounds), np.ptp(y, axis=0) > 0
    free = whole - np.square(reach).sum(axis=1)
    (steps, telling), chance = _resolutions(y), _FALSE_ALARMS / rounds / max(int(varied.sum()), 1)
    least = steps * np.sqrt(whole.mean())
    found, count, gone = dict[int, int](), 0, np.zeros((rounds, 0))

    def measure() -> tuple[Floats, Flags]:
        # Nothing can be said of a round that alone determines a coefficient.
        known = free > 0.02 * whole
        sizes = quotient(np.abs(misses) * varied, np.sqrt(np.abs(free) * known)[:, None])
        return sizes, telling & known[:, None]

    def limit(arm: int, groups: Flags) -> float:
        rows, worth = usable[:, arm], (spare - len(found)) / (rounds - len(found))
        return _limit(sizes[rows, arm], least[arm], worth, chance, groups[rows])

    sizes, usable = measure()
    while len(found) < min(_MOST * rounds, spare - 8, count + 4) and sizes.any():
        usual = quotient((sizes * usable).sum(axis=0), usable.sum(axis=0)) + least
        t, arm = map(int, np.unravel_index(quotient(sizes, usual).argmax(), sizes.shape))
        found[t], size = arm, sizes[t, arm]
        unit = spectrum.whiten(np.eye(rounds, 1, -t))
        column = spectrum.whiten(rest(span, unit))[:, 0] - gone @ gone[t]
        column /= np.sqrt(free[t])
        misses, free = misses - np.outer(column, misses[t] / column[t]), free - column**2
        free[t], gone = 0.0, np.column_stack([gone, column])
        sizes, usable = measure()
        if size > limit(arm, played[:, played[t]]):
            count = len(found)
        if count >= _ONE_BY_ONE:
            ratios = quotient(sizes, np.array([limit(k, played) for k in range(y.shape[1])]))
            far = np.flatnonzero(ratios.max(axis=1) > 1).tolist()
            return dict(sorted((found | {t: int(ratios[t].argmax()) for t in far}).items()))
    return dict(sorted(list(found.items())[:count]))


def come_with_plays(rounds: list[int], played: Flags) -> bool:
    """Whether so many fall in one arm's rounds that they are its effect, like large orders."""
    chances = bdtrc(played[rounds].sum(axis=0) - 1, len(rounds), played.mean(axis=0))
    return bool(len(rounds) > 2 and chances.min() * chances.size < 0.005)
