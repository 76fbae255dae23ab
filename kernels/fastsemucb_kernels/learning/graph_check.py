"""Whether a graph fitted by least squares is right: Sargan's test, on the learner's factor.

If all noise is in the equations, what they leave is unrelated to the rewards. Measurement noise,
shared noise and noise in a cycle bias the weights, and then it is not.
"""

import math

from ..graph.sparse import inflow
from ..runtime.arrays import TINY
from ..runtime.jit import entry
from .learner import Learner


@entry
def misfit(learner: Learner) -> float:
    """In standard deviations, just after a solve with a baseline."""
    graph, factor, n = learner.graph, learner.stats.factor, learner.graph.sizes.size
    rounds, rank, total = learner.stats.rounds, 0, 0.0
    for i in range(1, n + 1):
        rank += factor[i, i] ** 2 > 1e-20 * learner.stats.energy[i]
    for arm in range(n):
        inside = whole = 0.0
        for i in range(1, 2 * n + 2):
            own = factor[i, n + 2 + arm] - graph.gains[arm] * factor[i, 1 + arm]
            whole += (own - inflow(graph, arm, factor[i, n + 2 :])) ** 2
            inside = whole if i <= n else inside
        total += inside / (whole + TINY)
    return float(rounds * total - n * rank) / math.sqrt(2.0 * n * max(rank, 1))
