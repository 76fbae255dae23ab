"""Thompson sampling on a regression of the payoff, with a learned graph as its prior.

The graph is fitted twice with a baseline: by least squares, and projected on z. A graph's influence
w is the regression's prior, with deviation τ·|w|. Marginal likelihood chooses between the two
graphs and none, and sets τ, at no less than 1/√t. The least-squares graph is favoured while its
residuals are unrelated to the rewards (Sargan's test). The means share a prior that is fitted to
all arms. At first the draws of w count each round three times, which fades as rounds add up.

There is no initialization matrix. One set, played s + 2 times, shows the baseline and the noise.
New arms then come in one at a time, beside the best that are known. Without noise, every round caps
each influence at Σy/yⱼ, and arms whose cap is too low wait. A cap can be wrong, so every arm gets
its turn in the end.
"""

import math
from typing import NamedTuple

from ..bandit import thompson, thompson_leaps
from ..bandit.leaping import learn_rewards
from ..bandit.shortlist import Shortlist
from ..bandit.steps import Core, choose_top, register
from ..bandit.stretch import Held, Stretch
from ..bandit.tally import Tally
from ..bandit.thompson import learn_gap
from ..graph.sparse import Graph
from ..learning import payoff, payoff_posterior, screening
from ..learning.estimate import solve
from ..learning.gaussian import Gaussian
from ..learning.graph_check import misfit
from ..learning.learner import Learner, Report
from ..learning.level import SPELL, Level
from ..runtime.arrays import TINY, Floats, Ints, Record, Words
from ..runtime.draws import normal
from ..runtime.jit import entry, inline, kernel
from ..runtime.reference import by_reference

#: Which prior is trusted.
NO_GRAPH, LEAST_SQUARES, PROJECTED = 0, 1, 2
#: Noise below this share of the payoff changes no choice.
NEGLIGIBLE = 1e-3
#: An untried arm may have this many times the largest influence known.
OPTIMISM = 3.0
#: At first a round counts this many times, since the exact posterior explores more than pays.
#: The excess halves by round `PATIENCE`, so that an unlucky arm is not given up for good.
SHARPNESS, PATIENCE = 3.0, 4000.0
#: How many times a reward counts in the draw of its mean.
MEAN_SHARPNESS = 1.5
#: The regression is often too noisy to tell a narrow prior from a wide one. So each doubling of τ
#: is charged this much, and the least-squares graph has a credit, which its misfit uses up.
WIDENING, CREDIT = 2.0, 14.0
#: With a misfit below `FITTING`, noise teaches the graph whatever is played. So there is less to
#: explore for, and a round counts `TRUST` times as much.
FITTING, TRUST = 2.5, 3.0


class Fit(NamedTuple):
    """A second estimate from the same statistics."""

    meta: Record
    graph: Graph
    report: Report


@by_reference
class SemBayesState(NamedTuple):
    core: Core
    tally: Tally
    learner: Learner
    projected: Fit
    model: payoff.Payoff
    level: Level
    screen: screening.Screen
    belief: Gaussian
    shortlist: Shortlist
    meta: Record
    prior: Floats
    caps: Floats  # on each arm's influence, if there is no noise
    hopes: Floats  # the influence that an arm which has never paid might have
    offers: Ints  # how often each arm was chosen in order to try it
    scratch: Learner  # `projected`, joined to the statistics of `learner`


@inline
def _is_quiet(model: payoff.Payoff) -> bool:
    meta = model.meta[0]
    return bool(meta.variance * meta.rounds <= NEGLIGIBLE**2 * payoff.variation(model))


@kernel
def _set_prior(policy: SemBayesState, source: int) -> float:
    """Fill `prior`. Returns the least size that its deviations are a share of."""
    prior, typical = policy.prior, payoff.typical_effect(policy.model)
    graph = policy.projected.graph if source == PROJECTED else policy.learner.graph
    total = TINY
    for arm in range(prior.size):
        prior[arm] = 0.5 * typical if source == NO_GRAPH else graph.influence[arm]
        total += math.log(abs(prior[arm]) + 1e-9 * typical + TINY)
    return 0.2 * math.exp(total / prior.size)


@kernel
def _weigh(policy: SemBayesState) -> None:
    """Choose the prior and τ of the highest evidence, in units of −2 log probability."""
    meta, model, best = policy.meta[0], policy.model, math.inf
    doubt = max(misfit(policy.learner), 0.0) if policy.learner.meta[0].solves else math.inf
    for source in (NO_GRAPH, LEAST_SQUARES, PROJECTED):
        least, before = _set_prior(policy, source), math.inf
        # The graph has seen the same rounds, so it cannot be trusted beyond their own precision.
        tau = (3.0 if source == PROJECTED else 1.0) / math.sqrt(model.meta[0].rounds)
        tau = 1.0 if source == NO_GRAPH else tau
        charge = -max(CREDIT - doubt * doubt, 0.0) if source == LEAST_SQUARES else 0.0
        while True:
            cost = payoff_posterior.believe(policy.belief, model, policy.prior, tau, least)
            if cost + charge < best:
                best, meta.source, meta.tau = cost + charge, source, tau
            if not cost < before or tau >= 1.0:
                break
            before, tau, charge = cost, 2.0 * tau, charge + WIDENING
    meta.trusted = meta.source == LEAST_SQUARES and doubt < FITTING


@kernel
def _pool_rewards(policy: SemBayesState) -> None:
    """The prior of an arm's mean and variance, from all arms, so that it needs no units."""
    meta, tally = policy.meta[0], policy.tally
    seen, spare, total, square, scatter = TINY, 0.0, 0.0, 0.0, 0.0
    for arm in range(tally.counts.size):
        if tally.counts[arm]:
            seen, spare = seen + 1.0, spare + tally.counts[arm] - 1
            total, square = total + tally.means[arm], square + tally.means[arm] ** 2
            scatter += max(tally.scatter[arm], 0.0)
    meta.centre = total / seen
    meta.between = max(square / seen - meta.centre**2, 0.0) + square / seen**2 + TINY
    meta.within = (scatter + meta.between) / (spare + 1.0)


@inline
def _has_paid(policy: SemBayesState, arm: int) -> bool:
    return bool(policy.model.gram[arm + 1, arm + 1] > 0.0)


@inline
def _is_capped(policy: SemBayesState) -> bool:
    return bool(policy.meta[0].quiet and not policy.core.meta[0].selective)


@kernel
def _guess_unpaid(policy: SemBayesState) -> None:
    """Give each arm that has never paid the influence that it might have."""
    meta, belief, counts = policy.meta[0], policy.belief, policy.tally.counts
    most, stretch, meta.untried = payoff.typical_effect(policy.model), 1.0, False
    for arm in range(counts.size):
        meta.untried |= counts[arm] == 0
        if _has_paid(policy, arm):
            # Gains and cycles carry an influence past its cap. The known arms show how far.
            known = belief.mean[arm + 1]
            most, stretch = max(most, abs(known)), max(stretch, known / policy.caps[arm])
    for arm in range(counts.size):
        if not _has_paid(policy, arm):
            cap = stretch * policy.caps[arm] if _is_capped(policy) else math.inf
            policy.hopes[arm], belief.deviations[arm + 1] = min(cap, OPTIMISM * most), 0.0
            belief.mean[arm + 1] = 0.0 if meta.untried else policy.hopes[arm]


@entry
def refresh(policy: SemBayesState) -> None:
    """Bring the posterior up to date with the rounds and the graphs."""
    meta, model, solves = policy.meta[0], policy.model, policy.learner.meta[0].solves
    if model.meta[0].news:
        screening.refit(policy.screen, model)
    _pool_rewards(policy)
    belief, meta.quiet = policy.belief, _is_quiet(model)
    sharpness = 1.0 + (SHARPNESS - 1.0) * PATIENCE / (PATIENCE + policy.core.meta[0].rounds)
    if meta.quiet:
        payoff.describe(model, sharpness, belief)
        meta.source = LEAST_SQUARES if meta.weighed != solves else meta.source
        meta.tau = 1.0
    else:
        if meta.weighed != solves:
            _weigh(policy)
        least = _set_prior(policy, meta.source)
        payoff_posterior.believe(belief, model, policy.prior, meta.tau, least)
        deviation = 1.0 / math.sqrt(sharpness * (TRUST if meta.trusted else 1.0))
        for j in range(belief.mean.size):
            belief.deviations[j] = deviation if belief.root[j, j] else 0.0
    _guess_unpaid(policy)
    thompson.note_belief(policy)
    meta.weighed, meta.refitted = solves, False


@inline
def _update_belief(policy: SemBayesState) -> None:
    if policy.meta[0].refitted or policy.meta[0].weighed != policy.learner.meta[0].solves:
        refresh(policy)


@inline
def _mean_law(policy: SemBayesState, arm: int) -> tuple[float, float]:
    """The centre and the deviation of a normal law."""
    meta, tally, count = policy.meta[0], policy.tally, policy.tally.counts[arm]
    variance = (max(tally.scatter[arm], 0.0) + 4.0 * meta.within) / (count + 3.0)
    share = 1.0 / (count + variance / meta.between)
    mean = meta.centre + count * share * (tally.means[arm] - meta.centre)
    return mean, math.sqrt(variance * share * (1.0 / MEAN_SHARPNESS))


@inline
def _mean_at(policy: SemBayesState, law: tuple[float, float], u: float) -> float:
    return law[0] + law[1] * u


@inline
def _draw_mean(policy: SemBayesState, arm: int, stream: Words) -> float:
    return _mean_at(policy, _mean_law(policy, arm), normal(stream))


@entry
def _offer(policy: SemBayesState) -> None:
    """Lift one arm that has never paid into the top s, if it might belong there."""
    meta, core, tally = policy.meta[0], policy.core, policy.tally
    scores, order, weakest = core.ranking.scores, policy.learner.graph.order, math.inf
    for p in range(scores.size):
        if not _has_paid(policy, order[p]):
            scores[order[p]] = TINY * (scores.size - p)
    choose_top(core)
    for arm in core.ranking.top:
        weakest = min(weakest, max(scores[arm], 0.0) if core.meta[0].selective else scores[arm])
    # A cap can be wrong, so every arm gets its turn in the end.
    overdue = core.meta[0].rounds >= (meta.turns + 4) ** 2
    hopeful = meta.centre + 2.0 * math.sqrt(meta.between)
    best, least, widest, is_turn = -1, math.inf, 0.0, False
    for arm in order:
        if _has_paid(policy, arm):
            continue
        cap, is_new = policy.caps[arm] if _is_capped(policy) else math.inf, tally.counts[arm] == 0
        hope = policy.hopes[arm] * (hopeful if is_new else _draw_mean(policy, arm, core.stream))
        could = hope >= weakest or (is_new and cap == math.inf)
        # An arm that is absent, or whose feedback is late, goes to the back.
        waits = max(policy.offers[arm] - tally.counts[arm], 0) + (0.0 if could else 0.5)
        is_wider = waits == least and cap > widest and not meta.ordered
        if (could or (is_new and overdue)) and (waits < least or is_wider):
            best, least, widest, is_turn = arm, waits, cap, not could
    if best >= 0:
        scores[best] = weakest + 1e-9 * abs(weakest) + 2.0 * scores.size * TINY
        policy.offers[best] += 1
        meta.turns += is_turn


@inline
def _is_open(policy: SemBayesState) -> bool:
    """s + 1 plays of one set determine its influences and the level. One more shows the noise."""
    core = policy.core
    return bool(policy.screen.meta[0].rounds + core.meta[0].pending >= core.choice.size + 2)


@inline
def choose(policy: SemBayesState) -> int:
    scores, order = policy.core.ranking.scores, policy.learner.graph.order
    if _is_open(policy):
        _update_belief(policy)
        thompson.draw_scores(policy)
        if policy.meta[0].untried:
            _offer(policy)
    else:
        for p in range(scores.size):
            scores[order[p]] = TINY * (scores.size - p)
    return choose_top(policy.core)


@kernel
def _tighten_caps(policy: SemBayesState, y: Floats) -> None:
    """With A ≥ 0 and no noise, wⱼ·yⱼ is at most the sum of y over arm j and its effects."""
    order, whole, later = policy.learner.graph.order, 0.0, 0.0
    for arm in range(y.size):
        whole += max(y[arm], 0.0)
    for p in range(y.size - 1, -1, -1):
        arm = order[p]
        later += max(y[arm], 0.0)
        if y[arm] > 0.0:
            cap = (later if policy.meta[0].ordered else whole) / y[arm]
            policy.caps[arm] = min(policy.caps[arm], cap)


@inline
def learn(policy: SemBayesState, arms: Ints, rewards: Floats, y: Floats) -> None:
    meta, rounds, fresh = policy.meta[0], policy.screen.meta[0].rounds + 1, False
    learn_gap(policy, arms, rewards, y)
    for k in range(arms.size):
        fresh |= policy.tally.counts[arms[k]] == 1 or (
            rewards[k] != 0.0 and not _has_paid(policy, arms[k])
        )
    screen, model, number = policy.screen, policy.model, policy.core.meta[0].rounds
    screening.take_screened(screen, policy.level, model, policy.learner, arms, rewards, y, number)
    if fresh or payoff.is_stale(model):
        screening.refit(screen, model)
        meta.refitted = True
    if rounds <= 4 * y.size and screen.meta[0].suspect < 0:
        _tighten_caps(policy, y)
    if rounds >= meta.next_solve:
        policy.learner.meta[0].due = True
        # A trusted graph is all that the policy plays by, and with few arms a solve is cheap.
        parts = 8 if meta.trusted and y.size <= 64 else 5 if rounds < 200 else 2
        meta.next_solve = rounds + 1 + rounds // parts


@kernel
def solve_both(policy: SemBayesState) -> bool:
    second = solve(policy.scratch)
    return solve(policy.learner) and second


@inline
def leap(policy: SemBayesState, stretch: Stretch) -> None:
    meta, room = policy.meta[0], stretch.meta[0].room
    stretch.meta[0].room = max(min(room, meta.next_solve - policy.screen.meta[0].rounds), 1)
    # A spell of movement has to be stepped through, so here it does not grow.
    policy.level.meta[0].spell = min(policy.level.meta[0].spell, SPELL)
    settled = _is_open(policy) and not (
        policy.level.meta[0].moving or policy.screen.meta[0].suspect >= 0
    )
    if settled:
        _update_belief(policy)
    thompson_leaps.leap(policy, stretch, settled and not meta.untried)


@inline
def learn_held(policy: SemBayesState, arms: Ints, held: Held) -> None:
    rounds = held.meta[0].rounds
    learn_rewards(policy, arms, held)
    payoff.observe_hold(policy.model, arms, held.rows, rounds, False)
    policy.learner.stats.meta[0].rounds += rounds
    policy.screen.meta[0].rounds += rounds
    policy.level.meta[0].rounds, policy.level.meta[0].kept = (
        policy.level.meta[0].rounds + rounds,
        -1,
    )


register(
    SemBayesState,
    choose,
    learn,
    solve=solve_both,
    score=thompson.score,
    learn_gap=learn_gap,
    leap=leap,
    learn_held=learn_held,
)
thompson.MEANS[SemBayesState] = thompson.Means(_draw_mean, _mean_law, _mean_at)
