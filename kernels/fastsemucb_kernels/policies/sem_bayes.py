"""Thompson sampling on a regression of the payoff, with a learned graph as its prior.

There is no initialization matrix. After one set has shown the baseline and the noise, new arms
come in one at a time, beside the best that are known. docs/policies.md gives the reasons.
"""

import math
from typing import NamedTuple

from ..bandit.steps import Core, choose_top, register
from ..bandit.tally import Tally, record_all
from ..graph.sparse import Graph
from ..learning import payoff, payoff_posterior, screening
from ..learning.estimate import solve
from ..learning.graph_check import misfit
from ..learning.learner import Learner, Report
from ..learning.level import Level
from ..runtime.arrays import TINY, Floats, Ints, Record
from ..runtime.draws import normal
from ..runtime.jit import entry, inline, kernel
from ..runtime.reference import by_reference
from ..runtime.vectors import set_scaled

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
    belief: payoff_posterior.Belief
    meta: Record
    prior: Floats
    caps: Floats  # on each arm's influence, if there is no noise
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


@entry
def refresh(policy: SemBayesState) -> None:
    """Bring the posterior up to date with the rounds and the graphs."""
    meta, model, solves = policy.meta[0], policy.model, policy.learner.meta[0].solves
    if model.meta[0].news:
        screening.refit(policy.screen, model)
    meta.typical, meta.refitted = payoff.typical_effect(model), False
    _pool_rewards(policy)
    if _is_quiet(model):
        set_scaled(policy.belief.mean, 1.0, model.coefficients, 0, model.coefficients.size)
        meta.source = LEAST_SQUARES if meta.weighed != solves else meta.source
        meta.tau = 1.0
    else:
        if meta.weighed != solves:
            _weigh(policy)
        least = _set_prior(policy, meta.source)
        payoff_posterior.believe(policy.belief, model, policy.prior, meta.tau, least)
    meta.weighed, meta.quiet = solves, _is_quiet(model)


@inline
def _draw_mean(policy: SemBayesState, arm: int) -> float:
    meta, tally, count = policy.meta[0], policy.tally, policy.tally.counts[arm]
    variance = (max(tally.scatter[arm], 0.0) + 4.0 * meta.within) / (count + 3.0)
    weight = count + variance / meta.between
    mean = meta.centre + count / weight * (tally.means[arm] - meta.centre)
    return float(mean + math.sqrt(variance / weight / MEAN_SHARPNESS) * normal(policy.core.stream))


@inline
def _has_paid(policy: SemBayesState, arm: int) -> bool:
    return bool(policy.model.gram[arm + 1, arm + 1] > 0.0)


@entry
def _offer(policy: SemBayesState) -> None:
    """Lift one arm that has never paid into the top s, if it might belong there."""
    meta, core, tally = policy.meta[0], policy.core, policy.tally
    scores, known, order = core.ranking.scores, policy.belief.mean[1:], policy.learner.graph.order
    most, stretch, weakest = meta.typical, 1.0, math.inf
    for arm in range(scores.size):
        if _has_paid(policy, arm):
            # Gains and cycles carry an influence past its cap. The known arms show how far.
            most, stretch = max(most, abs(known[arm])), max(stretch, known[arm] / policy.caps[arm])
    choose_top(core)
    for arm in core.ranking.top:
        weakest = min(weakest, max(scores[arm], 0.0) if core.meta[0].selective else scores[arm])
    # A cap can be wrong, so every arm gets its turn in the end.
    overdue = core.meta[0].rounds >= (meta.turns + 4) ** 2
    capped, hopeful = (
        meta.quiet and not core.meta[0].selective,
        meta.centre + 2.0 * math.sqrt(meta.between),
    )
    best, least, widest, is_turn = -1, math.inf, 0.0, False
    for arm in order:
        if _has_paid(policy, arm):
            continue
        cap, is_new = stretch * policy.caps[arm] if capped else math.inf, tally.counts[arm] == 0
        hope = min(cap, OPTIMISM * most) * (hopeful if is_new else _draw_mean(policy, arm))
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
def choose(policy: SemBayesState) -> int:
    core, meta, model = policy.core, policy.meta[0], policy.model
    scores, draw, order = core.ranking.scores, model.scratch.x, policy.learner.graph.order
    # s + 1 plays of one set determine its influences and the baseline. One more shows the noise.
    opening = policy.screen.meta[0].rounds + core.meta[0].pending < core.choice.size + 2
    if not opening:
        if meta.refitted or meta.weighed != policy.learner.meta[0].solves:
            refresh(policy)
        sharpness = 1.0 + (SHARPNESS - 1.0) * PATIENCE / (PATIENCE + core.meta[0].rounds)
        sharpness *= TRUST if meta.trusted and not meta.quiet else 1.0
        if meta.quiet:
            payoff.sample(model, core.stream, sharpness)
        else:
            payoff_posterior.sample(policy.belief, core.stream, sharpness, draw)
    unpaid = 0
    for p in range(scores.size):
        if opening or not _has_paid(policy, order[p]):
            scores[order[p]] = TINY * (scores.size - p)
            unpaid += 1
        if not opening and _has_paid(policy, p):
            scores[p] = draw[p + 1] * _draw_mean(policy, p)
    if unpaid and not opening:
        _offer(policy)
    return choose_top(core)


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
    record_all(policy.tally, arms, rewards)
    for k in range(arms.size):
        fresh |= rewards[k] != 0.0 and not _has_paid(policy, arms[k])
    screen, model, number = policy.screen, policy.model, policy.core.meta[0].rounds
    screening.take_screened(screen, policy.level, model, policy.learner, arms, rewards, y, number)
    if fresh or payoff.is_stale(model):
        screening.refit(screen, model)
        meta.refitted = True
    if rounds <= 4 * y.size and screen.meta[0].suspect < 0:
        _tighten_caps(policy, y)
    if rounds >= meta.next_solve:
        policy.learner.meta[0].due = True
        meta.next_solve = rounds + 1 + rounds // (5 if rounds < 200 else 2)


@kernel
def solve_both(policy: SemBayesState) -> bool:
    second = solve(policy.scratch)
    return solve(policy.learner) and second


register(SemBayesState, choose, learn, solve=solve_both)
