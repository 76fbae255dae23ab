"""The steps of the policies that learn a graph."""

from typing import Any

import numpy as np

from ..learning import steps as learning
from ..learning.first_rounds import FirstRounds, note
from ..learning.steps import Learner
from ..payoff.gate import Gate, add_shortfalls, admits, admits_judged
from ..payoff.screening import has_news
from ..runtime.arrays import Floats, Ints
from ..runtime.fields import COUNT_OR_NONE, N, S, array, counter, part, scalar, setting
from ..runtime.jit import entry, inline
from ..statistics.span import Span, is_complete, widen
from .absence import take_back
from .identification import guess_influence
from .initialization import follow_plan
from .steps import NEW_Y, WHOLE_Y, Core, PolicyState, choose_at_random
from .stretch import Held
from .tally import record_all

#: A raised weight is judged again after this many rounds, since that costs as much as a round.
_RAISED_ROUNDS = 8


class GraphState(PolicyState):
    learner: Learner = part()

    @inline
    def solve_is_due(self) -> bool:
        return self.learner.due

    @inline
    def solve(self) -> bool:
        return learning.solve(self.learner)

    @inline
    def longest_stretch(self, room: int) -> int:
        return min(room, learning.rounds_until_solve(self.learner))

    @inline
    def consider_solve(self, arms: Ints, rewards: Floats, y: Floats, is_watched: bool) -> None:
        means, inverse_roots = self.tally.means, self.tally.inverse_roots
        learning.consider_solve(self.learner, means, inverse_roots, arms, rewards, y, is_watched)

    @inline
    def learn_held_graph(self, arms: Ints, held: Held) -> None:
        """The y of these rounds comes later, as rows."""
        self.learn_held_rewards(arms, held)
        payoff = held.rows[0, 0] * held.rows[0, arms.size + 1]
        learning.take_hold(self.learner, arms, held.rounds, held.rewards.totals, payoff)


def _is_plan(value: Ints, fresh: Ints) -> Any:
    return np.array_equal(value < 0, fresh < 0) and value.max() < len(fresh)


@entry
def initialize(core: Core, plan: Ints, observed: int) -> int:
    """The plan's next set. If all are played and their feedback is late, a random one."""
    played = observed + core.pending
    if played < plan.shape[0]:
        return follow_plan(plan, played, core.choice)
    return choose_at_random(core)


class PlannedState(GraphState):
    """Such a policy opens with the initialization matrix, and then plays by the graph.

    If it `identifies`, it does not give up on an arm whose rewards of 0 have hidden its influence.
    """

    identifies: bool = setting(True)
    window: int = setting()
    span: Span = part(optional=True, n=N * identifies, window=window * identifies)
    keeps_outliers: bool = setting()
    gated: bool = setting()  # whether the payoff is regressed, for screening or for `weigh`
    screened: bool = setting()  # whether it is, or a working set screens the rounds
    gate: Gate = part(
        optional=True, stored=screened, n=N * screened, regressed=gated, lenient=keeps_outliers
    )
    revisable: bool = setting()  # whether a review may change the model, or drop a round
    first_rounds: FirstRounds = part(known="first_", optional=True, stored=revisable)
    finds_unit: bool = setting()  # whether the rewards' size stands in for their range
    plan: Ints = array(N, S, within=_is_plan, known=True)
    weighed_after: int = scalar(-1, within=COUNT_OR_NONE)  # this many solves
    weighed_at: int = counter()  # this round
    is_raised: bool = scalar()  # whether `add_shortfalls` has raised any of the weights
    weights: Floats = array(N, start=1.0)  # the influence that the policy plays by

    @inline
    def weigh(self, t: int) -> bool:
        """Bring `weights` up to date, and return whether they may have changed.

        An arm that is not identified gets a high guess.
        """
        learner, is_identified = self.learner, is_complete(self.span)
        is_stale = self.weighed_after != learner.solves or learner.stage > 0 or not is_identified
        # A weight that chance has raised must fall again as soon as the arm's plays refute it.
        is_stale |= self.is_raised and t >= self.weighed_at + _RAISED_ROUNDS
        if is_stale:
            self.weighed_after, self.weighed_at = learner.solves, t
            self.core.shortlist.held = 0
            guess_influence(self.span, learner.graph.influence, t, self.weights)
            learning.allow_for_unseen_edges(learner, self.weights)
            may_raise = self.gated and is_identified and learning.has_dropped_edges(learner)
            level = learning.resting_payoff(learner)
            self.is_raised = may_raise and add_shortfalls(self.gate, level, self.weights)
        return is_stale

    @inline
    def can_list(self) -> bool:
        """Return whether a shortlist pays, which it does not while the guesses keep moving."""
        return self.core.listed and is_complete(self.span)

    @inline
    def needs_y(self) -> int:
        return NEW_Y if learning.is_determined(self.learner) else WHOLE_Y

    @inline
    def take_support(self, support: Ints) -> None:
        learning.take_support(self.learner, support)

    def choose_by_influence(self) -> int:
        """`choose`, once there is a graph."""
        raise NotImplementedError

    @inline
    def choose_as_planned(self) -> int:
        if learning.observed(self.learner) < self.plan.shape[0]:
            return initialize(self.core, self.plan, learning.observed(self.learner))
        return self.choose_by_influence()

    @inline
    def admits(self, arms: Ints, rewards: Floats, y: Floats) -> bool:
        graph, number = self.learner.graph, self.core.rounds
        if not (y.size and self.screened):
            return True
        if self.gated:
            is_sound = admits(self.gate, graph, arms, rewards, y, number)
        else:
            suspect = learning.find_outlier(self.learner, arms, rewards, y)
            is_sound = admits_judged(self.gate.screen, suspect, number)
        if not is_sound:
            learning.skip_round(self.learner)
            take_back(self.core.absence)
        return is_sound

    @inline
    def needs_review(self) -> bool:
        first = self.first_rounds
        is_due = first.rounds >= first.next_check or learning.needs_another(self.learner)
        return is_due or has_news(self.gate.screen)

    @inline
    def learn_graph(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        record_all(self.tally, arms, rewards)
        learning.take_round(self.learner, arms, rewards, y)
        self.consider_solve(arms, rewards, y, True)
        note(self.first_rounds, arms, rewards, y, self.core.rounds)
        if self.finds_unit and self.core.unit != learning.reward_unit(self.learner):
            self.core.unit, self.core.shortlist.held = learning.reward_unit(self.learner), 0
        self.identify(arms, rewards)

    @inline
    def learn_held(self, arms: Ints, held: Held) -> None:
        self.learn_held_graph(arms, held)
        self.identify(arms, held.rewards.totals)

    @inline
    def identify(self, arms: Ints, rewards: Floats) -> None:
        if widen(self.span, arms, rewards):
            learning.request_solve(self.learner)
            # If that was the last arm, no solve need follow, and its guess must still go.
            self.weighed_after = -1

    choose, learn = choose_as_planned, learn_graph

    @inline
    def is_initializing(self) -> bool:
        return bool(learning.observed(self.learner) + self.core.pending < self.plan.shape[0])
