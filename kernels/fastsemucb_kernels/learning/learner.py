"""What a policy knows of the graph: its model, its statistics and its estimate.

To the statistics a baseline is one more arm, the last, whose z and y are always 1.
"""

import math
from typing import NamedTuple

import numpy as np

from ..graph.sparse import Graph, new_graph
from ..runtime.arrays import Flags, Floats, Ints, Matrix
from ..runtime.fields import (
    COUNT_OR_NONE,
    N,
    array,
    counter,
    part,
    scalar,
    scratch,
    setting,
)
from ..runtime.jit import entry, inline, kernel, rare
from ..runtime.state import State
from ..runtime.vectors import clear, set_scaled
from ..solver.ordering import DONE, Pivoting
from ..solver.problem import Problem
from ..solver.row_factors import RECENT, RowFactors
from ..solver.support import Workspace
from ..statistics.streaming import (
    NESTED,
    SQUARE,
    WHOLE,
    Statistics,
    add_exactly,
    add_round,
    count_round,
    forget,
    queue,
    settle,
)
from .paths import choose_paths

UPPER, CYCLIC, DAG = 0, 1, 2
#: Rewards that all stay below this are in smaller units than the paper's, which run up to 1.
SMALL_REWARD = 0.1


class Model(NamedTuple):
    """What is fitted. `fit_graph` documents the fields."""

    order: Ints
    structure: int
    lam: float
    #: Whether λ was left unset. It then follows the rewards' unit, and under noise gives way to
    #: `solver.selection`.
    automatic: bool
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


class Report(State):
    """How each row's last solve ended, by position."""

    rounds: Ints = array(N, start=-1, within=COUNT_OR_NONE)  # that it covered; −1 before the first
    converged: Flags = array(N, start=True)
    violation: Floats = array(N)


class Extended(State):
    """A round with the baseline's arm added."""

    arms: Ints = scratch(N + 1)
    rewards: Floats = scratch(N + 1)
    y: Floats = scratch(N + 1)


class Learner(State):
    structure: int = setting()
    signed: bool = setting()
    projected: bool = setting()
    gains: bool = setting()
    masked: bool = setting()
    spread: bool = setting()  # whether a solve outlasts a round
    lam: float = setting()
    automatic: bool = setting()
    level: float = setting()  # the t² that an edge needs under noise, or 0 if λ holds there too
    largest_reward: float = scalar(known=True, optional=True)
    selecting: bool = scalar()  # whether the solve in hand chooses edges by that level
    max_iter: int = counter()
    due: bool = scalar()
    keeping: bool = scalar()  # whether each row's factor is kept up to date
    kept_at: int = scalar(-1, within=COUNT_OR_NONE)
    stage: int = counter()  # of a solve that is spread out; 0 between solves
    target: int = scalar(-1, within=COUNT_OR_NONE)  # the rounds that the solve in hand covers
    first: int = scalar(within=(0, N))  # it takes the positions from `first` up to `rows`
    rows: int = scalar(N, within=(0, N))
    solved_at: int = scalar(-1, within=COUNT_OR_NONE)
    solves: int = counter(known=True)
    unconverged: int = counter(known=True)
    unstable: int = counter(known=True)
    damping: float = scalar(1.0)
    offset: float = scalar()  # Σy when nothing is played
    stats: Statistics = part()
    graph: Graph = part()
    report: Report = part()
    kept: RowFactors = part()
    problem: Problem = part(stored=spread, gains=gains)
    work: Workspace = part(stored=False, n=N + gains)
    pivoting: Pivoting = part(stored=spread)
    extended: Extended = part(stored=False)
    allowed: Flags = scratch(N * masked, N * masked)
    #: The other rounds of the hold that the next round ends, and the miss in their Σy.
    held_rounds: int = scratch()
    held_miss: float = scratch()


def new_learner(model: Model, refit: str) -> Learner:
    """`refit` is that of a policy, or "once" for a batch."""
    n, layout = model.order.size, model.layout
    columns = (
        np.roll(np.arange(n + model.baseline), model.baseline) if layout == WHOLE else model.order
    )
    is_plain = not (model.signed or model.gains or model.structure == CYCLIC)
    paths = choose_paths(n, refit, layout, is_plain)
    is_whole, spread = layout == WHOLE, refit == "spread"
    taken = {x: getattr(paths, x) for x in ("summed", "whitened", "searched")}
    automatic = model.automatic and refit != "every"
    # Only plays show a projected edge, and a policy would not play an arm whose edges it dropped.
    selects = automatic and (refit == "once" or not model.projected)
    # Of so many pairs of arms, noise lifts fewer than one to t² = 2 ln(pairs).
    pairs = 2 * np.count_nonzero(model.allowed) if model.allowed.size else n * n
    return Learner(
        n,
        **{x: getattr(model, x) for x in ("structure", "signed", "projected", "gains", "lam")},
        automatic=automatic,
        level=2.0 * math.log(max(pairs, 2)) * selects,
        max_iter=model.max_iter,
        masked=model.allowed.size > 0,
        allowed=model.allowed,
        spread=spread,
        keeping=paths.kept,
        stats=Statistics(columns.size, order=columns.copy(), layout=layout, dtv=model.dtv, **taken),
        graph=new_graph(model.order),
        kept=RowFactors(n * paths.kept, cyclic=model.structure == CYCLIC),
        pivoting=Pivoting(
            n * is_whole, gains=model.gains, height=2 * columns.size * is_whole * spread
        ),
    )


@inline
def reward_unit(learner: Learner) -> float:
    """The size of the rewards so far, or 1 unless they are far smaller than that."""
    return learner.largest_reward if 0.0 < learner.largest_reward < SMALL_REWARD else 1.0


@inline
def penalty_weight(learner: Learner) -> float:
    """λ, as the solve in hand applies it."""
    if learner.selecting:
        return 0.0
    return learner.lam * reward_unit(learner) ** 2 if learner.automatic else learner.lam


@rare
def _observe_for_kept_rows(learner: Learner, arms: Ints, rewards: Floats, y: Floats) -> None:
    stats, n = learner.stats, y.size
    slot = stats.rounds - learner.solved_at
    count_round(stats, y)
    add_exactly(stats, arms, rewards, y)
    if 0 <= slot < RECENT:
        for p in range(n):
            arm = stats.order[p]
            learner.kept.recent[slot, p] = y[arm]
            learner.kept.recent[slot, n + p] = y[arm] - stats.z[arm]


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
    for reward in rewards:
        learner.largest_reward = max(learner.largest_reward, abs(reward))
    if learner.keeping:
        _observe_for_kept_rows(learner, arms, rewards, y)
        return False
    if learner.stats.order.size > y.size:
        extended, count = learner.extended, arms.size + 1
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


@inline
def list_played(z: Floats, arms: Ints, rewards: Floats) -> int:
    """Write the arms whose z is not 0, and those rewards. Returns how many there are."""
    count = 0
    for arm in range(z.size):
        if z[arm] != 0.0:
            arms[count], rewards[count] = arm, z[arm]
            count += 1
    return count


@entry
def observe_all(learner: Learner, y: Matrix, z: Matrix, arms: Ints, rewards: Floats) -> None:
    """Take in the rows of y and z. Overwrites `arms` and `rewards`, of N elements each."""
    for t in range(y.shape[0]):
        count = list_played(z[t], arms, rewards)
        observe(learner, arms[:count], rewards[:count], y[t])


@entry
def observe_equivalent(stats: Statistics, y: Matrix, z: Matrix) -> None:
    """Take in rows that stand for other rounds, and count none."""
    for t in range(y.shape[0]):
        queue(stats, z[t], y[t])


@entry
def observe_row(learner: Learner, z: Floats, y: Floats) -> None:
    """Take in one equivalent row. Its constant follows the arms, and only a baseline needs it."""
    size = learner.stats.order.size
    queue(learner.stats, z[:size], y[:size])


@rare
def restart(learner: Learner) -> None:
    """Forget the feedback so far. The estimate stays until the next solve."""
    forget(learner.stats)
    drop_solve(learner)


@kernel
def drop_solve(learner: Learner) -> None:
    learner.solved_at = learner.kept_at = -1
    learner.stage = learner.first = 0
    learner.pivoting.task = DONE
    learner.rows = learner.report.rounds.size
    learner.due = False
    for p in range(learner.report.rounds.size):
        learner.report.rounds[p] = -1
