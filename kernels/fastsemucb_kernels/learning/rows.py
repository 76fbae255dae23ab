"""Solving the rows of the adjacency matrix. They are independent, so threads may share them out."""

import math

from ..graph.sparse import Graph, row_of
from ..runtime.arrays import TINY, Floats, Ints
from ..runtime.jit import entry, inline, kernel, rare
from ..runtime.vectors import add_scaled, dot, set_scaled
from ..solver import row_factors, selection
from ..solver.problem import Problem
from ..solver.projected_coordinate_descent import NOISE, Row, descend, seed
from ..solver.row_factors import RECENT
from ..solver.support import Support, Workspace, append
from .learner import CYCLIC, Learner, reward_unit


@inline
def can_catch_up(learner: Learner) -> bool:
    behind = learner.stats.rounds - learner.solved_at
    return bool(learner.keeping and 0 <= learner.solved_at == learner.kept_at and behind <= RECENT)


@kernel
def _guess(problem: Problem, graph: Graph, p: int, n: int, x: Floats) -> None:
    """Give row p the clearly positive least-squares weights. Overwrites x."""
    set_scaled(x, 1.0, problem.targets[p], 0, n)
    arm, count = problem.order[p], 0
    parents, weights = row_of(graph, arm)
    for j in range(n - 1, -1, -1):
        pivot = problem.columns[j, j]
        x[j] = x[j] / pivot if abs(pivot) > NOISE * problem.norms[j] else 0.0
        add_scaled(x, -x[j], problem.columns[j], 0, j)
    # No true weight is negative, so the negative ones show how large noise makes them.
    largest = noise = 0.0
    for j in range(n):
        largest, noise = max(largest, x[j]), max(noise, -x[j])
    for j in range(n):
        if j != p and x[j] > max(1e-3 * largest, noise):
            parents[count], weights[count] = problem.order[j], x[j]
            count += 1
    graph.sizes[arm] = count


@inline
def _gain_unit(problem: Problem, row: Row) -> float:
    """Brings z to the length of y, by which the solver judges this position. 0 if there is no z."""
    if not problem.own.size:
        return 0.0
    square = dot(problem.own[row.position], problem.own[row.position], 0, row.size)
    return float(problem.norms[row.position] / math.sqrt(square)) if square > TINY else 0.0


@kernel
def _start(problem: Problem, graph: Graph, row: Row, support: Support, work: Workspace) -> int:
    """Factor the row's present parents, as far as they are still candidates. Returns how many."""
    p, unit = row.position, _gain_unit(problem, row)
    arm, k = problem.order[p], 0
    if row.kept:
        row_factors.rebuild(support, problem, p, row.size)
    else:
        set_scaled(work.orthogonal, 1.0, problem.targets[p], 0, row.size)
    if unit:
        set_scaled(work.residual, unit, problem.own[p], 0, row.size)
        append(work, work.residual, row.size, p, k, row.size)
        work.threshold[p] = work.signs[p] = work.weights[k] = 0.0
        k += 1
    parents, weights = row_of(graph, arm)
    for m in range(graph.sizes[arm]):
        j = problem.position[parents[m]]
        is_candidate = j < row.size and work.threshold[j] < math.inf
        if is_candidate and seed(problem, row, support, work, j, k):
            work.weights[k] = weights[m]
            work.signs[j] = -1.0 if work.weights[k] < 0.0 else 1.0
            k += 1
    return k


@inline
def _store(learner: Learner, row: Row, members: Ints, weights: Floats, k: int) -> None:
    problem, graph = learner.problem, learner.graph
    arm, count = problem.order[row.position], 0
    (parents, stored), given = row_of(graph, arm), learner.pivoting.given
    graph.gains[arm] = given[arm] if given.size else 1.0
    for m in range(k):
        if members[m] == row.position:
            graph.gains[arm] = weights[m] * _gain_unit(problem, row)
        else:
            parents[count], stored[count] = problem.order[members[m]], weights[m]
            count += 1
    graph.sizes[arm] = count


@inline
def _set_penalties(learner: Learner, work: Workspace, row: Row, candidates: int) -> None:
    order, variation = learner.problem.order, learner.stats.variation
    arm, allowed = order[row.position], learner.allowed
    unit = reward_unit(learner) if learner.automatic else 1.0
    lam = 0.0 if learner.selecting else learner.lam * (unit * unit)
    for j in range(row.size):
        work.threshold[j] = 0.5 * lam if j < candidates else math.inf
        work.barred[j] = j == row.position
    if variation.size or allowed.size:
        for j in range(candidates):
            if variation.size:
                work.threshold[j] *= variation[arm, order[j]]
            if allowed.size and not allowed[arm, order[j]]:
                work.threshold[j] = math.inf


@inline
def _observations(learner: Learner) -> int:
    """Count the regression's observations, which under projection are one for each arm."""
    n = learner.graph.order.size
    return int(n if learner.projected else learner.target - (learner.stats.order.size - n))


@rare
def _entry_bar(learner: Learner, work: Workspace, p: int, size: int) -> float:
    """Return the descent's bar for row p, and exempt the candidates that a policy must keep.

    The edge of a parent with under half the noise of its effect shows mainly in the parent's plays,
    which would end if it were dropped.
    """
    problem, spare = learner.problem, _observations(learner) - size
    for j in range(size):
        is_earlier = learner.structure != CYCLIC and j < p
        theirs = problem.leftover[j] / max(spare + p - j, 1) if is_earlier else math.inf
        work.exempt[j] = learner.plays and 4.0 * theirs * spare < problem.leftover[p] and spare > 0
    return selection.entry_bar(problem, p, learner.level, spare)


@kernel
def _variance_outside(learner: Learner, work: Workspace, p: int, k: int) -> float:
    """Return the variance of what row p's equation leaves of y, outside the span of z."""
    factor, order, half = learner.stats.factor, learner.problem.order, learner.stats.order.size
    first, square = factor.shape[1] - order.size, 0.0
    for i in range(half, 2 * half):
        left = factor[i, first + order[p]]
        for m in range(k):
            if work.members[m] != p:
                left -= work.weights[m] * factor[i, first + order[work.members[m]]]
        square += left * left
    return square / max(learner.target - half, 1)


@rare
def _prune(learner: Learner, work: Workspace, p: int, size: int, k: int) -> int:
    row = Row(p, size, False, learner.signed, 0.0)
    # With few arms, only the part of y outside the projection can measure the noise.
    most = _variance_outside(learner, work, p, k) if learner.projected else math.inf
    return selection.prune(
        learner.problem, row, work, k, learner.level, _observations(learner), most
    )


@entry
def solve_rows(learner: Learner, work: Workspace, first: int, stride: int) -> None:
    """Solve the rows in hand at first, first + stride, …, unless they are done."""
    graph, kept = learner.graph, learner.kept
    problem, report = learner.problem, learner.report
    arms, rounds, catch_up = graph.order.size, learner.target, can_catch_up(learner)
    for p in range(learner.first + first, learner.rows, stride):
        if report.rounds[p] == rounds:
            continue
        arm, n = problem.order[p], arms if learner.structure == CYCLIC else p
        size = n + (problem.own.size > 0)
        bar = _entry_bar(learner, work, p, size) if learner.selecting else 0.0
        row = Row(p, size, learner.keeping, learner.signed, bar)
        support = row_factors.support_of(kept, p, n) if row.kept else work.support()
        _set_penalties(learner, work, row, n)
        if catch_up:
            for t in range(rounds - learner.solved_at):
                row_factors.add_row(support, kept.recent[t], kept.recent[t, arms + p], n, work.step)
            k = graph.sizes[arm]
            for m in range(k):
                work.weights[m] = row_of(graph, arm)[1][m]
                work.signs[support.members[m]] = -1.0 if work.weights[m] < 0.0 else 1.0
                work.barred[support.members[m]] = True
        else:
            if report.rounds[p] < 0:
                _guess(problem, graph, p, n, work.step)
            k = _start(problem, graph, row, support, work)
        k, report.converged[p], report.violation[p] = descend(
            problem, row, support, work, k, learner.max_iter
        )
        if learner.selecting:
            k = _prune(learner, work, p, size, k)
        _store(learner, row, support.members, work.weights, k)
        report.rounds[p] = rounds
