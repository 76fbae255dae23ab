"""The steps by which policies and the simulator use a learner.

Beside these, they may read its `graph`, which holds the edges and the influence, whether a solve is
`due` or at some `stage`, and its counts of solves. They write nothing into it.
"""

from ..runtime.arrays import Floats, Ints, Matrix
from ..runtime.jit import entry, inline, kernel, rare
from ..runtime.vectors import clear, list_nonzero
from ..solver.ordering import DONE
from ..statistics.streaming import add_round, forget, queue, settle
from ..working_set import observing as sparse
from . import choice_bound, schedule
from .estimate import solve as solve
from .graph_check import sargan as sargan
from .learner import Learner as Learner
from .learner import reward_unit as reward_unit
from .observing import observe, observe_row
from .paths import SPARSE_FROM as SPARSE_FROM
from .paths import window_for as window_for


@inline
def take_support(learner: Learner, support: Ints) -> None:
    """Say that the next round's y is zero but for these arms, which spares a pass over it."""
    if learner.sparse:
        learner.working_set.supported = support.size
        for k in range(support.size):
            learner.working_set.support[k] = support[k]


@inline
def is_determined(learner: Learner) -> bool:
    """Return whether no other graph fits, so that further exact rounds would keep this one."""
    return learner.sparse and sparse.is_determined(learner.working_set)


@inline
def find_outlier(learner: Learner, arms: Ints, rewards: Floats, y: Floats) -> int:
    """Return the arm whose y a working set finds far off, or −1. The first rounds go unjudged."""
    if not learner.sparse or learner.solved_at < learner.schedule.first_round:
        return -1
    state, unit = learner.working_set, learner.largest_reward
    return sparse.find_outlier(state, learner.graph, arms, rewards, y, learner.solved_at, unit)


@inline
def skip_round(learner: Learner) -> None:
    """Say that the round whose support it has will not come."""
    learner.working_set.supported = -1


@inline
def needs_another(learner: Learner) -> bool:
    """Return whether a working set has found the graph too dense, or its model wrong."""
    return learner.working_set.dense or learner.working_set.refuted


@entry
def take_round(learner: Learner, arms: Ints, rewards: Floats, y: Floats) -> None:
    """Observe a round, as in line 9 of Algorithm 1. A policy then calls `consider_solve`.

    y may be empty if the graph `is_determined`, and the round is known to be exact.
    """
    learner.schedule.explained = observe(learner, arms, rewards, y)


@entry
def take_rounds(learner: Learner, y: Matrix, z: Matrix, arms: Ints, rewards: Floats) -> None:
    """Observe the rows of y and z. Overwrites `arms` and `rewards`, of N elements each."""
    for t in range(y.shape[0]):
        count = list_nonzero(z[t], 0.0, arms, rewards)
        take_round(learner, arms[:count], rewards[:count], y[t])


@rare
def take_sparse_rounds(
    learner: Learner, starts: Ints, columns: Ints, values: Floats, y: Floats
) -> None:
    """Observe the rows of a sparse [Y | Z], with ascending columns. y holds N zeros.

    Overwrites the columns of z.
    """
    for t in range(starts.size - 1):
        first, middle, last = starts[t], starts[t], starts[t + 1]
        for k in range(first, last):
            if columns[k] < y.size:
                y[columns[k]], middle = values[k], k + 1
            else:
                columns[k] -= y.size
        take_support(learner, columns[first:middle])
        take_round(learner, columns[middle:last], values[middle:last], y)
        for arm in columns[first:middle]:
            y[arm] = 0.0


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
    if learner.sparse:
        observe_row(learner, z, y)
    else:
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
    if learner.sparse:
        sparse.forget(learner.working_set)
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
def edge_bar(learner: Learner) -> float:
    """Return the t² below which the graph may lack an edge."""
    return learner.level * learner.selecting


@inline
def allow_for_unseen_edges(learner: Learner, weights: Floats) -> None:
    """Raise a policy's weights where a working set may lack edges that only plays would show."""
    if learner.sparse and learner.selecting:
        state = learner.working_set
        sparse.allow_for_unseen_edges(state, learner.graph, learner.stats.rounds, weights)


@inline
def units_of(learner: Learner) -> tuple[Floats, Floats]:
    """Return the gain of each reward that `sargan` has found to be other than 1, and its error."""
    return learner.units.gains, learner.units.errors


@inline
def resting_payoff(learner: Learner) -> float:
    """Return the Σy that the graph expects when nothing is played."""
    return learner.offset


@inline
def request_solve(learner: Learner) -> None:
    """Have a solve come before the next choice, once there are rounds enough for one.

    A working set knows by itself when it has news.
    """
    learner.due |= learner.stats.rounds >= learner.schedule.first_round and not learner.sparse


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
    if learner.sparse:
        learner.due |= learner.working_set.pending and _rounds_to_wait(learner) <= 0
    elif learner.stats.rounds >= plan.first_round:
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
def _rounds_to_wait(learner: Learner) -> int:
    """Count the rounds until a working set's next solve. Those that only made room do not count."""
    first = learner.schedule.first_round
    due = first if learner.solved_at < first else learner.working_set.next_solve
    return int(due - learner.stats.rounds)


@inline
def rounds_until_solve(learner: Learner) -> int:
    """Return the most rounds that may be held. The first round after a solve plans the next."""
    plan, rounds = learner.schedule, learner.stats.rounds
    if learner.sparse:
        is_waiting = learner.working_set.pending or not learner.stats.exact
        return max(_rounds_to_wait(learner), 1) if is_waiting else max(rounds, 1)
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
