"""Whether a graph fitted by least squares is right: Sargan's test, on the learner's factor.

If all noise is in the equations, what they leave is unrelated to the rewards. Measurement noise,
shared noise and noise in a cycle bias the weights, and then it is not. Nor is it where an arm's
reward has another unit than its y, which that arm's own equation shows.
"""

import math

from ..graph.sparse import row_of
from ..runtime.arrays import TINY, Floats
from ..runtime.jit import entry, kernel
from ..runtime.vectors import clear, dot, mix_rows, set_scaled
from ..statistics.streaming import settle
from .learner import Learner

#: A reward may have a unit of its own if its gain is this many times off, or could well be.
_ANOTHER_UNIT = 3.0


@kernel
def _add_squares(learner: Learner, first: int, last: int, out: Floats) -> None:
    """Add the squares of what each arm's equation leaves in these rows of the factor."""
    graph, factor, n = learner.graph, learner.stats.factor, learner.graph.sizes.size
    y, width, units = learner.work.basis, min(n, 32), learner.units
    while first < last:
        left = learner.work.residual[: min(width, last - first)]
        for arm in range(n):
            for t in range(left.size):
                y[arm, t] = factor[first + t, n + 2 + arm]
        for arm in range(n):
            parents, weights = row_of(graph, arm)
            mix_rows(left, y, parents[: graph.sizes[arm]], weights)
            for t in range(left.size):
                z = factor[first + t, 1 + arm]
                left[t] += graph.gains[arm] * z - y[arm, t]
                units.squares[arm] += z * z
                units.pulls[arm] -= z * left[t]
            out[arm] += dot(left, left, 0, left.size)
        first += width


@kernel
def _find_units(learner: Learner, residuals: Floats) -> None:
    """A gain is taken as 1 unless the rounds refute that, or are far from able to."""
    units, spare = learner.units, max(learner.stats.rounds - 2, 1)
    # As for an edge, noise lifts fewer than one of N² values to this t².
    bar = 4.0 * math.log(units.gains.size + 1.0)
    for arm in range(units.gains.size):
        square = units.squares[arm] + TINY
        step = units.pulls[arm] / square
        error = math.sqrt(max(residuals[arm] / square - step * step, 0.0) / spare)
        gain = learner.graph.gains[arm] + step
        is_refuted = (gain - 1.0) ** 2 > bar * error * error
        is_off = is_refuted and not 1.0 / _ANOTHER_UNIT < gain < _ANOTHER_UNIT
        if units.squares[arm] and (is_off or error > _ANOTHER_UNIT):
            # The edges were fitted for the earlier gain, and may be wrong for this one.
            units.gains[arm], units.errors[arm] = gain, max(error, min(abs(step), abs(gain)))
        else:
            units.gains[arm], units.errors[arm] = 1.0, 0.0


@entry
def sargan(learner: Learner) -> float:
    """Return the statistic in standard deviations, just after a solve with a baseline.

    It also finds the `units`.
    """
    if learner.spread:
        settle(learner.stats)
    factor, n = learner.stats.factor, learner.graph.sizes.size
    rounds, rank, total = learner.stats.rounds, 0, 0.0
    for i in range(1, n + 1):
        rank += factor[i, i] ** 2 > 1e-20 * learner.stats.energy[i]
    inside, whole = learner.work.step, learner.work.pull
    for sums in (whole, learner.units.squares, learner.units.pulls):
        clear(sums, 0, n)
    _add_squares(learner, 1, n + 1, whole)
    set_scaled(inside, 1.0, whole, 0, n)
    _add_squares(learner, n + 1, 2 * n + 2, whole)
    _find_units(learner, whole)
    for arm in range(n):
        total += inside[arm] / (whole[arm] + TINY)
    return float(rounds * total - n * rank) / math.sqrt(2.0 * n * max(rank, 1))
