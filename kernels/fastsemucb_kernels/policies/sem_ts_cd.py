"""`sem_ts` with change detection: it restarts one arm's mean, or the graph, when that changes."""

import math

from ..bandit import tally
from ..bandit.change_tests import Cusum, GraphTest, graph_changed, mean_changed
from ..bandit.steps import WHOLE_Y
from ..learning import first_rounds
from ..learning import steps as learning
from ..payoff import gate
from ..runtime.arrays import Floats, Ints
from ..runtime.fields import (
    COUNT,
    COUNT_OR_NONE,
    N,
    array,
    counter,
    part,
)
from ..runtime.jit import inline, kernel
from ..statistics import span
from .sem_ts import SemTSState

#: In the log of detections, this stands for the graph.
GRAPH = -1
#: Passes over the idle arms come this many rounds, times 1, 4, 9, …, after the last detection.
PROBE_UNIT = 500
#: An idle arm is probed again while its test holds this much evidence of a rise.
SUSPICIOUS = 1.5
#: The number of detections that are remembered.
LOG_SIZE = 1024


class SemTSCDState(SemTSState):
    detections: int = counter(known=True)
    passes: int = counter(known=True)
    next_pass: int = counter(N + PROBE_UNIT, known=True)
    mean_test: Cusum = part(known="mean_")
    graph_test: GraphTest = part()
    owed: Ints = array(N, within=COUNT, known=True)  # forced plays that each arm is waiting for
    #: A ring of the latest detections: round, and arm or GRAPH.
    log: Ints = array(LOG_SIZE, 2, within=COUNT_OR_NONE, known="detected")

    @inline
    def choose(self) -> int:
        count = self.choose_as_planned()
        if learning.observed(self.learner) >= self.owed.size:
            _probe(self)
        return count

    @inline
    def needs_y(self) -> int:
        return WHOLE_Y

    @inline
    def learn(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        testable = learning.is_solved(self.learner)
        width = self.core.unit * (self.core.high - self.core.low)
        for k in range(arms.size):
            arm = arms[k]
            testable &= rewards[k] == 0.0 or span.is_identified(self.span, arm)
            if mean_changed(self.mean_test, self.tally, arm, rewards[k], width):
                tally.forget(self.tally, arm)
                _report(self, arm)
            elif self.mean_test.up[arm] > SUSPICIOUS:
                self.owed[arm] = 1
        if testable and graph_changed(self.graph_test, self.learner.graph, arms, rewards, y):
            learning.restart(self.learner)
            span.forget(self.span)
            first_rounds.start_over(self.first_rounds)
            if self.gated:
                gate.forget(self.gate)
            tally.record_all(self.tally, arms, rewards)
            _report(self, GRAPH)
        else:
            self.learn_and_keep(arms, rewards, y)
        if self.core.rounds >= self.next_pass:
            _start_pass(self, self.passes + 1)


@kernel
def _probe(policy: SemTSCDState) -> None:
    """Put an arm that is owed a play in place of the weakest one chosen."""
    core, influence = policy.core, policy.learner.graph.influence
    choice, weakest, least = core.choice, 0, math.inf
    for k in range(choice.size):
        policy.owed[choice[k]] = 0
        if core.ranking.scores[choice[k]] < least:
            weakest, least = k, core.ranking.scores[choice[k]]
    for arm in range(influence.size):
        if influence[arm] * core.high <= least:
            policy.owed[arm] = 0
        if policy.owed[arm]:
            policy.owed[arm] -= 1
            while weakest > 0 and choice[weakest - 1] > arm:
                choice[weakest] = choice[weakest - 1]
                weakest -= 1
            while weakest + 1 < choice.size and choice[weakest + 1] < arm:
                choice[weakest] = choice[weakest + 1]
                weakest += 1
            choice[weakest], policy.sampler.until = arm, 0
            return


@kernel
def _start_pass(policy: SemTSCDState, passes: int) -> None:
    for arm in range(policy.owed.size):
        policy.owed[arm] = 1
    policy.passes = passes
    policy.next_pass = policy.core.rounds + PROBE_UNIT * (2 * passes + 1)


@inline
def _report(policy: SemTSCDState, what: int) -> None:
    row = policy.log[policy.detections % policy.log.shape[0]]
    row[0], row[1] = policy.core.rounds, what
    policy.detections, policy.sampler.until = policy.detections + 1, 0
    # Changes tend to come together, so look at the idle arms now.
    _start_pass(policy, 0)
