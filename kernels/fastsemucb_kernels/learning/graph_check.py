"""Whether a graph fitted by least squares is right: Sargan's test, on the learner's factor.

If all noise is in the equations, what they leave is unrelated to the rewards. Measurement noise,
shared noise and noise in a cycle bias the weights, and then it is not.
"""

import math

from ..graph.sparse import row_of
from ..runtime.arrays import TINY, Floats
from ..runtime.jit import entry, kernel
from ..runtime.vectors import clear, dot, mix_rows, set_scaled
from ..statistics.streaming import settle
from .learner import Learner


@kernel
def _add_squares(learner: Learner, first: int, last: int, out: Floats) -> None:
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
                left[t] += graph.gains[arm] * factor[first + t, 1 + arm] - y[arm, t]
            out[arm] += dot(left, left, 0, left.size)
        first += width


@entry
def sargan(learner: Learner) -> float:
    """Return the statistic in standard deviations, just after a solve with a baseline."""
    if learner.spread:
        settle(learner.stats)
    factor, n = learner.stats.factor, learner.graph.sizes.size
    rounds, rank, total = learner.stats.rounds, 0, 0.0
    for i in range(1, n + 1):
        rank += factor[i, i] ** 2 > 1e-20 * learner.stats.energy[i]
    inside, whole = learner.work.step, learner.work.pull
    clear(whole, 0, n)
    _add_squares(learner, 1, n + 1, whole)
    set_scaled(inside, 1.0, whole, 0, n)
    _add_squares(learner, n + 1, 2 * n + 2, whole)
    for arm in range(n):
        total += inside[arm] / (whole[arm] + TINY)
    return float(rounds * total - n * rank) / math.sqrt(2.0 * n * max(rank, 1))
