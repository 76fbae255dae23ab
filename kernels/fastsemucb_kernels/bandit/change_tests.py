"""Sequential tests for a change in an arm's mean, and for a change in the graph."""

import math

from ..graph.sparse import Graph, residual
from ..runtime.arrays import Floats, Ints
from ..runtime.fields import (
    N,
    array,
    counter,
    part,
    scratch,
)
from ..runtime.jit import inline, kernel
from ..runtime.state import State
from ..runtime.vectors import clear
from .tally import Tally

#: A CUSUM of standardised values gives up this much a step, and fires at the threshold.
MEAN_SLACK, GRAPH_SLACK, THRESHOLD = 0.5, 1.25, 16.0
#: No one value counts for more than this many standard deviations.
CLIP = 8.0
#: Rounds that only measure the residual after a restart, and the memory of that measure.
WARM_UP, MEMORY = 50, 500


class Cusum(State):
    """Evidence that each arm's value has risen or fallen."""

    up: Floats = array(N, known="rise")
    down: Floats = array(N, known="fall")


class GraphTest(State):
    rounds: int = counter(known="residual_rounds")
    cusum: Cusum = part(known="residual_")
    mean_square: Floats = array(N, known="residual_square")  # of each equation's residual
    level: Floats = array(N, known="y_size")  # mean |y| of each arm
    z: Floats = scratch(N)


@inline
def _fires(cusum: Cusum, arm: int, value: float, slack: float) -> bool:
    value = min(max(value, -CLIP), CLIP)
    cusum.up[arm] = max(0.0, cusum.up[arm] + value - slack)
    cusum.down[arm] = max(0.0, cusum.down[arm] - value - slack)
    return bool(max(cusum.up[arm], cusum.down[arm]) > THRESHOLD)


@inline
def mean_changed(cusum: Cusum, tally: Tally, arm: int, reward: float, width: float) -> bool:
    """Test a reward against the arm's earlier ones."""
    count = tally.counts[arm]
    if count == 0:
        return False
    # The prior term stands in for a variance that few rewards cannot show.
    variance = (tally.scatter[arm] + 0.05 * width * width) / count * (1.0 + 1.0 / count)
    if not _fires(cusum, arm, (reward - tally.means[arm]) / math.sqrt(variance), MEAN_SLACK):
        return False
    cusum.up[arm] = cusum.down[arm] = 0.0
    return True


@kernel
def graph_changed(test: GraphTest, graph: Graph, arms: Ints, rewards: Floats, y: Floats) -> bool:
    """Test each equation's residual against its own recent size."""
    z, n = test.z, y.size
    clear(z, 0, n)
    for k in range(arms.size):
        z[arms[k]] = rewards[k]
    test.rounds += 1
    rate, changed = 1.0 / min(test.rounds, MEMORY), False
    for arm in range(n):
        miss = residual(graph, arm, z[arm], y)
        test.level[arm] += rate * (abs(y[arm]) - test.level[arm])
        if test.rounds > WARM_UP:
            # Without noise the residual is the penalty's bias, which is no change.
            floor = 1e-2 * (test.level[arm] + abs(y[arm]) + abs(z[arm])) + 1e-140
            deviation = math.sqrt(test.mean_square[arm]) + floor
            changed |= _fires(test.cusum, arm, miss / deviation, GRAPH_SLACK)
        test.mean_square[arm] += rate * (miss * miss - test.mean_square[arm])
    if changed:
        test.rounds = 0
        clear(test.cusum.up, 0, n)
        clear(test.cusum.down, 0, n)
    return changed
