"""The steps by which policies and the simulator use a learner.

Beside these, they may read its `graph`, which holds the edges and the influence, whether a solve is
`due` or at some `stage`, and its counts of solves. They write nothing into it.
"""

from ..runtime.arrays import Floats, Ints, Matrix
from ..runtime.jit import entry, inline, kernel, rare
from ..runtime.vectors import clear, list_nonzero
from ..solver.ordering import DONE
from ..statistics.streaming import add_round, forget, queue, settle
from . import choice_bound, schedule
from .estimate import solve as solve
from .graph_check import sargan as sargan
from .learner import Learner as Learner
from .learner import reward_unit as reward_unit
from .observing import observe


@entry
def take_round(learner: Learner, arms: Ints, rewards: Floats, y: Floats) -> None:
    """Observe a round, as in line 9 of Algorithm 1. A policy then calls `consider_solve`."""
    learner.schedule.explained = observe(learner, arms, rewards, y)


@entry
def take_rounds(learner: Learner, y: Matrix, z: Matrix, arms: Ints, rewards: Floats) -> None:
    """Observe the rows of y and z. Overwrites `arms` and `rewards`, of N elements each."""
    for t in range(y.shape[0]):
        count = list_nonzero(z[t], 0.0, arms, rewards)
        take_round(learner, arms[:count], rewards[:count], y[t])


@rare
def take_change(learner: Learner, arms: Ints, rewards: Floats, y: Floats) -> None:
    """Observe a difference between rounds, which has no baseline. y ends with a zero."""
    add_round(learner.stats, arms, rewards, y)


@inline
def take_hold(learner: Learner, arms: Ints, rounds: int, totals: Floats, payoff: float) -> None:
    """Count some rounds by their sums. Their rows must come by `take_row` before the next solve."""
    learner.stats.rounds += rounds
    miss = payoff - rounds * learner.offset
    for k in range(arms.size):
        miss -= learner.graph.influence[arms[k]] * totals[k]
    learner.schedule.held_rounds, learner.schedule.held_miss = rounds, miss


@entry
def take_row(learner: Learner, z: Floats, y: Floats) -> None:
    """Observe a row that stands for held rounds. Its constant follows the arms."""
    size = learner.stats.order.size
    queue(learner.stats, z[:size], y[:size])


@rare
def forget_baseline(learner: Learner) -> None:
    """Drop the means, in the factor's first row. The rest is true whatever the baseline was."""
    settle(learner.stats)
    clear(learner.stats.factor[0], 0, learner.stats.factor.shape[1])


@kernel
def abandon_solve(learner: Learner) -> None:
    """Drop the solve in hand. The next one starts from nothing."""
    learner.solved_at = learner.kept_at = -1
    learner.stage = learner.first = 0
    learner.pivoting.task = DONE
    learner.rows = learner.report.rounds.size
    learner.due = False
    for p in range(learner.report.rounds.size):
        learner.report.rounds[p] = -1


@rare
def restart(learner: Learner) -> None:
    """Forget the feedback so far. The estimate stays until the next solve."""
    forget(learner.stats)
    abandon_solve(learner)
    learner.schedule.anchor = learner.schedule.initialization


@inline
def observed(learner: Learner) -> int:
    """Return the number of rounds since the last restart."""
    return learner.stats.rounds


@inline
def is_solved(learner: Learner) -> bool:
    """Return whether the graph comes from a solve since the last restart."""
    return learner.solved_at >= 0


@inline
def has_dropped_edges(learner: Learner) -> bool:
    """Return whether the graph lacks any edges that did not stand out from the noise."""
    return learner.selecting


@inline
def resting_payoff(learner: Learner) -> float:
    """Return the Σy that the graph expects when nothing is played."""
    return learner.offset


@inline
def request_solve(learner: Learner) -> None:
    """Have a solve come before the next choice, once there are rounds enough for one."""
    learner.due |= learner.stats.rounds >= learner.schedule.first_round


@inline
def contradict(learner: Learner) -> None:
    """Say that the world may have changed, so that the schedule solves soon, and then often."""
    learner.schedule.contradicted = True


@entry
def consider_solve(
    learner: Learner,
    means: Floats,
    inverse_roots: Floats,
    arms: Ints,
    rewards: Floats,
    y: Floats,
    is_watched: bool,
) -> None:
    """Mark a solve as due if the next choice needs one, after this round has been taken.

    `means` and `inverse_roots`, which are 1/√count, cover the round too. Only a round that
    `is_watched` is held against the graph.
    """
    plan = learner.schedule
    if learner.stats.rounds >= plan.first_round:
        if plan.every or learner.solved_at < 0 or learner.stage:
            learner.due = True
        else:
            if plan.solves != learner.solves:
                schedule.plan_next(plan, learner, means, arms, is_watched)
            if is_watched:
                schedule.watch(plan, learner, means, inverse_roots, arms, rewards, y)
            learner.due |= schedule.calls_a_solve(plan, learner)
    plan.held_rounds = 0
    if learner.certified:
        _certify_round(learner, arms, rewards, y)


@inline
def rounds_until_solve(learner: Learner) -> int:
    """Return the most rounds that may be held. The first round after a solve plans the next."""
    plan, rounds = learner.schedule, learner.stats.rounds
    if plan.solves != learner.solves or learner.solved_at < 0 or learner.stage:
        return 1
    return int(max((plan.earliest if rounds < plan.earliest else plan.next) - rounds, 1))


@rare
def _certify_round(learner: Learner, arms: Ints, rewards: Floats, y: Floats) -> None:
    certificate = learner.certificate
    # A solve that no choice followed has gone unnoted, and the reference is out of reach.
    certificate.valid &= certificate.solves == learner.solves
    certificate.solves, learner.rows = learner.solves, y.size
    if certificate.valid:
        choice_bound.note_round(certificate, learner, arms, rewards, y)
        learner.due = False


@inline
def _is_behind(learner: Learner) -> bool:
    return 0 <= learner.solved_at < learner.stats.rounds


@rare
def _request_rows_in_doubt(learner: Learner, index: Floats, top: Ints) -> None:
    certificate, rows = learner.certificate, index.size
    if certificate.solves != learner.solves:
        choice_bound.note_solve(certificate, learner)
    if _is_behind(learner):
        if certificate.valid:
            rows = choice_bound.rows_in_doubt(certificate, learner, index, top)
        if rows:
            learner.rows, learner.due = rows, True


@inline
def vouches_for(learner: Learner, index: Floats, top: Ints) -> bool:
    """Return whether the top of this index may be played. If not, a solve is due.

    Under "every" a `certified` learner spares each solve that provably would not change that top.
    """
    if learner.certified:
        _request_rows_in_doubt(learner, index, top)
    return not learner.due


@inline
def vouches_for_all(learner: Learner) -> bool:
    """Return whether every arm's influence may be used. If not, a solve is due."""
    if learner.certified and _is_behind(learner):
        learner.rows, learner.due = learner.graph.order.size, True
    return not learner.due
