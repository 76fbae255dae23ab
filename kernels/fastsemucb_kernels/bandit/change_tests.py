"""Sequential tests for a change in an arm's mean, and for a change in the graph."""

import math
from typing import NamedTuple

from ..graph.sparse import Graph, residual
from ..runtime.arrays import Floats, Ints, Record, floats, record
from ..runtime.jit import inline, kernel
from ..runtime.reference import by_reference
from ..runtime.vectors import clear
from .tally import Tally

#: A CUSUM of standardised values gives up this much a step, and fires at the threshold.
MEAN_SLACK, GRAPH_SLACK, THRESHOLD = 0.5, 1.25, 16.0
#: No one value counts for more than this many standard deviations.
CLIP = 8.0
#: Rounds that only measure the residual after a restart, and the memory of that measure.
WARM_UP, MEMORY = 50, 500


class Cusum(NamedTuple):
    """Evidence that each arm's value has risen or fallen."""

    up: Floats
    down: Floats


@by_reference
class GraphTest(NamedTuple):
    meta: Record
    cusum: Cusum
    mean_square: Floats  # of each equation's residual
    level: Floats  # mean |y| of each arm
    scratch: Floats


def new_cusum(n: int) -> Cusum:
    return Cusum(floats(n), floats(n))


def new_graph_test(n: int) -> GraphTest:
    return GraphTest(record(rounds=0), new_cusum(n), floats(n), floats(n), floats(n))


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
    meta, z, n = test.meta[0], test.scratch, y.size
    clear(z, 0, n)
    for k in range(arms.size):
        z[arms[k]] = rewards[k]
    meta.rounds += 1
    rate, changed = 1.0 / min(meta.rounds, MEMORY), False
    for arm in range(n):
        miss = residual(graph, arm, z[arm], y)
        test.level[arm] += rate * (abs(y[arm]) - test.level[arm])
        if meta.rounds > WARM_UP:
            # Without noise the residual is the penalty's bias, which is no change.
            floor = 1e-2 * (test.level[arm] + abs(y[arm]) + abs(z[arm])) + 1e-140
            deviation = math.sqrt(test.mean_square[arm]) + floor
            changed |= _fires(test.cusum, arm, miss / deviation, GRAPH_SLACK)
        test.mean_square[arm] += rate * (miss * miss - test.mean_square[arm])
    if changed:
        meta.rounds = 0
        clear(test.cusum.up, 0, n)
        clear(test.cusum.down, 0, n)
    return changed
