"""SEM-UCB: Algorithm 1 of Nourani-Koliji, Ghoorchian and Maghsudi (2022)."""

import math
from typing import NamedTuple

from ..bandit.leaping import hold_choice, learn_rewards_and_graph
from ..bandit.steps import Core, Policy, choose_top, initialize, learn_graph, register
from ..bandit.tally import Tally
from ..bandit.ucb_index import ucb_index
from ..learning.choice_bound import Certificate, note_round, note_solve, rows_in_doubt
from ..learning.learner import Learner
from ..learning.schedule import Schedule
from ..runtime.arrays import Floats, Ints, Record
from ..runtime.jit import inline, kernel
from ..runtime.reference import by_reference


@by_reference
class SemUCBState(NamedTuple):
    core: Core
    tally: Tally
    learner: Learner
    schedule: Schedule
    plan: Ints
    meta: Record  # radius_scale


@by_reference
class CertifiedState(NamedTuple):
    """Algorithm 1 to the letter, less the solves that could not change a choice."""

    core: Core
    tally: Tally
    learner: Learner
    schedule: Schedule
    plan: Ints
    meta: Record
    certificate: Certificate


@inline
def choose_optimistically(core: Core, tally: Tally, influence: Floats, scale: float) -> int:
    """Lines 7 and 8: the top s of influence·(mean + √((s + 1) ln(t − 1) / count))."""
    radius = math.sqrt((core.choice.size + 1) * math.log(max(core.meta[0].rounds, 1)))
    ucb_index(tally, influence, scale * radius, core.ranking.scores)
    return choose_top(core)


@kernel
def _try_the_unplayed(core: Core, tally: Tally) -> int:
    """The sign of an influence is only a guess before its arm has been played."""
    for arm in range(tally.counts.size):
        if tally.counts[arm] == 0:
            core.ranking.scores[arm] = math.inf
    return choose_top(core)


@inline
def choose(policy: Policy) -> int:
    core, influence = policy.core, policy.learner.graph.influence
    if policy.learner.stats.meta[0].rounds < influence.size:
        return initialize(core, policy.plan, policy.learner.stats.meta[0].rounds)
    count = choose_optimistically(core, policy.tally, influence, policy.meta[0].radius_scale)
    return _try_the_unplayed(core, policy.tally) if core.meta[0].selective else count


@inline
def learn(policy: SemUCBState, arms: Ints, rewards: Floats, y: Floats) -> None:
    learner = policy.learner
    learn_graph(policy, arms, rewards, y)
    for k in range(arms.size):
        if policy.tally.counts[arms[k]] == 1 and learner.stats.meta[0].rounds > y.size:
            learner.meta[0].due = True


@inline
def choose_if_certain(policy: CertifiedState) -> int:
    certificate, learner, ranking = policy.certificate, policy.learner, policy.core.ranking
    meta, count = learner.meta[0], choose(policy)
    if certificate.meta[0].solves != meta.solves:
        note_solve(certificate, learner)
    if 0 <= meta.solved_at < learner.stats.meta[0].rounds:
        rows = ranking.scores.size
        if certificate.meta[0].valid:
            rows = rows_in_doubt(certificate, learner, ranking.scores, ranking.top)
        if rows:
            meta.rows, meta.due = rows, True
            return -1
    return count


@inline
def learn_with_certificate(policy: CertifiedState, arms: Ints, rewards: Floats, y: Floats) -> None:
    meta, certificate = policy.learner.meta[0], policy.certificate
    # A solve that no choice followed has gone unnoted, and the reference is out of reach.
    certificate.meta[0].valid &= certificate.meta[0].solves == meta.solves
    certificate.meta[0].solves = meta.solves
    learn_graph(policy, arms, rewards, y)
    meta.rows = y.size
    if certificate.meta[0].valid:
        note_round(certificate, policy.learner, arms, rewards, y)
        meta.due = False


@inline
def score_exactly(policy: CertifiedState, scores: Floats) -> bool:
    """The bound vouches for the top s alone, so scores need the solve that it spared."""
    meta = policy.learner.meta[0]
    if 0 <= meta.solved_at < policy.learner.stats.meta[0].rounds:
        meta.rows, meta.due, policy.core.meta[0].chosen = scores.size, True, -1
    return not meta.due


register(SemUCBState, choose, learn, leap=hold_choice, learn_held=learn_rewards_and_graph)
register(CertifiedState, choose_if_certain, learn_with_certificate, score=score_exactly)
