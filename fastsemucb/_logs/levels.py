"""Whether the level of a log's y moves, and how."""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import dct

from fastsemucb_kernels.runtime.arrays import Floats

from .series import Spectrum, basis, residuals, rest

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


@functools.lru_cache(1)
def _candidates(rounds: int) -> tuple[list[Spectrum], Floats]:
    """The spectra that are tried, white noise first, and a row of weights for each."""
    spectra = [Spectrum()]
    spectra += [Spectrum(x, m) for m in (-0.5, 0.4, 0.65, 0.85) for x in (0.1, 0.5, 3.0, 100.0)]
    for order in (1, 2):
        sizes = np.geomspace((3 / rounds) ** (2 * order), 30.0, 14)
        spectra += [Spectrum(size, 1.0, order) for size in sizes.tolist()]
    return spectra, np.array([spectrum.weights(rounds) for spectrum in spectra])


def _rough_costs(weights: Floats, cosines: Floats) -> Floats:
    """Each spectrum's −2 log likelihood a round for each column, with no refit of the slopes."""
    squares = np.square(weights) @ np.square(cosines) + np.finfo(float).tiny
    return np.asarray(np.log(squares) - 2 * np.log(weights).mean(axis=1, keepdims=True))


def _clearest(design: Floats, y: Floats) -> tuple[Floats, float]:
    """The series that shows most memory, Σy or one arm's y, and a charge for having chosen it."""
    misses = residuals(basis(design), y)
    noisy, weights = np.asarray(misses.any(axis=0)), _candidates(len(y))[1]
    costs = _rough_costs(weights[:, 1:], dct(misses, axis=0, norm="ortho")[1:])
    gains = (costs[0] - costs.min(axis=0)) * len(y) * noisy
    charges = np.append(0.0, np.full(y.shape[1], 2 * np.log(max(noisy[1:].sum(), 1)) + 2))
    best = int(np.argmax(gains - charges))
    return y[:, best - 1] if best else y.sum(axis=1), float(charges[best])


def _best_spectrum(design: Floats, target: Floats, charge: float) -> tuple[float, Spectrum]:
    """The spectrum of most restricted likelihood, and its cost less that of white noise."""
    span, (spectra, weights) = basis(design), _candidates(len(target))
    columns = dct(np.column_stack([span, rest(span, target)]), axis=0, norm="ortho")
    spare, floor = len(target) - span.shape[1], 1e-20 * (target @ target)
    # In a long log the coefficients hardly depend on the spectrum, so a few candidates will do.
    ranked = 1 + _rough_costs(weights[1:], columns[:, -1:])[:, 0].argsort(kind="stable")
    tried = np.append(0, ranked[: 4 if columns.size > 10**5 else None])
    factors = (np.linalg.qr(columns * weights[k, :, None], mode="raw")[0] for k in tried)
    sizes = np.array([np.square(factor.diagonal()) for factor in factors])
    volumes = np.log(sizes[:, :-1]).sum(axis=1) - 2 * np.log(weights[tried]).sum(axis=1)
    costs = spare * np.log(sizes[:, -1] + floor) + volumes + charge * (tried > 0)
    return float(costs.min() - costs[0]), spectra[tried[costs.argmin()]]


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
