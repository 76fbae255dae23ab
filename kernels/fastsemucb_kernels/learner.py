"""The graph estimate: line 6 of Algorithm 1, from streaming statistics.

A solve is `prepare`, then `solve_rows` for all rows, then `finish`. Rows are independent, so any
number of threads may share them out, each with its own workspace. The `dag` and `cyclic`
structures have entry points of their own, so that a run compiles only the one it uses.
"""

from typing import NamedTuple

import numpy as np

from .graph import Graph, new_graph, update_cyclic_influence, update_influence
from .regression import row_factors, solver
from .regression.ordering import Pivoting, learn_order, new_pivoting
from .regression.problem import Problem, copy_factor, copy_scales, new_problem
from .regression.row_factors import RECENT, RowFactors
from .regression.statistics import (
    CYCLIC,
    DAG,
    Statistics,
    add_exactly,
    add_round,
    count_round,
    forget,
    queue,
    settle,
)
from .regression.support import Support, Workspace, new_workspace
from .runtime.arrays import Flags, Floats, Ints, Record, floats, ints, record
from .runtime.jit import entry, inline, kernel
from .runtime.vectors import add_scaled, set_scaled


class Report(NamedTuple):
    """How each row's last solve ended, by position."""

    rounds: Ints  # rounds that it covered; −1 before the first
    converged: Flags
    violation: Floats


class Scratch(NamedTuple):
    problem: Problem
    work: Workspace
    pivoting: Pivoting


class Learner(NamedTuple):
    meta: Record
    stats: Statistics
    graph: Graph
    report: Report
    kept: RowFactors
    scratch: Scratch


def new_learner(stats: Statistics, lam: float, max_iter: int, keep_rows: bool) -> Learner:
    n, structure = stats.order.size, stats.meta["structure"][0]
    return Learner(
        record(
            lam=lam,
            max_iter=max_iter,
            due=False,
            solved_at=-1,
            solves=0,
            unconverged=0,
            unstable=0,
            damping=1.0,
        ),
        stats,
        new_graph(stats.order),
        Report(ints(n) - 1, np.ones(n, bool), floats(n)),
        row_factors.new_row_factors(n if keep_rows else 0, structure == CYCLIC),
        Scratch(new_problem(n), new_workspace(n), new_pivoting(n if structure == DAG else 0)),
    )


@kernel
def _observe_for_kept_rows(learner: Learner, arms: Ints, rewards: Floats, y: Floats) -> None:
    stats, n = learner.stats, y.size
    slot = stats.meta[0].rounds - learner.meta[0].solved_at
    count_round(stats, y)
    add_exactly(stats, arms, rewards, y)
    if slot < RECENT:
        for p in range(n):
            arm = stats.order[p]
            learner.kept.recent[slot, p] = y[arm]
            learner.kept.recent[slot, n + p] = y[arm] - stats.scratch.z[arm]


@inline
def observe(learner: Learner, arms: Ints, rewards: Floats, y: Floats) -> bool:
    """Take in one round. Returns whether earlier rounds explained it."""
    if learner.kept.members.size:
        _observe_for_kept_rows(learner, arms, rewards, y)
        return False
    return add_round(learner.stats, arms, rewards, y)


@entry
def observe_all(stats: Statistics, y: Floats, z: Floats, arms: Ints, rewards: Floats) -> None:
    """Take in the rows of y and z. Overwrites `arms` and `rewards`, of N elements each."""
    for t in range(y.shape[0]):
        count = 0
        for arm in range(y.shape[1]):
            if z[t, arm] != 0.0:
                arms[count], rewards[count] = arm, z[t, arm]
                count += 1
        add_round(stats, arms[:count], rewards[:count], y[t])


@entry
def observe_equivalent(stats: Statistics, y: Floats, z: Floats) -> None:
    """Take in rows that stand for other rounds, and count none."""
    for t in range(y.shape[0]):
        queue(stats, z[t], y[t])


@inline
def _can_catch_up(learner: Learner) -> bool:
    solved_at = learner.meta[0].solved_at
    behind = learner.stats.meta[0].rounds - solved_at
    return bool(learner.kept.members.size > 0 and solved_at >= 0 and behind <= RECENT)


@entry
def prepare(learner: Learner) -> None:
    stats, problem = learner.stats, learner.scratch.problem
    if not _can_catch_up(learner):
        settle(stats)
        copy_factor(problem, stats)
    copy_scales(problem, stats)


@entry
def prepare_dag(learner: Learner) -> None:
    settle(learner.stats)
    learn_order(learner.scratch.problem, learner.stats.factor, learner.scratch.pivoting)


@kernel
def _guess(problem: Problem, graph: Graph, p: int, n: int, x: Floats) -> None:
    """Give row p the clearly positive least-squares weights. Overwrites x."""
    set_scaled(x, 1.0, problem.targets[p], 0, n)
    arm, count = problem.order[p], 0
    for j in range(n - 1, -1, -1):
        pivot = problem.columns[j, j]
        x[j] = x[j] / pivot if abs(pivot) > solver.NOISE * problem.norms[j] else 0.0
        add_scaled(x, -x[j], problem.columns[j], 0, j)
    # No true weight is negative, so the negative ones show how large noise makes them.
    largest = noise = 0.0
    for j in range(n):
        largest, noise = max(largest, x[j]), max(noise, -x[j])
    for j in range(n):
        if j != p and x[j] > max(1e-3 * largest, noise):
            graph.parents[arm, count], graph.weights[arm, count] = problem.order[j], x[j]
            count += 1
    graph.sizes[arm] = count


@kernel
def _start(
    problem: Problem, graph: Graph, row: solver.Row, support: Support, work: Workspace
) -> int:
    """Factor the row's present parents, as far as they are still candidates. Returns how many."""
    arm, k = problem.order[row.position], 0
    if row.kept:
        row_factors.rebuild(support, problem, row.position, row.size)
    else:
        set_scaled(work.orthogonal, 1.0, problem.targets[row.position], 0, row.size)
    for m in range(graph.sizes[arm]):
        j = problem.position[graph.parents[arm, m]]
        if j < row.size and solver.seed(problem, row, support, work, j, k):
            work.weights[k] = graph.weights[arm, m]
            k += 1
    return k


@inline
def _store(
    problem: Problem, graph: Graph, arm: int, members: Ints, weights: Floats, k: int
) -> None:
    for m in range(k):
        graph.parents[arm, m], graph.weights[arm, m] = problem.order[members[m]], weights[m]
    graph.sizes[arm] = k


@entry
def solve_rows(learner: Learner, work: Workspace, first: int, stride: int) -> None:
    """Solve the rows at positions first, first + stride, …, unless they are up to date."""
    meta, stats, graph, kept = learner.meta[0], learner.stats, learner.graph, learner.kept
    problem, report = learner.scratch.problem, learner.report
    arms, rounds, catch_up = stats.order.size, stats.meta[0].rounds, _can_catch_up(learner)
    for p in range(first, arms, stride):
        if report.rounds[p] == rounds:
            continue
        arm, n = problem.order[p], arms if stats.meta[0].structure == CYCLIC else p
        row = solver.Row(p, n, kept.members.size > 0)
        support = work.support
        if row.kept:
            numbers = kept.triangles[kept.offsets[p] : kept.offsets[p + 1]]
            triangle = numbers.reshape((n, row_factors.padded(n)))
            support = Support(triangle, kept.projections[p], kept.members[p])
        for j in range(n):
            work.threshold[j] = 0.5 * meta.lam
            work.barred[j] = j == p
        for j in range(n if stats.variation.size else 0):
            work.threshold[j] *= stats.variation[arm, problem.order[j]]
        if catch_up:
            for t in range(rounds - meta.solved_at):
                row_factors.add_row(support, kept.recent[t], kept.recent[t, arms + p], n, work.step)
            k = graph.sizes[arm]
            for m in range(k):
                work.weights[m] = graph.weights[arm, m]
                work.barred[support.members[m]] = True
        else:
            if report.rounds[p] < 0:
                _guess(problem, graph, p, n, work.step)
            k = _start(problem, graph, row, support, work)
        k, report.converged[p], report.violation[p] = solver.descend(
            problem, row, support, work, k, meta.max_iter
        )
        _store(problem, graph, arm, support.members, work.weights, k)
        report.rounds[p] = rounds


@inline
def _conclude(learner: Learner) -> bool:
    meta, converged = learner.meta[0], True
    for p in range(learner.report.converged.size):
        converged &= learner.report.converged[p]
    meta.solved_at = learner.stats.meta[0].rounds
    meta.due = False
    meta.solves += 1
    meta.unconverged += not converged
    return converged


@entry
def finish(learner: Learner) -> bool:
    """Update the influence. Returns whether every row converged."""
    for p in range(learner.graph.order.size):
        learner.graph.order[p] = learner.scratch.problem.order[p]
    update_influence(learner.graph)
    return _conclude(learner)


@entry
def finish_cyclic(learner: Learner) -> bool:
    meta = learner.meta[0]
    meta.damping = update_cyclic_influence(learner.graph, learner.scratch.work.basis)
    meta.unstable += meta.damping < 1.0
    return _conclude(learner)


@kernel
def solve(learner: Learner) -> bool:
    structure = learner.stats.meta[0].structure
    if structure == DAG:
        prepare_dag(learner)
    else:
        prepare(learner)
    # Plain constants would compile a second copy of the solver, for those values.
    solve_rows(learner, learner.scratch.work, int(np.int64(0)), int(np.int64(1)))
    return finish_cyclic(learner) if structure == CYCLIC else finish(learner)


@kernel
def restart(learner: Learner) -> None:
    """Forget the feedback so far. The estimate stays until the next solve."""
    forget(learner.stats)
    learner.meta[0].solved_at = -1
    learner.meta[0].due = False
    for p in range(learner.report.rounds.size):
        learner.report.rounds[p] = -1
