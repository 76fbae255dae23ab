"""Whether a graph fitted by least squares is right: Sargan's test, on the learner's factor.

If all noise is in the equations, what they leave is unrelated to the rewards. Measurement noise,
shared noise and noise in a cycle bias the weights, and then it is not. Nor is it where an arm's
reward has another unit than its y, which that arm's own equation shows.
"""

import math

from ..graph.sparse import row_of
from ..runtime.arrays import TINY, Floats
from ..runtime.fields import N, array, scratch
from ..runtime.jit import entry, kernel
from ..runtime.state import State
from ..runtime.vectors import clear, dot, mix_rows, set_scaled
from ..statistics.streaming import settle
from .learner import Learner

#: A reward may have a unit of its own if its gain is this many times off, or could well be.
_ANOTHER_UNIT = 3.0


class Units(State):
    """Each reward enters its arm's y with this factor beyond the graph's, within this error."""

    gains: Floats = array(N, start=1.0, known=True)
    errors: Floats = array(N, known=True)
    #: These are Σ z² and Σ z·residual of each arm.
    squares: Floats = scratch(N)
    pulls: Floats = scratch(N)


@kernel
def _add_squares(learner: Learner, units: Units, first: int, last: int, out: Floats) -> None:
    """Add the squares of what each arm's equation leaves in these rows of the factor."""
    graph, factor, n = learner.graph, learner.stats.factor, learner.graph.sizes.size
    y, width = learner.work.basis, min(n, 32)
    while first < last:
        left = learner.work.residual[: min(width, last - first)]
        for arm in range(n):
            for t in range(left.size):
                y[arm, t] = factor[first + t, n + 2 + arm]
        for arm in range(n):
            parents, weights = row_of(graph, arm)
            mix_rows(left, y, parents[: graph.sizes[arm]], weights)
            for t in range(left.size):
                own = graph.gains[arm] * factor[first + t, 1 + arm]
                left[t] += own - y[arm, t]
                units.squares[arm] += own * own
                units.pulls[arm] -= own * left[t]
            out[arm] += dot(left, left, 0, left.size)
        first += width


@kernel
def _find_units(units: Units, residuals: Floats, rounds: int, level: float) -> None:
    """A gain is taken as 1 unless the rounds refute that, or are far from able to."""
    for arm in range(residuals.size):
        square = units.squares[arm] + TINY
        excess = units.pulls[arm] / square
        error = math.sqrt(max(residuals[arm] / square - excess * excess, 0.0) / max(rounds - 2, 1))
        gain = 1.0 + excess
        is_off = not 1.0 / _ANOTHER_UNIT < gain < _ANOTHER_UNIT and excess**2 > level * error**2
        if units.squares[arm] and (is_off or error > _ANOTHER_UNIT):
            # The edges were fitted without that gain, and may be wrong for it.
            units.gains[arm], units.errors[arm] = gain, max(error, 0.5 * abs(gain))
        else:
            units.gains[arm], units.errors[arm] = 1.0, 0.0


@entry
def sargan(learner: Learner, units: Units) -> float:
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
    for sums in (whole, units.squares, units.pulls):
        clear(sums, 0, n)
    _add_squares(learner, units, 1, n + 1, whole)
    set_scaled(inside, 1.0, whole, 0, n)
    _add_squares(learner, units, n + 1, 2 * n + 2, whole)
    _find_units(units, whole[:n], rounds, learner.level)
    for arm in range(n):
        total += inside[arm] / (whole[arm] + TINY)
    return float(rounds * total - n * rank) / math.sqrt(2.0 * n * max(rank, 1))
