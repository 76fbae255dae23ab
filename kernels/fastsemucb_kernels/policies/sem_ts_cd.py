"""`sem_ts` with change detection: it restarts one arm's mean, or the graph, when that changes."""

import math
from typing import NamedTuple

from ..bandit import identification, tally
from ..bandit.change_tests import Cusum, GraphTest, graph_changed, mean_changed
from ..bandit.identification import Span, is_identified
from ..bandit.steps import Core, register
from ..learning import learner
from ..learning.schedule import Schedule
from ..runtime.arrays import Floats, Ints, Record
from ..runtime.jit import inline, kernel
from ..runtime.reference import by_reference
from . import sem_ts

#: In the log of detections, this stands for the graph.
GRAPH = -1
#: Passes over the idle arms come this many rounds, times 1, 4, 9, …, after the last detection.
PROBE_UNIT = 500
#: An idle arm is probed again while its test holds this much evidence of a rise.
SUSPICIOUS = 1.5


@by_reference
class SemTSCDState(NamedTuple):
    core: Core
    tally: tally.Tally
    learner: learner.Learner
    schedule: Schedule
    plan: Ints
    span: Span
    meta: Record  # detections, passes, next_pass
    mean_test: Cusum
    graph_test: GraphTest
    owed: Ints  # (N,): forced plays that each arm is waiting for
    log: Ints  # a ring of the latest detections: round, and arm or GRAPH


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
        if influence[arm] * core.meta[0].high <= least:
            policy.owed[arm] = 0
        if policy.owed[arm]:
            policy.owed[arm] -= 1
            while weakest > 0 and choice[weakest - 1] > arm:
                choice[weakest] = choice[weakest - 1]
                weakest -= 1
            while weakest + 1 < choice.size and choice[weakest + 1] < arm:
                choice[weakest] = choice[weakest + 1]
                weakest += 1
            choice[weakest] = arm
            return


@inline
def choose(policy: SemTSCDState) -> int:
    count = sem_ts.choose(policy)
    if policy.learner.stats.meta[0].rounds >= policy.owed.size:
        _probe(policy)
    return count


@kernel
def _start_pass(policy: SemTSCDState, passes: int) -> None:
    meta = policy.meta[0]
    for arm in range(policy.owed.size):
        policy.owed[arm] = 1
    meta.passes = passes
    meta.next_pass = policy.core.meta[0].rounds + PROBE_UNIT * (2 * passes + 1)


@inline
def _report(policy: SemTSCDState, what: int) -> None:
    meta = policy.meta[0]
    row = policy.log[meta.detections % policy.log.shape[0]]
    row[0], row[1] = policy.core.meta[0].rounds, what
    meta.detections += 1
    # Changes tend to come together, so look at the idle arms now.
    _start_pass(policy, 0)


@inline
def learn(policy: SemTSCDState, arms: Ints, rewards: Floats, y: Floats) -> None:
    core, testable = policy.core.meta[0], policy.learner.meta[0].solved_at >= 0
    for k in range(arms.size):
        arm = arms[k]
        testable &= rewards[k] == 0.0 or is_identified(policy.span, arm)
        if mean_changed(policy.mean_test, policy.tally, arm, rewards[k], core.high - core.low):
            tally.forget(policy.tally, arm)
            _report(policy, arm)
        elif policy.mean_test.up[arm] > SUSPICIOUS:
            policy.owed[arm] = 1
    if testable and graph_changed(policy.graph_test, policy.learner.graph, arms, rewards, y):
        learner.restart(policy.learner)
        identification.forget(policy.span)
        tally.record_all(policy.tally, arms, rewards)
        _report(policy, GRAPH)
    else:
        sem_ts.learn(policy, arms, rewards, y)
    if core.rounds >= policy.meta[0].next_pass:
        _start_pass(policy, policy.meta[0].passes + 1)


register(SemTSCDState, choose, learn, score=sem_ts.score)
