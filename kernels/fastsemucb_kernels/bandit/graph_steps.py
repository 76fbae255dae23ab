"""The steps of the policies that learn a graph."""

from typing import Any

import numpy as np

from ..learning import estimate
from ..learning.learner import Learner
from ..learning.schedule import Schedule, rounds_until_solve, take_feedback, take_hold
from ..runtime.arrays import Floats, Ints
from ..runtime.fields import N, S, array, part, setting
from ..runtime.jit import entry, inline
from .identification import Span, widen
from .initialization import follow_plan
from .steps import Core, PolicyState, choose_at_random
from .stretch import Held
from .tally import record_all


class GraphState(PolicyState):
    learner: Learner = part()

    @inline
    def solve_is_due(self) -> bool:
        return self.learner.due

    @inline
    def solve(self) -> bool:
        return estimate.solve(self.learner)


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
    """It opens with the initialization matrix, and solves when its `schedule` says so.

    If it `identifies`, it does not give up on an arm whose rewards of 0 have hidden its influence.
    """

    identifies: bool = setting(True)
    span: Span = part(optional=True, n=N * identifies)
    schedule: Schedule = part()
    plan: Ints = array(N, S, within=_is_plan, known=True)

    def choose_by_influence(self) -> int:
        """`choose`, once there is a graph."""
        raise NotImplementedError

    @inline
    def choose_as_planned(self) -> int:
        if self.learner.stats.rounds < self.plan.shape[0]:
            return initialize(self.core, self.plan, self.learner.stats.rounds)
        return self.choose_by_influence()

    @inline
    def learn_graph(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        tally, t = self.tally, self.core.rounds
        record_all(tally, arms, rewards)
        take_feedback(self.schedule, self.learner, tally.means, tally.spread, arms, rewards, y, t)
        if widen(self.span, arms, rewards) and self.learner.stats.rounds >= y.size:
            self.learner.due = True

    @inline
    def learn_held(self, arms: Ints, held: Held) -> None:
        """The y of these rounds comes later, as rows."""
        self.learn_held_rewards(arms, held)
        payoff = held.rows[0, 0] * held.rows[0, arms.size + 1]
        take_hold(self.learner, arms, held.rounds, held.rewards.totals, payoff)
        self.learner.due |= widen(self.span, arms, held.rewards.totals)

    choose, learn = choose_as_planned, learn_graph

    @inline
    def is_initializing(self) -> bool:
        return bool(self.learner.stats.rounds + self.core.pending < self.plan.shape[0])

    @inline
    def longest_stretch(self, room: int) -> int:
        return min(room, rounds_until_solve(self.schedule, self.learner))
