"""The learned influence times a draw from each arm's posterior."""

import math
from typing import NamedTuple

from ..bandit import contest
from ..bandit.identification import Span, is_identified, widen
from ..bandit.leaping import learn_rewards_and_graph
from ..bandit.rare_draws import upper_tail
from ..bandit.steps import Core, Policy, choose_top, initialize, learn_graph, register
from ..bandit.stretch import Held, Stretch, hold
from ..bandit.tally import Tally
from ..learning.learner import Learner
from ..learning.schedule import Schedule
from ..runtime.arrays import TINY, Floats, Ints, Words
from ..runtime.draws import beta, fork
from ..runtime.jit import entry, inline, kernel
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


@inline
def beta_posterior(core: Core, tally: Tally, arm: int) -> tuple[float, float]:
    """Of a Beta law, whose counts grow as the variance falls short of a coin's."""
    low, count = core.meta[0].low, tally.counts[arm]
    width = core.meta[0].high - low
    mean = min(max((tally.means[arm] - low) / width, 0.0), 1.0)
    coin, seen = count * mean * (1.0 - mean), max(tally.scatter[arm], 0.0) / (width * width)
    weight = SHARPNESS * count * (coin + PRIOR_SCATTER) / (seen + PRIOR_SCATTER)
    return 1.0 + weight * mean, 1.0 + weight * (1.0 - mean)


@entry
def draw_mean(core: Core, tally: Tally, arm: int, stream: Words) -> float:
    (a, b), low = beta_posterior(core, tally, arm), core.meta[0].low
    return float(low + (core.meta[0].high - low) * beta(stream, a, b))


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


@kernel
def _beta_deviations(a: float, b: float, beyond: float) -> float:
    """The normal deviate as rare as a Beta(a, b) draw this far above its mean.

    This is Barndorff-Nielsen's r*. Exploration lives far out in the tail, where a normal law
    with the same variance would be wrong by orders of magnitude.
    """
    p, q = a / (a + b), b / (a + b)
    plain = beyond * math.sqrt((a + b) / (p * q))
    root = math.sqrt(-2.0 * (a * math.log1p(beyond / p) + b * math.log1p(-beyond / q)))
    return root + math.log(plain / root) / root


@inline
def _chance(a: float, b: float, scale: float, gap: float, own: float, other: float) -> float:
    """That scale·Beta(a, b) beats a normal score `gap` above its mean, given both variances."""
    if gap * gap <= own + other or not own:
        return upper_tail(gap / math.sqrt(own + other + TINY))
    a, b = (a, b) if scale > 0.0 else (b, a)
    # The two scores are likeliest to meet here, though not beyond the end of the range.
    meeting = gap * own / (own + other)
    reach = abs(scale) * b / (a + b)
    if meeting >= reach:
        return 0.0
    if meeting * meeting > own:
        own = (meeting / _beta_deviations(a, b, meeting / abs(scale))) ** 2
    return upper_tail(gap / math.sqrt(own + other))


@entry
def _weigh_arms(core: Core, tally: Tally, influence: Floats, field: contest.Contest) -> None:
    low, centres, variances = core.meta[0].low, field.leaders.scores, field.variances
    width = core.meta[0].high - low
    for arm in range(influence.size):
        a, b = beta_posterior(core, tally, arm)
        centres[arm] = influence[arm] * (low + width * a / (a + b))
        variances[arm] = (influence[arm] * width / (a + b)) ** 2 * a * b / (a + b + 1.0)
    contest.find_rivals(field, core.meta[0].selective)
    for arm in range(influence.size):
        if field.chances[arm] != 1.0:
            a, b = beta_posterior(core, tally, arm)
            bar, variance = contest.to_beat(field, field.rivals[arm])
            gap, scale = bar - centres[arm], influence[arm] * width
            field.chances[arm] = _chance(a, b, scale, gap, variances[arm], variance)


@inline
def leap(policy: SemTSState, stretch: Stretch) -> None:
    core, tally, field, meta = policy.core, policy.tally, stretch.contest, stretch.meta[0]
    scores, epsilon, entrant = core.ranking.scores, meta.thompson_epsilon, contest.PLAIN
    planned, selective = core.meta[0].rounds < scores.size, core.meta[0].selective
    if not planned and contest.is_worthwhile(
        core.ranking, selective, tally.counts, epsilon, meta.room
    ):
        _guess_influence(policy, scores)
        _weigh_arms(core, tally, scores, field)
        entrant = contest.pick_move(field, tally.counts, epsilon, meta.room, core.stream)
    if entrant == contest.PLAIN:
        hold(stretch, core.choice[: choose(policy)], 1)
        return
    for arm in range(scores.size):
        drawn = contest.is_drawn(field, arm)
        scores[arm] = scores[arm] * draw_mean(core, tally, arm, core.stream) if drawn else -math.inf
    contest.swap_in(field, entrant, scores)
    hold(stretch, core.choice[: choose_top(core)], field.meta[0].hold)


@inline
def learn_held(policy: SemTSState, arms: Ints, held: Held) -> None:
    learn_rewards_and_graph(policy, arms, held)
    if widen(policy.span, arms, held.rewards.totals):
        policy.learner.meta[0].due = True


register(SemTSState, choose, learn, score=score, leap=leap, learn_held=learn_held)
