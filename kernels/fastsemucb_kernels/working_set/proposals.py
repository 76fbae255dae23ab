"""New candidates for a row: the arms whose y or z goes best with its residual in the buffer.

The y give the gradient of the objective, so a row that they cannot improve is solved. That costs a
pass over the whole buffer. The z are few, and without noise they point to the missing parents and
to their causes, at a cost that follows the residual.
"""

import math

import numpy as np

from ..graph.sparse import Graph, row_of
from ..runtime.arrays import Ints
from ..runtime.jit import inline, kernel, rare
from ..runtime.vectors import add_scaled, clear, dot, mix_rows, sum_of
from .rounds import column_of, start_of
from .rows import find_residual
from .state import LANES, PROPOSALS, WorkingSet

#: A row takes this many proposals at once, and half as many again as it has parents.
_LEAST = 4
#: The residuals of so many rounds stay in the nearest cache while so many columns pass over them.
_BLOCK, _TILE = 96, 8
#: A residual with less than this share of its y's squares may be the rounding of the feedback.
SLIGHT = 1e-4
#: Missing parents may well reach every round of a buffer that has fewer than this.
_SURE = 100


@inline
def _open_lane(state: WorkingSet, graph: Graph, lane: int, arm: int) -> None:
    # Under noise a pass is dear, and one that brings all the parents spares the next.
    least = 2 * _LEAST if state.local.is_whole and not state.folded_at else _LEAST
    state.wanted[lane] = min(least + graph.sizes[arm] // 2, PROPOSALS)
    state.found[lane], state.scores[lane, state.wanted[lane] - 1] = 0, 0.0


@kernel
def _offer(state: WorkingSet, graph: Graph, lane: int, arm: int, cause: int, score: float) -> None:
    """Rank a cause among the lane's proposals, if it may be a new parent of the arm."""
    if cause == arm or (state.ordered and state.position[cause] > state.position[arm]):
        return
    parents, weights = row_of(graph, arm)
    for m in range(graph.sizes[arm]):
        if parents[m] == cause and weights[m]:
            return
    proposals, scores = state.proposals[lane], state.scores[lane]
    place = state.found[lane] = min(state.found[lane] + 1, state.wanted[lane])
    while place > 1 and scores[place - 2] < score:
        proposals[place - 1], scores[place - 1] = proposals[place - 2], scores[place - 2]
        place -= 1
    proposals[place - 1], scores[place - 1] = cause, score


@inline
def _consider(
    state: WorkingSet, graph: Graph, lane: int, arm: int, cause: int, slope: float
) -> None:
    score = abs(slope) if state.signed else slope
    if score > state.scores[lane, state.wanted[lane] - 1]:
        _offer(state, graph, lane, arm, cause, score)


@kernel
def _sum_by_reward(state: WorkingSet, length: int) -> int:
    """Sum z·residual, and its square, for each arm that has any. Returns how many are `listed`."""
    rounds, local, n, count = state.rounds, state.local, state.z.size, 0
    for place in range(length):
        t, entry = local.touched[place], start_of(rounds, local.touched[place])
        while entry < rounds.ends[t] and rounds.columns[entry] >= n:
            cause = np.uint32(rounds.columns[entry] - n)
            term, entry = rounds.values[entry] * local.left[place], entry + 1
            if term * term and not state.sums[1, cause]:
                state.listed[count], count = cause, count + 1
            state.sums[0, cause] += term * (term * term > 0.0)
            state.sums[1, cause] += term * term
    return count


@rare
def by_rewards(state: WorkingSet, graph: Graph, arm: int, may_restart: bool) -> None:
    """Fill the first lane with proposals for this arm."""
    length = find_residual(state, graph, arm)
    _open_lane(state, graph, 0, arm)
    for cause in state.listed[: _sum_by_reward(state, length)]:
        if may_restart or not state.has_past[cause]:
            size = math.sqrt(state.rounds.squares[state.z.size + cause])
            _consider(state, graph, 0, arm, cause, state.sums[0, cause] / size)
        state.sums[0, cause] = state.sums[1, cause] = 0.0


@rare
def _find_gradients(state: WorkingSet, graph: Graph, arms: Ints, growth: float) -> int:
    """Open a lane for each of these arms, which are in the graph's order, and find its gradient.

    Returns how many causes are `listed`: those whose Σy² has had this `growth` since a search.
    """
    rounds, local, residuals = state.rounds, state.local, state.residuals
    for t in range(rounds.count):
        clear(residuals[t], 0, LANES)
    for lane in range(arms.size):
        for place in range(find_residual(state, graph, arms[lane])):
            residuals[local.touched[place], lane] = local.left[place]
        _open_lane(state, graph, lane, arms[lane])
    count = 0
    for cause in graph.order[
        : state.position[arms[arms.size - 1]] if state.ordered else state.z.size
    ]:
        clear(state.gradients[cause], 0, LANES)
        if rounds.squares[cause] > growth * state.searched[cause]:
            state.listed[count], count = cause, count + 1
    for tile in range((count + _TILE - 1) // _TILE):
        for block in range((rounds.count + _BLOCK - 1) // _BLOCK):
            _add_gradients(
                state, state.listed[_TILE * tile : min(_TILE * (tile + 1), count)], block
            )
    return count


@rare
def by_gradient(state: WorkingSet, graph: Graph, arms: Ints, may_restart: bool) -> None:
    """Fill a lane with proposals for each of these arms.

    An arm whose y is not much larger than in an earlier search would show nothing new.
    """
    for cause in state.listed[: _find_gradients(state, graph, arms, 2.0)]:
        if may_restart or not state.has_past[cause]:
            _consider_cause(state, graph, arms, cause)


@rare
def by_sweep(state: WorkingSet, graph: Graph, arms: Ints, group: int, is_ending: bool) -> None:
    """Add the buffer to one group of the sweep. At its end, fill a lane for each of these arms.

    A proposal needs half the t² of an edge, which about one arm in N reaches by chance.
    """
    sweep, sums = state.sweep, state.sweep.gradients[group]
    if group == sweep.started:
        clear(sums, 0, sums.size)
        sweep.started += 1
    for cause in state.listed[: _find_gradients(state, graph, arms, 0.0)]:
        add_scaled(sums[cause * LANES :], 1.0, state.gradients[cause], 0, LANES)
    for cause in range(state.z.size * is_ending):
        size = math.sqrt(sweep.squares[cause])
        for lane in range(arms.size):
            slope, variance = sums[cause * LANES + lane], state.variances[arms[lane]]
            if slope * slope > 0.5 * state.level * variance * size * size > 0.0:
                _consider(state, graph, lane, arms[lane], cause, slope / size)


@kernel
def _add_gradients(state: WorkingSet, causes: Ints, block: int) -> None:
    """Add one block of the rounds for each full column. A sparse one goes whole with the first."""
    for cause in causes:
        rows, values = column_of(state.rounds, cause)
        first, last = 0, rows.size * (block == 0)
        if rows.size == state.rounds.count:
            first, last = _BLOCK * block, _BLOCK * (block + 1)
        if last:
            mix_rows(state.inflows, state.residuals, rows[first:last], values[first:last])
            add_scaled(state.gradients[cause], 1.0, state.inflows, 0, LANES)


@kernel
def _consider_cause(state: WorkingSet, graph: Graph, arms: Ints, cause: int) -> None:
    """Score a cause by its y, or by what its own parents leave of that, whichever is higher.

    A y that is mostly its parents' goes with them, and they would hide it.
    """
    rounds, slopes, (parents, weights) = state.rounds, state.gradients[cause], row_of(graph, cause)
    mix_rows(state.inflows, state.gradients, parents[: graph.sizes[cause]], weights)
    own = state.variances[cause] * rounds.count + rounds.squares[state.z.size + cause]
    # The gradients of parents that were skipped are not known.
    own *= state.is_quiet or not state.folded_at
    scale, own_scale = 1.0 / math.sqrt(rounds.squares[cause]), 1.0 / math.sqrt(own) if own else 0.0
    for lane in range(arms.size):
        whole, new = scale * slopes[lane], own_scale * (slopes[lane] - state.inflows[lane])
        # Without a bound on the sign, the larger in size counts.
        is_new = abs(new) > abs(whole) if state.signed else new > whole > 0.0
        _consider(state, graph, lane, arms[lane], cause, new if is_new else whole)


@rare
def is_like_noise(state: WorkingSet, graph: Graph, arm: int, unit: float) -> bool:
    """Return whether the arm's residual has both signs, and is in every round or else slight.

    What missing parents leave is positive, or confined to the rounds that reach them.
    """
    left, square, lean = state.local.left[: find_residual(state, graph, arm)], 0.0, 0.0
    for value in left:
        square, lean = square + value * value, lean + value * abs(value)
    is_slight = square <= SLIGHT * (state.rounds.squares[arm] + unit * unit)
    return abs(lean) <= 0.5 * square and (is_slight or _SURE <= left.size == state.rounds.count)


@rare
def is_predictable(state: WorkingSet, graph: Graph, arm: int) -> bool:
    """Return whether the arm's residual is no noise: a constant, some z or one round explains it.

    Each sum is held against the sum of its terms' squares, so the noise need not be even.
    """
    left, bar = state.local.left[: find_residual(state, graph, arm)], 2.0 * state.level
    square = dot(left, left, 0, left.size)
    found = sum_of(left) ** 2 > bar * square
    for value in left[: left.size * (left.size > 10.0 * bar)]:
        found |= value * value > 0.5 * square
    for cause in state.listed[: _sum_by_reward(state, left.size)]:
        found |= state.sums[0, cause] ** 2 > bar * state.sums[1, cause]
        state.sums[0, cause] = state.sums[1, cause] = 0.0
    return bool(found)
