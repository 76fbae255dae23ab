"""What a policy knows of the graph: its model, its statistics and its estimate.

To the statistics a baseline is one more arm, the last, whose z and y are always 1.
"""

from typing import NamedTuple

import numpy as np

from ..graph.sparse import Graph, new_graph
from ..runtime.arrays import Flags, Floats, Ints, Record, floats, ints, record
from ..runtime.jit import entry, kernel, rare
from ..runtime.reference import by_reference
from ..runtime.vectors import clear, set_scaled
from ..solver import row_factors
from ..solver.ordering import Pivoting, new_pivoting
from ..solver.problem import Problem, new_problem
from ..solver.row_factors import RECENT, RowFactors
from ..solver.support import Workspace, new_workspace
from ..statistics.streaming import (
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
from .first_rounds import Witness, new_witness
from .paths import choose_paths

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


@by_reference
class Report(NamedTuple):
    """How each row's last solve ended, by position."""

    rounds: Ints  # rounds that it covered; −1 before the first
    converged: Flags
    violation: Floats


@by_reference
class Extended(NamedTuple):
    """A round with the baseline's arm added."""

    arms: Ints
    rewards: Floats
    y: Floats


@by_reference
class Scratch(NamedTuple):
    meta: Record  # the other rounds of the hold that the next round ends, and their Σy's miss
    problem: Problem
    work: Workspace
    pivoting: Pivoting
    extended: Extended
    witness: Witness
    allowed: Flags


@by_reference
class Learner(NamedTuple):
    meta: Record
    stats: Statistics
    graph: Graph
    report: Report
    kept: RowFactors
    held: Problem  # the scratch one, if a solve outlasts a round; otherwise empty
    scratch: Scratch


def new_learner(model: Model, refit: str) -> Learner:
    n, whole = model.order.size, model.layout == WHOLE
    columns = np.roll(np.arange(n + model.baseline), model.baseline) if whole else model.order
    layout, spread = model.layout, refit == "spread"
    paths = choose_paths(n, refit, layout == NESTED, layout == SQUARE, model.signed)
    meta = record(
        structure=model.structure,
        signed=model.signed,
        projected=model.projected,
        lam=model.lam,
        max_iter=model.max_iter,
        due=False,
        keeping=paths.kept,  # whether each row's factor is kept up to date
        kept_at=-1,
        stage=0,  # of a solve that is spread out; 0 between solves
        target=-1,  # the rounds that the solve in hand covers
        first=0,  # it takes the positions from `first` up to `rows`
        rows=n,
        solved_at=-1,
        solves=0,
        unconverged=0,
        unstable=0,
        damping=1.0,
        offset=0.0,  # Σy when nothing is played
    )
    scratch = Scratch(
        record(held=0, held_miss=0.0),
        new_problem(n, model.gains),
        new_workspace(n + model.gains),
        new_pivoting(n * whole, model.gains),
        Extended(ints(n + 1), floats(n + 1), floats(n + 1)),
        new_witness(n),
        model.allowed,
    )
    return Learner(
        meta,
        new_statistics(
            columns,
            layout,
            model.dtv,
            summed=paths.summed,
            whitened=paths.whitened,
            searched=paths.searched,
        ),
        new_graph(model.order),
        Report(ints(n) - 1, np.ones(n, bool), floats(n)),
        row_factors.new_row_factors(n * paths.kept, model.structure == CYCLIC),
        scratch.problem if spread else new_problem(0, False),
        scratch,
    )


@rare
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


@entry
def observe(learner: Learner, arms: Ints, rewards: Floats, y: Floats) -> bool:
    """Take in one round. Returns whether earlier rounds explained it."""
    if learner.meta[0].keeping:
        _observe_for_kept_rows(learner, arms, rewards, y)
        return False
    if learner.stats.order.size > y.size:
        extended, count = learner.scratch.extended, arms.size + 1
        _extend(extended, arms, rewards, y)
        arms, rewards, y = extended.arms[:count], extended.rewards[:count], extended.y
    return add_round(learner.stats, arms, rewards, y)


@rare
def observe_change(learner: Learner, arms: Ints, rewards: Floats, y: Floats) -> None:
    """Take in a difference between rounds, which has no baseline. y ends with a zero."""
    add_round(learner.stats, arms, rewards, y)


@rare
def forget_baseline(learner: Learner) -> None:
    """The factor's first row holds the means. The rest is true whatever the baseline was."""
    settle(learner.stats)
    clear(learner.stats.factor[0], 0, learner.stats.factor.shape[1])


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


@entry
def observe_row(learner: Learner, z: Floats, y: Floats) -> None:
    """Take in one equivalent row. Its constant follows the arms, and only a baseline needs it."""
    size = learner.stats.order.size
    queue(learner.stats, z[:size], y[:size])


@kernel
def restart(learner: Learner) -> None:
    """Forget the feedback so far. The estimate stays until the next solve."""
    forget(learner.stats)
    learner.meta[0].solved_at = learner.meta[0].kept_at = -1
    learner.meta[0].stage = learner.meta[0].first = 0
    learner.meta[0].rows = learner.report.rounds.size
    learner.meta[0].due = False
    for p in range(learner.report.rounds.size):
        learner.report.rounds[p] = -1
