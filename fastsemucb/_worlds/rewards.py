"""The law of an arm's reward: a coin, or a normal truncated to [0, 1]."""

import functools
import math
from collections.abc import Callable

import numpy as np

from fastsemucb_kernels.graph.sizes import SCANNED_UP_TO
from fastsemucb_kernels.runtime.arrays import Floats


def truncated_mean(location: float, sigma: float) -> float:
    """The mean of a normal at this location, conditioned on [0, 1]."""
    if location > 0.5:
        return 1.0 - truncated_mean(1.0 - location, sigma)
    a, b = -location / sigma, (1.0 - location) / sigma
    if a > 25.0:
        # Far out the terms below underflow. This continued fraction is the tail's mean excess.
        fraction = a
        for k in range(12, 1, -1):
            fraction = a + k / fraction
        return sigma / fraction
    mass = math.erfc(a / math.sqrt(2)) - math.erfc(b / math.sqrt(2))
    heights = math.exp(-a * a / 2) - math.exp(-b * b / 2)
    return location + sigma * math.sqrt(2 / math.pi) * heights / mass


def location_for(mean: float, sigma: float) -> float:
    """The inverse of `truncated_mean`. A mean of 0 or 1 takes an infinite location.

    `quick_location` rounds otherwise, which could change the choices of a run with given means.
    """
    from scipy.optimize import brentq

    if mean > 0.5:
        return 1.0 - location_for(1.0 - mean, sigma)
    if mean < 1e-12:
        return -(sigma**2) / mean if mean else -math.inf
    low = -2 * sigma**2 / mean
    return float(brentq(lambda x: truncated_mean(x, sigma) - mean, low, 0.6, xtol=1e-15))


@functools.cache
def _quadrature() -> tuple[Floats, Floats]:
    """Finding the nodes wakes BLAS's threads, which then spin."""
    return np.polynomial.legendre.leggauss(64)


def truncated_shape(locations: Floats, sigma: float) -> tuple[Floats, Floats]:
    """The variance and the kurtosis at each location, by quadrature over where the mass lies."""
    # Each location has 64 nodes, so a million at once would take gigabytes.
    blocks = [_shape(locations[k : k + 512], sigma) for k in range(0, locations.size, 512)]
    variances, kurtoses = map(np.concatenate, zip(*blocks, strict=True))
    return variances, kurtoses


def _shape(locations: Floats, sigma: float) -> tuple[Floats, Floats]:
    near = np.maximum(np.minimum(locations, 1.0 - locations), -1e100)[:, None]
    # Far outside the range the law is exponential, with mean σ²/|location|.
    width = np.minimum(1.0, 40 * sigma**2 / np.maximum(-near, 1e-9))
    # A narrow law has all its mass within ten deviations.
    start = np.maximum(near - 10 * sigma, 0.0)
    width, near = np.minimum(width, np.maximum(near, 0.0) + 10 * sigma - start), near - start
    nodes, weights = _quadrature()
    nodes = (nodes + 1) / 2
    weights = weights * np.exp(width * nodes * (2 * near - width * nodes) / (2 * sigma**2))
    weights /= weights.sum(axis=1, keepdims=True)
    squares = np.square(nodes - (weights * nodes).sum(axis=1, keepdims=True))
    second, fourth = ((weights * x).sum(axis=1) for x in (squares, squares**2))
    return second * width[:, 0] ** 2 * np.isfinite(locations), fourth / second**2


def _log_normaliser(location: float, sigma: float) -> float:
    """ln ∫ exp((location·x − x²/2)/σ²) dx over [0, 1], less a constant."""
    if location > 0.5:
        return (location - 0.5) / sigma**2 + _log_normaliser(1.0 - location, sigma)
    a, b = -location / sigma, (1.0 - location) / sigma
    if a > 25.0:
        return -math.log(a + truncated_mean(location, sigma) / sigma)
    mass = math.erfc(a / math.sqrt(2)) - math.erfc(b / math.sqrt(2))
    return a * a / 2 + math.log(mass * math.sqrt(math.pi / 2))


@functools.lru_cache(2**12)
def quick_location(mean: float, sigma: float) -> float:
    """`location_for` by secants. Importing SciPy would take longer than a short run."""
    if mean > 0.5:
        return 1.0 - quick_location(1.0 - mean, sigma)
    before, now = mean, mean - sigma**2 / mean
    missed = 1.0 / truncated_mean(before, sigma) - 1.0 / mean
    # Rounding can keep the last digits from settling, and ten steps reach them.
    for _ in range(20):
        if (
            abs(miss := 1.0 / truncated_mean(now, sigma) - 1.0 / mean) <= 1e-12 / mean
            or miss == missed
        ):
            break
        before, now, missed = now, now - miss * (now - before) / (miss - missed), miss
    return now


def locations_for(
    means: Floats, sigma: float, solve: Callable[[float, float], float] = quick_location
) -> Floats:
    """Solve for each mean's location, or if they are very many interpolate, to about 1e-12."""
    if means.size <= SCANNED_UP_TO:
        return np.array([solve(x, sigma) for x in means.tolist()])
    from scipy.interpolate import CubicSpline

    # Without its pole at a mean of 0, the location is smooth.
    knots, near = np.linspace(0, 0.5, 2**12), np.minimum(means, 1.0 - means)
    smooth = [0.0, *(solve(x, sigma) + sigma**2 / x for x in knots[1:].tolist())]
    with np.errstate(divide="ignore", over="ignore"):
        found: Floats = CubicSpline(knots, smooth)(near) - sigma**2 / np.abs(near)
    return np.where(means > 0.5, 1.0 - found, found)


def divergence(law: str, sigma: float, mean: float, higher: float) -> float:
    """The Kullback–Leibler divergence from the law of one mean to that of a higher one, below 1."""
    step = higher - mean
    if law == "bernoulli":
        low = -mean * math.log1p(step / mean) if mean > 1e-300 else 0.0
        return low + (1.0 - mean) * math.log1p(step / (1.0 - higher))
    if mean < 1e-300:
        return math.inf
    own, other = quick_location(mean, sigma), quick_location(higher, sigma)
    tilt = (other - own) / sigma**2
    # Between close laws the terms cancel, and the divergence is half of its symmetric form.
    if tilt * step < 1e-8:
        return tilt * step / 2
    return _log_normaliser(other, sigma) - _log_normaliser(own, sigma) - tilt * mean
