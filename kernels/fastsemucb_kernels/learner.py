"""The graph estimate: line 6 of Algorithm 1, from streaming statistics.

A solve is `prepare`, then `solve_rows` for all rows, then `finish`. Rows are independent, so any
number of threads may share them out, each with its own workspace. Whole factors and cycles have
entry points of their own, so that a run compiles only what it uses.

To the statistics a baseline is one more arm, the last, whose z and y are always 1.
"""

import math
from typing import NamedTuple

import numpy as np

from .graph import Graph, inflow, new_graph, update_cyclic_influence, update_influence
from .regression import row_factors, solver
from .regression.ordering import Pivoting, arrange, new_pivoting
from .regression.problem import Problem, copy_factor, copy_scales, new_problem
from .regression.row_factors import RECENT, RowFactors
from .regression.statistics import (
    NESTED,
    SQUARE,
    WHOLE,
    Statistics,
    add_exactly,
    add_round,
    count_round,
    forget,
    new_statistics,
    queue,
    settle,
)
from .regression.support import Support, Workspace, append, new_workspace
from .regression.witness import Witness, new_witness
from .runtime.arrays import TINY, Flags, Floats, Ints, Record, floats, ints, record
from .runtime.jit import entry, inline, kernel
from .runtime.vectors import add_scaled, dot, set_scaled

UPPER, CYCLIC, DAG = 0, 1, 2


class Model(NamedTuple):
    """What is fitted. `fit_graph` documents the fields."""

    order: Ints
    structure: int
    lam: float
    dtv: bool
    baseline: bool
    gains: bool
    signed: bool
    projected: bool
    allowed: Flags  # (N, N), or empty to allow all
    max_iter: int

    @property
    def layout(self) -> int:
        if self.structure == DAG or self.baseline or self.gains or self.projected:
            return WHOLE
        return SQUARE if self.structure == CYCLIC else NESTED


class Report(NamedTuple):
    """How each row's last solve ended, by position."""

    rounds: Ints  # rounds that it covered; −1 before the first
    converged: Flags
    violation: Floats


class Extended(NamedTuple):
    """A round with the baseline's arm added."""

    arms: Ints
    rewards: Floats
    y: Floats


class Scratch(NamedTuple):
    problem: Problem
    work: Workspace
    pivoting: Pivoting
    extended: Extended
    witness: Witness
    allowed: Flags


class Learner(NamedTuple):
    meta: Record
    stats: Statistics
    graph: Graph
    report: Report
    kept: RowFactors
    scratch: Scratch


def new_learner(model: Model, keep_rows: bool) -> Learner:
    n, whole = model.order.size, model.layout == WHOLE
    columns = np.roll(np.arange(n + model.baseline), model.baseline) if whole else model.order
    meta = record(
        structure=model.structure,
        signed=model.signed,
        projected=model.projected,
        lam=model.lam,
        max_iter=model.max_iter,
        due=False,
        solved_at=-1,
        solves=0,
        unconverged=0,
        unstable=0,
        damping=1.0,
        offset=0.0,  # Σy when nothing is played
    )
    scratch = Scratch(
        new_problem(n, model.gains),
        new_workspace(n + model.gains),
        new_pivoting(n * whole, model.gains),
        Extended(ints(n + 1), floats(n + 1), floats(n + 1)),
        new_witness(n),
        model.allowed,
    )
    return Learner(
        meta,
        new_statistics(columns, model.layout, model.dtv),
        new_graph(model.order),
        Report(ints(n) - 1, np.ones(n, bool), floats(n)),
        row_factors.new_row_factors(n * keep_rows, model.structure == CYCLIC),
        scratch,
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


@kernel
def _extend(extended: Extended, arms: Ints, rewards: Floats, y: Floats) -> None:
    for k in range(arms.size):
        extended.arms[k], extended.rewards[k] = arms[k], rewards[k]
    set_scaled(extended.y, 1.0, y, 0, y.size)
    extended.arms[arms.size] = y.size
    extended.rewards[arms.size] = extended.y[y.size] = 1.0


@inline
def observe(learner: Learner, arms: Ints, rewards: Floats, y: Floats) -> bool:
    """Take in one round. Returns whether earlier rounds explained it."""
    if learner.kept.members.size:
        _observe_for_kept_rows(learner, arms, rewards, y)
        return False
    if learner.stats.order.size > y.size:
        extended, count = learner.scratch.extended, arms.size + 1
        _extend(extended, arms, rewards, y)
        arms, rewards, y = extended.arms[:count], extended.rewards[:count], extended.y
    return add_round(learner.stats, arms, rewards, y)


@entry
def observe_all(learner: Learner, y: Floats, z: Floats, arms: Ints, rewards: Floats) -> None:
    """Take in the rows of y and z. Overwrites `arms` and `rewards`, of N elements each."""
    for t in range(y.shape[0]):
        count = 0
        for arm in range(y.shape[1]):
            if z[t, arm] != 0.0:
                arms[count], rewards[count] = arm, z[t, arm]
                count += 1
        observe(learner, arms[:count], rewards[:count], y[t])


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
def prepare_whole(learner: Learner) -> None:
    meta, problem, work = learner.meta[0], learner.scratch.problem, learner.scratch.pivoting
    settle(learner.stats)
    for p in range(problem.order.size):
        problem.order[p] = learner.graph.order[p]
    learn, cyclic = meta.structure == DAG, meta.structure == CYCLIC
    arrange(problem, learner.stats.factor, work, learn, cyclic, meta.projected)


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


@inline
def _gain_unit(problem: Problem, row: solver.Row) -> float:
    """Brings z to the length of y, by which the solver judges this position. 0 if there is no z."""
    if not problem.own.size:
        return 0.0
    square = dot(problem.own[row.position], problem.own[row.position], 0, row.size)
    return float(problem.norms[row.position] / math.sqrt(square)) if square > TINY else 0.0


@kernel
def _start(
    problem: Problem, graph: Graph, row: solver.Row, support: Support, work: Workspace
) -> int:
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
    for m in range(graph.sizes[arm]):
        j = problem.position[graph.parents[arm, m]]
        is_candidate = j < row.size and work.threshold[j] < math.inf
        if is_candidate and solver.seed(problem, row, support, work, j, k):
            work.weights[k] = graph.weights[arm, m]
            work.signs[j] = -1.0 if work.weights[k] < 0.0 else 1.0
            k += 1
    return k


@inline
def _store(
    problem: Problem, graph: Graph, row: solver.Row, members: Ints, weights: Floats, k: int
) -> None:
    arm, count = problem.order[row.position], 0
    graph.gains[arm] = 1.0
    for m in range(k):
        if members[m] == row.position:
            graph.gains[arm] = weights[m] * _gain_unit(problem, row)
        else:
            graph.parents[arm, count] = problem.order[members[m]]
            graph.weights[arm, count] = weights[m]
            count += 1
    graph.sizes[arm] = count


@inline
def _set_penalties(learner: Learner, work: Workspace, row: solver.Row, candidates: int) -> None:
    order, variation = learner.scratch.problem.order, learner.stats.variation
    arm, allowed = order[row.position], learner.scratch.allowed
    for j in range(row.size):
        work.threshold[j] = 0.5 * learner.meta[0].lam if j < candidates else math.inf
        work.barred[j] = j == row.position
    for j in range(candidates if variation.size else 0):
        work.threshold[j] *= variation[arm, order[j]]
    for j in range(candidates if allowed.size else 0):
        if not allowed[arm, order[j]]:
            work.threshold[j] = math.inf


@entry
def solve_rows(learner: Learner, work: Workspace, first: int, stride: int) -> None:
    """Solve the rows at positions first, first + stride, …, unless they are up to date."""
    meta, graph, kept = learner.meta[0], learner.graph, learner.kept
    problem, report = learner.scratch.problem, learner.report
    arms, rounds, catch_up = graph.order.size, learner.stats.meta[0].rounds, _can_catch_up(learner)
    for p in range(first, arms, stride):
        if report.rounds[p] == rounds:
            continue
        arm, n = problem.order[p], arms if meta.structure == CYCLIC else p
        row = solver.Row(p, n + (problem.own.size > 0), kept.members.size > 0, meta.signed)
        support = work.support
        if row.kept:
            numbers = kept.triangles[kept.offsets[p] : kept.offsets[p + 1]]
            triangle = numbers.reshape((n, row_factors.padded(n)))
            support = Support(triangle, kept.projections[p], kept.members[p])
        _set_penalties(learner, work, row, n)
        if catch_up:
            for t in range(rounds - meta.solved_at):
                row_factors.add_row(support, kept.recent[t], kept.recent[t, arms + p], n, work.step)
            k = graph.sizes[arm]
            for m in range(k):
                work.weights[m] = graph.weights[arm, m]
                work.signs[support.members[m]] = -1.0 if work.weights[m] < 0.0 else 1.0
                work.barred[support.members[m]] = True
        else:
            if report.rounds[p] < 0:
                _guess(problem, graph, p, n, work.step)
            k = _start(problem, graph, row, support, work)
        k, report.converged[p], report.violation[p] = solver.descend(
            problem, row, support, work, k, meta.max_iter
        )
        _store(problem, graph, row, support.members, work.weights, k)
        report.rounds[p] = rounds


@kernel
def _set_levels(learner: Learner) -> None:
    """The factor's first row holds the means, and a level is what its equation leaves of them."""
    graph, first, means = learner.graph, learner.stats.factor[0], learner.scratch.extended.y
    n, unit = graph.order.size, 1.0 / first[0] if first[0] else 0.0
    for arm in range(n):
        means[arm] = unit * first[n + 2 + arm]
    for arm in range(n):
        own = graph.gains[arm] * unit * first[1 + arm]
        graph.levels[arm] = means[arm] - own - inflow(graph, arm, means)
    learner.meta[0].offset = dot(graph.influence, graph.levels, 0, n)


@inline
def _conclude(learner: Learner) -> bool:
    meta, graph, converged = learner.meta[0], learner.graph, True
    if learner.stats.order.size > graph.order.size:
        _set_levels(learner)
    for arm in range(graph.order.size):
        # Zero times an unseen arm's infinite bound would be NaN.
        influence = graph.influence[arm] * graph.gains[arm]
        graph.influence[arm] = influence if influence else TINY
        converged &= learner.report.converged[arm]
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
    meta.damping = update_cyclic_influence(learner.graph, meta.signed, learner.scratch.work.basis)
    meta.unstable += meta.damping < 1.0
    return _conclude(learner)


@kernel
def solve(learner: Learner) -> bool:
    if learner.stats.meta[0].layout == WHOLE:
        prepare_whole(learner)
    else:
        prepare(learner)
    # Plain constants would compile a second copy of the solver, for those values.
    solve_rows(learner, learner.scratch.work, int(np.int64(0)), int(np.int64(1)))
    return finish_cyclic(learner) if learner.meta[0].structure == CYCLIC else finish(learner)


@kernel
def restart(learner: Learner) -> None:
    """Forget the feedback so far. The estimate stays until the next solve."""
    forget(learner.stats)
    learner.meta[0].solved_at = -1
    learner.meta[0].due = False
    for p in range(learner.report.rounds.size):
        learner.report.rounds[p] = -1
