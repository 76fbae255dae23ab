"""The graph estimate: line 6 of Algorithm 1, from streaming statistics.

A solve is `begin`, `solve_rows` and `end`. Python can share the middle step out among threads.
"""

import math

from ..graph.cycles import sort_causally, sum_cyclic_influence, update_cyclic_influence
from ..graph.nilpotent_series import update_influence
from ..graph.sparse import inflow
from ..runtime.arrays import TINY
from ..runtime.jit import entry, inline, kernel, rare
from ..runtime.vectors import dot
from ..solver.ordering import DONE, arrange, arrange_as_given, begin_arranging
from ..solver.problem import copy_factor, copy_scales
from ..statistics.streaming import NESTED, WHOLE, settle
from ..working_set import search
from .learner import CYCLIC, DAG, Learner
from .rows import can_catch_up, solve_rows

#: A solve that is spread out takes about this many rounds. Every round of the first is played
#: without a graph, so that one takes fewer, and so does each decomposition of a whole factor.
SHARES, FIRST_SHARES, ARRANGING_SHARES = 80, 16, 4


@rare
def prepare_whole(learner: Learner) -> None:
    """Arrange the regression, or if the solve is spread out take that a share further."""
    problem, work, factor = learner.problem, learner.pivoting, learner.stats.factor
    learn, cyclic = learner.structure == DAG, learner.structure == CYCLIC
    if not learner.stage:
        for p in range(problem.order.size):
            problem.order[p], work.given[p] = learner.graph.order[p], learner.units.gains[p]
        if not (learn or learner.gains or learner.spread):
            arrange_as_given(problem, learner.stats, work, cyclic, learner.projected)
            return
        begin_arranging(work, factor, learn, learner.projected)
    budget = 1.0 / ARRANGING_SHARES if learner.spread else math.inf
    arrange(problem, factor, work, learn, cyclic, learner.projected, budget)


@rare
def _set_levels(learner: Learner) -> None:
    """The factor's first row holds the means, and a level is what its equation leaves of them."""
    graph, first, means = learner.graph, learner.stats.factor[0], learner.extended.y
    n, unit = graph.order.size, 1.0 / first[0] if first[0] else 0.0
    for arm in range(n):
        means[arm] = unit * first[n + 2 + arm]
    for arm in range(n):
        own = graph.gains[arm] * unit * first[1 + arm]
        graph.levels[arm] = means[arm] - own - inflow(graph, arm, means)
    learner.offset = dot(graph.influence, graph.levels, 0, n)


@inline
def _conclude(learner: Learner) -> bool:
    graph, converged = learner.graph, True
    if learner.stats.order.size > graph.order.size:
        _set_levels(learner)
    for arm in range(graph.order.size):
        # Zero times an unseen arm's infinite bound would be NaN.
        influence = graph.influence[arm] * graph.gains[arm]
        graph.influence[arm] = influence if influence else TINY
        converged &= learner.report.converged[arm]
    if learner.rows == graph.order.size:
        learner.solved_at, learner.kept_at = (
            learner.target,
            learner.target if learner.keeping else -1,
        )
    learner.due = False
    learner.solves += 1
    learner.unconverged += not converged
    return converged


@inline
def _cost(learner: Learner, p: int) -> float:
    n = learner.graph.order.size if learner.structure == CYCLIC else p
    # Before the first solve no support is known, and noise can fill half of it.
    size = learner.graph.sizes[learner.problem.order[p]] if learner.solved_at >= 0 else n // 2
    return float((n + 16) * (n + size * size))


@rare
def _take_share(learner: Learner) -> None:
    """Set the next rows of a solve that is spread out: at least one, and about a share of it."""
    n, room = learner.graph.order.size, 0.0
    for p in range(n):
        room += _cost(learner, p) / (SHARES if learner.solved_at >= 0 else FIRST_SHARES)
    learner.first = learner.rows = learner.rows if learner.stage > 1 else 0
    while learner.rows < n and (
        learner.rows == learner.first or _cost(learner, learner.rows) < room
    ):
        room -= _cost(learner, learner.rows)
        learner.rows += 1


@rare
def _pause(learner: Learner) -> bool:
    """End this round's share. Returns False if it was the last, and the influence must follow."""
    if learner.rows == learner.graph.order.size and learner.stage:
        learner.stage = learner.first = 0
        return False
    # In a fixed order, old and new rows make a graph together, and the first rows matter most.
    if learner.stage and learner.stats.layout == NESTED:
        update_influence(learner.graph)
    learner.stage, learner.due = learner.stage + 1, False
    return True


@rare
def solve_sparsely(learner: Learner) -> bool:
    """Make a whole solve of a working set. Returns whether every row converged."""
    state, graph = learner.working_set, learner.graph
    search.solve(state, graph, learner.stats.rounds, learner.largest_reward)
    for arm in range(graph.sizes.size):
        learner.report.converged[arm] = state.converged[arm] or state.dense
    learner.selecting, learner.stats.exact = state.noisy > 0, state.noisy == 0
    learner.target, learner.damping = learner.stats.rounds, 1.0
    if state.ordered or sort_causally(graph, state.listed, state.active):
        update_influence(graph)
    else:
        learner.damping = sum_cyclic_influence(graph, state.sums)
        learner.unstable += learner.damping < 1.0
        state.dense |= state.acyclic and 2 * state.noisy > graph.sizes.size
        is_wrong = state.acyclic and search.is_closed(state) and not state.dense
        state.refuted |= state.checks and is_wrong
    return _conclude(learner)


@entry
def begin(learner: Learner) -> bool:
    """Set up the regression, or the next share of it. Returns whether rows are to be solved."""
    stats, problem = learner.stats, learner.problem
    if learner.stage and learner.pivoting.task != DONE:
        prepare_whole(learner)
        # It is still before its first rows.
        learner.stage = 0
        return False
    if learner.stage:
        _take_share(learner)
        return True
    if stats.layout == WHOLE:
        settle(stats)
        prepare_whole(learner)
    else:
        if not can_catch_up(learner):
            settle(stats)
            copy_factor(problem, stats.factor, learner.structure == CYCLIC, learner.rows)
        copy_scales(problem, stats)
    learner.selecting = learner.level > 0.0 and not stats.exact
    learner.target = stats.rounds
    return not learner.spread


@entry
def end(learner: Learner) -> bool:
    """Update the influence from the solved rows. Returns whether they all converged."""
    graph = learner.graph
    if learner.spread and _pause(learner):
        return True
    if learner.structure == CYCLIC:
        learner.damping = update_cyclic_influence(graph, learner.signed, learner.work.basis)
        learner.unstable += learner.damping < 1.0
    else:
        for p in range(graph.order.size):
            graph.order[p] = learner.problem.order[p]
        update_influence(graph)
    return _conclude(learner)


@kernel
def solve(learner: Learner) -> bool:
    """All of a solve on this thread, or its next share."""
    if learner.sparse:
        return solve_sparsely(learner)
    if begin(learner):
        solve_rows(learner, learner.work, 0, 1)
    return end(learner)
