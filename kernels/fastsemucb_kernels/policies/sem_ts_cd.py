"""`sem_ts` with change detection: it restarts one arm's mean, or the graph, when that changes."""

from ..bandit import change_tests, tally
from ..bandit.change_tests import GRAPH, PROBE_UNIT, Changes, EquationTest
from ..bandit.steps import WHOLE_Y
from ..learning import first_rounds
from ..learning import steps as learning
from ..payoff import gate
from ..runtime.arrays import Floats, Ints
from ..runtime.fields import N, part
from ..runtime.jit import inline
from ..statistics import span
from .sem_ts import SemTSState


class SemTSCDState(SemTSState):
    changes: Changes = part(next_pass=N + PROBE_UNIT)
    equations: EquationTest = part()

    @inline
    def choose(self) -> int:
        core, count, influence = self.core, self.choose_as_planned(), self.learner.graph.influence
        may_probe = self.changes.may_owe and learning.observed(self.learner) >= influence.size
        if may_probe and change_tests.probe(self.changes, core, count, influence, core.high):
            self.sampler.until = 0
        return count

    @inline
    def needs_y(self) -> int:
        return WHOLE_Y

    @inline
    def learn(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        core, learner, testable = self.core, self.learner, learning.is_solved(self.learner)
        width = core.unit * (core.high - core.low)
        if change_tests.test_means(self.changes, self.tally, arms, rewards, width, core.rounds):
            self.sampler.until = 0
        for k in range(arms.size):
            testable &= rewards[k] == 0.0 or span.is_identified(self.span, arms[k])
        change_tests.count_plays(self.equations, arms, learner.solves)
        if testable and change_tests.equations_changed(
            self.equations, core, learner.graph, learning.edge_bar(learner), arms, rewards, y
        ):
            learning.restart(learner)
            span.forget(self.span)
            first_rounds.start_over(self.first_rounds)
            if self.gated:
                gate.forget(self.gate)
            tally.record_all(self.tally, arms, rewards)
            change_tests.report(self.changes, GRAPH, core.rounds)
            self.sampler.until = 0
        else:
            self.learn_and_keep(arms, rewards, y)
