"""The loop that plays stretches of rounds at once. docs/leaping.md gives the method.

The last round of every hold is a real one. So all that a policy checks in its rounds, it also
checks here.
"""

from typing import NamedTuple

from ..bandit.leaping import learn_held, plan_stretch
from ..bandit.steps import Policy, learn, solve_is_due
from ..bandit.stretch import Held, Stretch
from ..learning.learner import Learner, observe_row
from ..runtime.arrays import Record
from ..runtime.jit import entry
from ..runtime.reference import by_reference
from .backlog import Backlog, add_hold, factor, next_row
from .held_payoff import PayoffLaw, draw_rows
from .held_rewards import Laws, draw_held, sum_own_y
from .world import History, Log, Truth, repeat_account, respond


@by_reference
class Leaps(NamedTuple):
    meta: Record  # own_y, payoff: whether the policy wants those; budget
    stretch: Stretch
    held: Held
    laws: Laws
    payoff: PayoffLaw
    backlog: Backlog  # empty unless the policy learns a graph


@entry
def deliver(learner: Learner, truth: Truth, history: History, leaps: Leaps) -> None:
    """Give the learner the y of all held rounds, before a solve or a change of the world."""
    stream, backlog = history.streams[truth.values.size], leaps.backlog
    for k in range(factor(truth, backlog) if backlog.meta[0].rounds else 0):
        if next_row(truth, leaps.payoff, backlog, stream, k):
            observe_row(learner, backlog.scratch.z, backlog.scratch.y)
    backlog.meta[0].rounds = 0


@entry
def leap(policy: Policy, truth: Truth, history: History, log: Log, leaps: Leaps, room: int) -> int:
    """Play up to `room` rounds, or until a solve is due or the budget of holds is spent.

    Returns the rounds played.
    """
    stretch, held, played, budget = leaps.stretch, leaps.held, 0, leaps.meta[0].budget
    while played < room and budget > 0 and not solve_is_due(policy):
        plan_stretch(policy, stretch, room - played)
        for m in range(stretch.meta[0].count):
            arms, summed = stretch.sets[m, : stretch.sizes[m]], stretch.holds[m] - 1
            if summed:
                held.meta[0].rounds = summed
                draw_held(truth, leaps.laws, history.streams, arms, held)
                if leaps.meta[0].own_y:
                    sum_own_y(truth, leaps.laws, arms, held)
                if leaps.meta[0].payoff:
                    stream = history.streams[truth.values.size]
                    draw_rows(leaps.payoff, leaps.laws.products, stream, arms, held)
                if leaps.backlog.products.size:
                    add_hold(leaps.backlog, leaps.payoff, arms, held)
                learn_held(policy, arms, held)
            respond(truth, history, arms, log, 0)
            repeat_account(truth.best, history, arms, log.regret[0], summed)
            learn(policy, arms, log.rewards[0, : arms.size], log.y)
            played, budget = played + summed + 1, budget - 1
    return played
