"""A solve of the working set: every row that the buffer refutes grows until nothing improves it."""

from ..graph.nilpotent_series import update_influence
from ..graph.sparse import Graph, row_of
from ..runtime.jit import inline, kernel, rare
from ..runtime.vectors import dot, sum_of
from .folding import fold
from .proposals import SLIGHT, by_gradient, by_rewards, is_like_noise, is_predictable
from .rounds import is_full, transpose
from .rows import EXACT, enlist, find_residual, fit_row, open_row
from .state import LANES, WorkingSet

#: A row that still finds new parents after so many proposals has not converged.
_MOST_PASSES = 100
#: With a mean influence above this, every y is mostly the noise of a few early arms. The gradient
#: then proposes those, and misses the parents.
_MOST_INFLUENCE = 300.0
#: A world is taken to be free of noise if rows that edges fit exactly are this share of the others,
#: or if those are no more than this share of all. Among counts, a few rows fit by chance.
_QUIET_SHARE = 0.1


@kernel
def _take_lane(
    state: WorkingSet, graph: Graph, arm: int, lane: int, level: float, rounds: int, unit: float
) -> bool:
    """Solve a row with a lane's proposals. Returns whether it is to be given more."""
    open_row(state, graph, arm)
    before = state.local.count
    for cause in state.proposals[lane, : state.found[lane]]:
        if not state.is_member[cause]:
            enlist(state, cause, 0.0)
    was_restarted, new = state.local.is_restarted, state.local.count - before
    is_improved = fit_row(state, graph, arm, new, level, rounds, unit)
    if was_restarted and not is_improved:
        # Proposals that came to nothing must not cost the row its past.
        open_row(state, graph, arm)
        fit_row(state, graph, arm, 0, level, rounds, unit)
    return is_improved and state.is_noisy[arm] and not state.dense


@kernel
def _list_noisy(state: WorkingSet, graph: Graph) -> int:
    count = 0
    for arm in graph.order:
        if state.is_noisy[arm]:
            state.active[count], count = arm, count + 1
    return count


@inline
def _keep_active(state: WorkingSet, count: int) -> int:
    """Keep those of the first `count` active rows that still do not fit. Returns how many."""
    kept = 0
    for arm in state.active[:count]:
        state.active[kept], kept = arm, kept + state.is_noisy[arm]
    return kept


@kernel
def _is_dense(state: WorkingSet, graph: Graph) -> bool:
    """Return whether a factor that all rows share would be smaller, or is needed under noise."""
    n, work, is_quiet = graph.sizes.size, 0.0, _has_exact_edges(state, graph)
    for arm in range(n):
        size = 0
        for weight in row_of(graph, arm)[1][: graph.sizes[arm]]:
            size += weight != 0.0
        # Without noise, the parents of a row that does not fit may only show a wrong model.
        work += size * size * (not (is_quiet and state.is_noisy[arm]))
    if state.ordered and 2 * state.noisy > n and not is_quiet:
        update_influence(graph)
        if sum_of(graph.influence) > _MOST_INFLUENCE * n:
            return True
    return work > float(n) * n


@rare
def _grow(
    state: WorkingSet,
    graph: Graph,
    count: int,
    level: float,
    may_restart: bool,
    rounds: int,
    unit: float,
) -> None:
    """Give proposals to each of so many active rows, until it fits exactly or takes none."""
    # Only noise gives every arm of an acyclic graph a y in every round, and it hides what z shows.
    is_noise = state.acyclic and state.rounds.size > state.rounds.count * graph.sizes.size
    is_noise &= not (state.is_quiet and state.folded_at)
    # Under noise an effect explains its cause too, and only a shared factor can order them.
    state.dense |= is_noise and not (state.takes_noise and state.ordered)
    for arm in state.active[: count * (not is_noise)]:
        for _ in range(_MOST_PASSES):
            by_rewards(state, graph, arm, may_restart)
            if not _take_lane(state, graph, arm, 0, level, rounds, unit):
                break
    active, count = state.active, _keep_active(state, count)
    for _ in range(_MOST_PASSES):
        state.dense |= count > 0 and _is_dense(state, graph)
        before, count = count * (not state.dense), 0
        for group in range((before + LANES - 1) // LANES):
            arms = active[group * LANES : min(before, (group + 1) * LANES)]
            by_gradient(state, graph, arms, may_restart)
            for lane in range(arms.size):
                if _take_lane(state, graph, arms[lane], lane, level, rounds, unit):
                    active[count], count = arms[lane], count + 1
    for arm in active[:count]:
        state.converged[arm] = False


@kernel
def _refit_noisy(state: WorkingSet, graph: Graph, rounds: int, unit: float) -> None:
    for arm in state.active[: _list_noisy(state, graph)]:
        open_row(state, graph, arm)
        spares = state.local.count - state.factors.sizes[arm]
        fit_row(state, graph, arm, spares * (not state.folded_at), state.level, rounds, unit)


@kernel
def _has_exact_edges(state: WorkingSet, graph: Graph) -> bool:
    """Return whether enough rows fit exactly to show a world without noise."""
    count = 0
    for arm in range(graph.sizes.size):
        count += graph.sizes[arm] > 0 and not state.is_noisy[arm]
    return count > _QUIET_SHARE * state.noisy or state.noisy < _QUIET_SHARE * state.shown


@kernel
def _mark_refuted_rows(state: WorkingSet, graph: Graph, unit: float) -> None:
    for arm in range(graph.sizes.size):
        if not state.is_noisy[arm]:
            left, length = state.local.left, find_residual(state, graph, arm)
            square, scale = dot(left, left, 0, length), state.rounds.squares[arm] + unit * unit
            state.is_noisy[arm] = square > EXACT * EXACT * scale
            state.variances[arm] = square * state.is_noisy[arm] / max(state.rounds.count, 1)
            state.noisy += state.is_noisy[arm]


@rare
def _search(state: WorkingSet, graph: Graph, rounds: int, unit: float) -> None:
    # After a fold under noise, every candidate has a past.
    may_restart = not state.is_quiet and state.folded_at > 0
    _grow(state, graph, _list_noisy(state, graph), state.level, may_restart, rounds, unit)
    # The many parents of a hub each explain too little to stand out from the others.
    if state.noisy and _has_exact_edges(state, graph):
        count = 0
        for arm in state.active[: _list_noisy(state, graph)]:
            state.active[count], count = arm, count + (not is_like_noise(state, graph, arm, unit))
        _grow(state, graph, count, 0.0, False, rounds, unit)
        _refit_noisy(state, graph, rounds, unit)
    if state.noisy and state.folded_at and state.is_quiet:
        _grow(state, graph, _list_noisy(state, graph), state.level, True, rounds, unit)
    state.dense |= _is_dense(state, graph)
    state.next_search = 2 * rounds


@kernel
def _check_model(state: WorkingSet, graph: Graph, unit: float) -> None:
    """Where other rows fit exactly, a residual that is unlike noise refutes the model."""
    is_quiet = _has_exact_edges(state, graph)
    for arm in state.active[: _list_noisy(state, graph) * state.checks]:
        square = state.variances[arm] * state.rounds.count
        if square > SLIGHT * (state.rounds.squares[arm] + unit * unit) and not state.refuted:
            is_unlike = is_quiet and not is_like_noise(state, graph, arm, unit)
            state.refuted = is_unlike or is_predictable(state, graph, arm)


@inline
def is_closed(state: WorkingSet) -> bool:
    """Return whether each arm that has shown is identified, so that none can be a new parent."""
    return bool(state.span.rank >= state.shown)


@rare
def solve(state: WorkingSet, graph: Graph, rounds: int, unit: float) -> None:
    """Fit the graph's rows to so many rounds, in which no reward is larger than `unit`."""
    is_filled = is_full(state.rounds)
    # Later, what does not fit is a change of the world, which no other model would mend.
    state.checks &= rounds <= state.checked or not state.next_solve
    for p in range(graph.order.size):
        state.position[graph.order[p]], state.converged[p] = p, True
    transpose(state.rounds)
    _mark_refuted_rows(state, graph, unit)
    is_due = not state.folded_at or (is_filled and rounds >= state.next_search)
    is_searched = (state.is_quiet or is_due) and not state.mixed
    if is_searched:
        _search(state, graph, rounds, unit)
    else:
        _refit_noisy(state, graph, rounds, unit)
    state.dense |= state.noisy > 0 and not state.takes_noise
    if is_searched and not state.dense:
        _check_model(state, graph, unit)
    # Another learner may have to take the buffer over.
    is_wanted = state.dense or (state.refuted and state.checks)
    is_done = is_filled or state.mixed or (is_closed(state) and not state.noisy)
    if is_done and not is_wanted:
        for arm in range(graph.sizes.size * (is_searched and 2 * state.noisy > graph.sizes.size)):
            state.searched[arm] = max(state.searched[arm], state.rounds.squares[arm])
        fold(state, graph, rounds)
    # Without noise a solve waits only for as many rounds as make up for its pass over the arms.
    gap = rounds // 4 if state.noisy else graph.sizes.size // 256
    state.pending, state.next_solve, state.is_quiet = False, rounds + 1 + gap, not state.noisy
