"""Whether the level of a log's y moves, and how."""

from typing import Any, NamedTuple

import numpy as np
from scipy.fft import dct

from fastsemucb_kernels.runtime.arrays import Floats

from .series import Spectrum, basis, rest, spectra

#: What a trend or a spectrum must gain in −2 log likelihood. Noise does so in one log of 200.
_CHARGE = 9.0
_MOST_TERMS = 5


class Level(NamedTuple):
    #: (rounds, k): a trend and steps.
    terms: Floats
    spectrum: Spectrum

    @property
    def moves(self) -> bool:
        return bool(self.terms.size or self.spectrum.memory == 1.0)


def at_rest(rounds: int) -> Level:
    return Level(np.zeros((rounds, 0)), Spectrum())


def _clearest(design: Floats, y: Floats) -> tuple[Floats, float]:
    """The series that shows most memory, Σy or one arm's y, and a charge for having chosen it."""
    series = np.column_stack([y.sum(axis=1), y])
    misses = rest(basis(design), series)
    # What is left of a y without noise is rounding.
    noisy = misses.std(axis=0) > 1e-7 * np.abs(series).max(axis=0)
    powers = np.square(dct(misses[:, noisy], axis=0, norm="ortho")[1:])
    powers /= powers.sum(axis=0)
    gains = np.zeros(series.shape[1])
    for spectrum in spectra(len(y)):
        weights = spectrum.weights(len(y))[1:]
        cost = np.log(weights**2 @ powers) - 2 * np.log(weights).mean()
        gains[noisy] = np.maximum(gains[noisy], -cost * len(y))
    charges = np.append(0.0, np.full(y.shape[1], 2 * np.log(max(noisy[1:].sum(), 1)) + 2))
    best = int(np.argmax(gains - charges))
    return series[:, best], float(charges[best])


def _best_spectrum(design: Floats, target: Floats, charge: float) -> tuple[float, Spectrum]:
    """By restricted maximum likelihood. Returns its cost too, less that of white noise."""
    span = basis(design)
    columns = dct(np.column_stack([span, rest(span, target)]), axis=0, norm="ortho")
    spare, floor = len(target) - span.shape[1], 1e-20 * (target @ target)

    def cost(spectrum: Spectrum) -> float:
        weights = spectrum.weights(len(target))
        sizes = np.square(np.diag(np.linalg.qr(columns * weights[:, None], mode="r")))
        volume = np.log(sizes[:-1]).sum() - 2 * np.log(weights).sum()
        return float(spare * np.log(sizes[-1] + floor) + volume + charge * bool(spectrum.size))

    def rough(spectrum: Spectrum) -> float:
        weights = spectrum.weights(len(target))
        left = np.square(columns[:, -1] * weights).sum()
        return float(np.log(left + floor) - 2 * np.log(weights).mean())

    # In a long log the coefficients hardly depend on the spectrum, so a few candidates will do.
    candidates = sorted(spectra(len(target)), key=rough)[: 4 if columns.size > 10**5 else None]
    best = min([Spectrum(), *candidates], key=cost)
    return cost(best) - cost(Spectrum()), best


def _likeliest_steps(residual: Floats) -> set[int]:
    """The rounds at which the sum so far, and the change from the last, stand out most."""
    before = np.arange(3, len(residual) - 2)
    shifts = np.abs(residual.cumsum()[before - 1]) / np.sqrt(before * (len(residual) - before))
    jumps = np.abs(residual[before] - residual[before - 1])
    return {int(before[shifts.argmax()]), int(before[jumps.argmax()])}


def find_level(design: Floats, y: Floats) -> Level:
    """Add a trend or a step for as long as that is likelier. A spectrum takes the rest."""
    (target, charge), rounds = _clearest(design, y), len(y)
    time, floor = np.arange(rounds), 1e-20 * (target @ target)
    if not floor:
        return at_rest(rounds)
    spare = rounds - basis(design).shape[1] - 1

    def judged(terms: Floats, paid: float) -> tuple[float, float, Level]:
        wider = np.column_stack([design, terms])
        cost, spectrum = _best_spectrum(wider, target, _CHARGE + charge)
        white = spare * np.log(np.square(rest(basis(wider), target)).sum() + floor)
        return cost + white + paid, paid, Level(terms, spectrum)

    best = judged(at_rest(rounds).terms, 0.0)
    while (terms := best[2].terms).shape[1] < _MOST_TERMS:
        residual = rest(basis(np.column_stack([design, terms])), target)
        offers: list[tuple[Any, float]] = [(time / rounds, _CHARGE)]
        offers += [(time >= t, _CHARGE + 2 * np.log(rounds)) for t in _likeliest_steps(residual)]
        trials = (
            judged(np.column_stack([terms, x]), best[1] + paid + charge) for x, paid in offers
        )
        if (found := min(trials, key=lambda x: x[0]))[0] >= best[0]:
            break
        best = found
    return best[2]
