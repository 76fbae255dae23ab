"""Folding the buffer into the rows' factors, and the sweep for edges that no one buffer shows.

Under noise an edge needs rounds in proportion to 1 / weight². So the gradients of some rows are
summed over many buffers. The sweep passes over all rows each time that the rounds about double.
"""

from ..graph.sparse import Graph
from ..runtime.jit import inline, kernel
from ..runtime.vectors import add_scaled, clear
from .proposals import by_sweep
from .rows import fold_row
from .state import LANES, WorkingSet


@inline
def _move_sweep_on(state: WorkingSet, rounds: int) -> None:
    """Start on the next rows, unless their share of the rounds would be less than two buffers."""
    sweep, n = state.sweep, state.z.size
    width = sweep.groups * LANES
    following = sweep.first + width * (sweep.until > 0)
    length = rounds // ((n + width - 1) // width)
    sweep.first, sweep.started = following * (following < n), 0
    sweep.until = (rounds + length) * (state.noisy > 0 and length >= 2 * state.room // n)
    clear(sweep.squares, 0, n)


@kernel
def fold(state: WorkingSet, graph: Graph, rounds: int) -> None:
    """Empty the buffer, which ends with this round, into the factors."""
    sweep, n, squares = state.sweep, graph.sizes.size, state.rounds.squares
    add_scaled(sweep.squares, 1.0, squares, 0, n)
    for batch in range((n + LANES - 1) // LANES):
        arms, group = graph.order[batch * LANES : (batch + 1) * LANES], batch - sweep.first // LANES
        is_swept = sweep.until > 0 and 0 <= group < sweep.groups
        if is_swept:
            by_sweep(state, graph, arms, group, rounds >= sweep.until)
        for lane in range(arms.size):
            arm, faint = arms[lane], state.proposals[lane, : state.found[lane] * is_swept]
            # A first play shows the arm's gain, even if that is the 1 which the row assumed.
            is_shown = state.gains and squares[n + arm] > 0.0 and not state.has_past[n + arm]
            if state.is_refitted[arm] or is_shown:
                fold_row(state, graph, arm, faint)
    if not state.dense:
        for column in range(state.has_past.size):
            state.has_past[column] |= squares[column] > 0.0
        state.rounds.count = state.rounds.size = 0
        state.folded_at, state.mixed = rounds, False
        if rounds >= sweep.until:
            _move_sweep_on(state, rounds)
