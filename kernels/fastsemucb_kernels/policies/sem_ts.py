"""The learned influence times a draw from each arm's posterior."""

import math
from typing import NamedTuple

from ..bandit.identification import Span, is_identified, widen
from ..bandit.steps import Core, Policy, choose_top, initialize, learn_graph, register
from ..bandit.tally import Tally
from ..learning.learner import Learner
from ..learning.schedule import Schedule
from ..runtime.arrays import Floats, Ints, Words
from ..runtime.draws import beta, fork
from ..runtime.jit import entry, inline
from ..runtime.reference import by_reference

#: Scatter that the prior adds, on a unit range. It keeps a few like rewards from seeming certain.
PRIOR_SCATTER = 0.1
#: How many times each observation counts. The exact posterior, at 1, explores more than pays.
SHARPNESS = 1.5
#: An unidentified arm may be the one with most influence, so the largest known is too low a guess.
OPTIMISM = 3.0


@by_reference
class SemTSState(NamedTuple):
    core: Core
    tally: Tally
    learner: Learner
    schedule: Schedule
    plan: Ints
    span: Span


@entry
def draw_mean(core: Core, tally: Tally, arm: int, stream: Words) -> float:
    """A draw from a Beta posterior, whose counts grow as the variance falls short of a coin's."""
    low, count = core.meta[0].low, tally.counts[arm]
    width = core.meta[0].high - low
    mean = min(max((tally.means[arm] - low) / width, 0.0), 1.0)
    coin, seen = count * mean * (1.0 - mean), max(tally.scatter[arm], 0.0) / (width * width)
    weight = SHARPNESS * count * (coin + PRIOR_SCATTER) / (seen + PRIOR_SCATTER)
    return float(low + width * beta(stream, 1.0 + weight * mean, 1.0 + weight * (1.0 - mean)))


@inline
def _guess_influence(policy: Policy, index: Floats) -> None:
    """An arm of unknown influence gets a high guess.

    Its draws still shrink as it keeps paying nothing, so it is not tried forever.
    """
    influence, most = policy.learner.graph.influence, 0.0
    for arm in range(index.size if policy.span.meta[0].rank < index.size else 0):
        most = max(most, OPTIMISM * abs(influence[arm]))
    for arm in range(index.size):
        index[arm] = influence[arm] if is_identified(policy.span, arm) else most


@inline
def choose_by_sampling(policy: Policy) -> int:
    core = policy.core
    index, top, least = core.ranking.scores, core.ranking.top, math.inf
    _guess_influence(policy, index)
    for k in range(top.size):
        index[top[k]] *= draw_mean(core, policy.tally, top[k], core.stream)

        least = min(least, index[top[k]])
    # An arm that cannot beat these s even at the top of the range needs no draw.
    k = 0
    for arm in range(index.size):
        if k < top.size and top[k] == arm:
            k += 1
        elif max(index[arm] * core.meta[0].high, index[arm] * core.meta[0].low) >= least:
            index[arm] *= draw_mean(core, policy.tally, arm, core.stream)
        else:
            index[arm] = -math.inf
    return choose_top(core)


@inline
def choose(policy: Policy) -> int:
    rounds = policy.learner.stats.meta[0].rounds
    if rounds < policy.plan.shape[0]:
        return initialize(policy.core, policy.plan, rounds)
    return choose_by_sampling(policy)


@inline
def learn(policy: Policy, arms: Ints, rewards: Floats, y: Floats) -> None:
    learner = policy.learner
    learn_graph(policy, arms, rewards, y)
    if widen(policy.span, arms, rewards) and learner.stats.meta[0].rounds >= y.size:
        learner.meta[0].due = True


@inline
def score(policy: Policy, scores: Floats) -> bool:
    """Draw the arms that needed no draw, from a stream of their own."""
    core, drawn = policy.core, policy.core.ranking.scores
    fork(core.stream, core.scratch.stream)
    _guess_influence(policy, scores)
    for arm in range(scores.size):
        if drawn[arm] == -math.inf:
            scores[arm] *= draw_mean(core, policy.tally, arm, core.scratch.stream)
        else:
            scores[arm] = drawn[arm]
    return True


register(SemTSState, choose, learn, score=score)
