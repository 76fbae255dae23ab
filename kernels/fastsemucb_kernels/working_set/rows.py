"""One row of the working set: its residual, its regression on its candidates, and its factor."""

import math

import numpy as np

from ..graph.sparse import Graph, row_of
from ..runtime.arrays import Floats, Ints
from ..runtime.jit import inline, kernel, rare
from ..runtime.vectors import add_scaled, clear, dot, set_scaled
from ..solver import selection
from ..solver.projected_coordinate_descent import NOISE, Row, descend, seed
from .rounds import column_of
from .state import Local, WorkingSet

#: A residual below this share of its y, or of the largest reward, is rounding.
EXACT = 1e-12
#: A row that starts again keeps its old factor at this scale, for what the buffer leaves open.
_FADED = 1e-6
#: Under noise, this many of the best proposals that are no edges yet stay candidates.
_SPARES = 3


@inline
def _touch(state: WorkingSet, column: int, count: int) -> int:
    """Add the column's rounds to the `count` that are listed. Returns their new number."""
    local, rows = state.local, column_of(state.rounds, column)[0]
    if not count:
        local.is_whole = rows.size == state.rounds.count
    for t in rows[: rows.size * (count < state.rounds.count)]:
        if not local.places[np.uint32(t)]:
            local.touched[count], local.places[np.uint32(t)] = t, count + 1
            count += 1
    return count


@inline
def _add_column(state: WorkingSet, column: int, scale: float, out: Floats) -> None:
    rows, values = column_of(state.rounds, column)
    if state.local.is_whole and rows.size == state.rounds.count:
        add_scaled(out, scale, values, 0, rows.size)
        return
    for k in range(rows.size):
        out[np.uint64(state.local.places[np.uint32(rows[k])] - 1)] += scale * values[k]


@inline
def _untouch(local: Local, count: int) -> None:
    for t in local.touched[:count]:
        local.places[t] = 0


@rare
def find_residual(state: WorkingSet, graph: Graph, arm: int) -> int:
    """Write what the arm's equation leaves of the buffer into `left`. Returns its length."""
    local, n, (parents, weights) = state.local, graph.sizes.size, row_of(graph, arm)
    count = _touch(state, n + arm, _touch(state, arm, 0))
    for m in range(graph.sizes[arm]):
        count = _touch(state, parents[m], count) if weights[m] else count
    clear(local.left, 0, count)
    _add_column(state, arm, 1.0, local.left)
    _add_column(state, n + arm, -graph.gains[arm], local.left)
    for m in range(graph.sizes[arm]):
        if weights[m]:
            _add_column(state, parents[m], -weights[m], local.left)
    _untouch(local, count)
    return count


@inline
def enlist(state: WorkingSet, column: int, guess: float) -> None:
    """Make a column a candidate of the row in hand, unless it is one."""
    local = state.local
    if state.is_member[column]:
        for m in range(local.count):
            local.guesses[m] = guess if local.members[m] == column else local.guesses[m]
    elif local.count == local.width:
        state.dense = True
    else:
        local.members[local.count], local.guesses[local.count] = column, guess
        local.count, state.is_member[column] = local.count + 1, True
        local.is_restarted |= state.has_past[column]


@rare
def open_row(state: WorkingSet, graph: Graph, arm: int) -> None:
    """List the candidates of the arm's factor, its own z for a gain, and its parents."""
    local, factors, (parents, weights) = state.local, state.factors, row_of(graph, arm)
    local.count = 0
    for m in range(factors.sizes[arm]):
        enlist(state, factors.members[factors.starts[arm] + m], 0.0)
    if state.gains:
        enlist(state, graph.sizes.size + arm, 0.0)
    local.is_restarted = False
    for m in range(graph.sizes[arm]):
        enlist(state, parents[m], weights[m])


@inline
def close_row(state: WorkingSet) -> None:
    for column in state.local.members[: state.local.count]:
        state.is_member[column] = False


@rare
def _decompose(state: WorkingSet, arm: int, n: int) -> bool:
    """Factor the candidates and the target, by modified Gram-Schmidt. Returns False without room.

    The rows of the old factor go on top of those of the buffer. Column c of the result is
    `problem.columns[c]`, and the target's is the last.
    """
    local, factors, k = state.local, state.factors, state.local.count
    problem, old = local.problem, factors.sizes[arm] + (factors.rooms[arm] > 0)
    count = _touch(state, n + arm, _touch(state, arm, 0))
    for column in local.members[:k]:
        count = _touch(state, column, count)
    height = old + count
    state.dense |= (k + 1) * height > local.space
    for c in range((k + 1) * (not state.dense)):
        out = local.matrix[c * height :]
        clear(out, 0, height)
        if old and (c == k or c < old - 1):
            own = old - 1 if c == k else c
            source = factors.numbers[factors.offsets[arm] + packed_before(own) :]
            set_scaled(out, _FADED if local.is_restarted else 1.0, source, 0, own + 1)
        _add_column(state, local.members[c] if c < k else arm, 1.0, out[old:])
        if c == k:
            _add_column(state, n + arm, -1.0, out[old:])
        problem.norms[c] = math.sqrt(dot(out, out, 0, height))
        for j in range(c):
            unit = local.matrix[j * height :]
            problem.columns[c, j] = dot(unit, out, 0, height)
            add_scaled(out, -problem.columns[c, j], unit, 0, height)
        length = math.sqrt(dot(out, out, 0, height))
        problem.columns[c, c] = length = length if length > NOISE * problem.norms[c] else 0.0
        set_scaled(out, 1.0 / length if length else 0.0, out, 0, height)
    _untouch(local, count)
    return not state.dense


@inline
def packed_before(column: int) -> int:
    """Return where a column starts in a packed triangle."""
    return column * (column + 1) // 2


@kernel
def _descend(state: WorkingSet, n: int, level: float, rounds: int) -> tuple[int, bool]:
    """Choose the support and its weights. Returns its size, and whether the descent converged."""
    local, count = state.local, state.local.count
    problem, work, k = local.problem, local.work, 0
    bar = selection.entry_bar(problem, count, level, rounds - count)
    row, support = Row(count, count, False, state.signed, bar), work.support()
    set_scaled(work.orthogonal, 1.0, problem.targets[count], 0, count)
    for j in range(count):
        work.threshold[j], work.barred[j], work.exempt[j] = 0.0, False, False
    # A gain is free of any bound, so it goes in first and stays.
    for is_gain in (True, False):
        for j in range(count):
            is_next = local.members[j] >= n if is_gain else local.guesses[j] != 0.0
            if is_next and seed(problem, row, support, work, j, k):
                work.weights[k], work.signs[j] = local.guesses[j], np.sign(local.guesses[j])
                k += 1
    k, converged, _ = descend(problem, row, support, work, k, state.max_iter)
    return selection.prune(problem, row, work, k, level, rounds, math.inf), converged


@kernel
def _reserve(state: WorkingSet, graph: Graph, arm: int, size: int) -> bool:
    """Find room for so many parents. Returns False if there is none."""
    if size > state.rooms[arm]:
        room = min(size + size // 2 + 1, state.local.width)
        state.dense |= graph.used + room > graph.room
        if not state.dense:
            graph.starts[arm], graph.used, state.rooms[arm] = graph.used, graph.used + room, room
    return not state.dense


@kernel
def _store(state: WorkingSet, graph: Graph, arm: int, k: int, spares: int) -> None:
    """Write the support into the graph, and the first of the last `spares` with a weight of 0."""
    local, work, n = state.local, state.local.work, graph.sizes.size
    clear(local.guesses, 0, local.count)
    for m in range(k):
        local.guesses[work.members[m]] = work.weights[m]
    if not _reserve(state, graph, arm, min(k + min(spares, _SPARES), local.count)):
        return
    (parents, weights), size, graph.gains[arm] = row_of(graph, arm), 0, 1.0
    for j in range(local.count):
        column, weight = local.members[j], local.guesses[j]
        if column >= n:
            graph.gains[arm] += weight
        elif weight or (0 <= j - (local.count - spares) < _SPARES and not state.has_past[column]):
            parents[size], weights[size], size = column, weight, size + 1
    graph.sizes[arm] = size


@rare
def fit_row(
    state: WorkingSet, graph: Graph, arm: int, new: int, level: float, rounds: int, unit: float
) -> bool:
    """Solve the open row, and close it. Returns whether one of its last `new` candidates stays."""
    local, n, count = state.local, graph.sizes.size, state.local.count
    problem, work = local.problem, local.work
    close_row(state)
    if not _decompose(state, arm, n):
        return False
    set_scaled(problem.targets[count], 1.0, problem.columns[count], 0, count)
    problem.leftover[count] = problem.columns[count, count] ** 2
    scale = max(problem.norms[count], math.sqrt(state.rounds.squares[arm]), unit)
    problem.norms[count] = problem.norms[problem.order.size + count] = scale
    floor = (EXACT * scale) ** 2
    rounds -= state.folded_at if local.is_restarted else state.factors.since[arm]
    k, state.converged[arm] = _descend(state, n, level * (problem.leftover[count] > floor), rounds)
    left = problem.leftover[count] + dot(work.orthogonal, work.orthogonal, 0, count)
    is_noisy, state.variances[arm] = left > floor, left * (left > floor) / max(rounds - k, 1)
    state.noisy += is_noisy - state.is_noisy[arm]
    state.is_noisy[arm], state.is_refitted[arm] = is_noisy, True
    is_improved = False
    for m in range(k):
        is_improved |= work.members[m] >= count - new
    _store(state, graph, arm, k, new * is_noisy)
    return is_improved


@rare
def fold_row(state: WorkingSet, graph: Graph, arm: int, faint: Ints) -> None:
    """Make the factor of the arm's candidates cover the buffer too.

    The `faint` causes join it as if their past were zero. That leaves the other weights as they
    were, with a bias that fades as the rounds grow.
    """
    local, factors = state.local, state.factors
    open_row(state, graph, arm)
    is_restarted = local.is_restarted
    for cause in faint:
        enlist(state, cause, 0.0)
    local.is_restarted = is_restarted
    close_row(state)
    count = local.count
    if not _decompose(state, arm, graph.sizes.size):
        return
    if count > factors.rooms[arm] or not factors.rooms[arm]:
        room = min(count + count // 4 + 1, local.width)
        size = packed_before(room + 1)
        state.dense |= (
            factors.listed + room > factors.room or factors.written + size > factors.space
        )
        if state.dense:
            return
        factors.starts[arm], factors.offsets[arm] = factors.listed, factors.written
        factors.listed, factors.written = factors.listed + room, factors.written + size
        factors.rooms[arm] = room
    for c in range(count + 1):
        out = factors.numbers[factors.offsets[arm] + packed_before(c) :]
        set_scaled(out, 1.0, local.problem.columns[c], 0, c + 1)
    for c in range(count):
        factors.members[factors.starts[arm] + c] = local.members[c]
    factors.sizes[arm], state.is_refitted[arm] = count, False
    factors.since[arm] = state.folded_at if local.is_restarted else factors.since[arm]
