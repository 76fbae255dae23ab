"""The loop that plays stretches of rounds at once. docs/leaping.md gives the method.

The last round of every hold is a real one. So all that a policy checks in its rounds, it also
checks here.
"""

from ..bandit.steps import PolicyState, learn
from ..bandit.stretch import Held, Stretch
from ..bandit.thompson import KEPT
from ..learning.steps import Learner, take_row
from ..runtime.fields import part, scratch
from ..runtime.jit import entry
from ..runtime.state import State
from .backlog import Backlog, add_hold, factor, has_room, next_row
from .held_payoff import PayoffLaw, draw_rows
from .held_rewards import Laws, draw_held, sum_own_y
from .rounds import hand_over
from .world import Buffer, History, Truth, needs_forming, respond


class Leaps(State):
    #: Which sums the policy wants, beside those of the rewards.
    wants_y: bool = scratch()
    wants_payoff: bool = scratch()
    budget: int = scratch()  # holds in one call
    #: A policy that tests for changes needs real rounds after one. This is its round, or else 0.
    changed_at: int = scratch()
    stretch: Stretch = part(stored=False)
    held: Held = part(stored=False)
    laws: Laws = part(stored=False)
    payoff: PayoffLaw = part(stored=False)
    backlog: Backlog = part()


@entry
def deliver(learner: Learner, truth: Truth, history: History, leaps: Leaps) -> None:
    """Give the learner the y of all held rounds, before a solve or a change of the world."""
    stream, backlog = history.streams[truth.values.size], leaps.backlog
    for k in range(factor(truth, backlog) if backlog.rounds else 0):
        if next_row(truth, leaps.payoff, backlog, stream, k):
            take_row(learner, backlog.z, backlog.y)
    backlog.rounds = backlog.seated = 0


@entry
def leap(
    policy: PolicyState, truth: Truth, history: History, buffer: Buffer, leaps: Leaps, room: int
) -> int:
    """Play up to `room` rounds, or until a solve or a delivery is due or the budget is spent.

    Returns the rounds played.
    """
    stretch, held, played, budget = leaps.stretch, leaps.held, 0, leaps.budget
    while played < room and budget > 0 and not policy.solve_is_due():
        if not has_room(leaps.backlog, held):
            break
        buffer.needs_y = policy.needs_y()
        to_point = buffer.curve.points[buffer.curve.count] - buffer.curve.t
        most = min(room - played, to_point)
        if leaps.changed_at:
            most = min(most, 1 + int(KEPT * (buffer.curve.t - leaps.changed_at)))
        stretch.count, stretch.room = 0, policy.longest_stretch(most)
        policy.leap(stretch)
        for m in range(stretch.count):
            arms, summed = stretch.sets[m, : stretch.sizes[m]], stretch.holds[m] - 1
            if summed:
                held.rounds = summed
                draw_held(truth, leaps.laws, history.streams, arms, held)
                if leaps.wants_y:
                    sum_own_y(truth, leaps.laws, arms, held)
                if leaps.wants_payoff:
                    stream = history.streams[truth.values.size]
                    draw_rows(leaps.payoff, leaps.laws.products, stream, arms, held)
                if leaps.backlog.wanted and needs_forming(truth, buffer):
                    add_hold(leaps.backlog, leaps.payoff, arms, held)
                policy.core.rounds += summed
                policy.learn_held(arms, held)
            buffer.held = summed
            respond(truth, history, arms, buffer)
            y = buffer.y[: hand_over(policy, buffer)]
            learn(policy, arms, buffer.rewards[0, : arms.size], y)
            played, budget = played + summed + 1, budget - 1
    return played
