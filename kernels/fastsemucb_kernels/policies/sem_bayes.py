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

from ..bandit import thompson, thompson_leaps
from ..bandit.graph_steps import GraphState
from ..bandit.shortlist import Shortlist
from ..bandit.steps import choose_top
from ..bandit.stretch import Held, Stretch
from ..learning import payoff, payoff_posterior, screening
from ..learning.estimate import solve
from ..learning.gaussian import Gaussian
from ..learning.graph_check import misfit
from ..learning.learner import Learner
from ..learning.level import SPELL, Level
from ..runtime.arrays import TINY, Floats, Ints, Words
from ..runtime.draws import normal
from ..runtime.fields import (
    COUNT,
    N,
    S,
    array,
    counter,
    part,
    scalar,
    setting,
)
from ..runtime.jit import entry, inline, kernel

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


class SemBayesState(GraphState):
    ordered: bool = setting()
    next_solve: int = counter(N + S + 2, known=True)
    weighed: int = counter(known=True)  # the solve that `source` and `tau` were chosen after
    source: int = scalar(NO_GRAPH, within=(NO_GRAPH, PROJECTED), known=True)
    tau: float = scalar(1.0, known=True)
    quiet: bool = scalar(True, known=True)
    turns: int = counter(known=True)  # arms that were tried in spite of their caps
    centre: float = scalar(known="rewards_centre")
    between: float = scalar(1.0, known="rewards_between")
    within: float = scalar(1.0, known="rewards_within")
    untried: bool = scalar(True, known=True, optional=True)  # whether some arm is still unplayed
    #: Whether the regression is newer than the posterior.
    refitted: bool = scalar(True, known=True, optional=True)
    trusted: bool = scalar(known=True, optional=True)  # whether the prior is a graph that fits
    projected: Learner = part(known=False)  # a second estimate from the statistics of `learner`
    model: payoff.Payoff = part(known="payoff_", constant=1.0)
    level: Level = part(known="level_", optional=True)
    screen: screening.Screen = part(known="screen_", optional=True)
    belief: Gaussian = part(known="belief_", optional=True)
    shortlist: Shortlist = part()
    prior: Floats = array(N)
    caps: Floats = array(N, start=math.inf, known=True)  # on each arm's influence, without noise
    #: The influence that an arm which has never paid might have.
    hopes: Floats = array(N, known=True, optional=True)
    offers: Ints = array(
        N, within=COUNT, known=True
    )  # how often each was chosen in order to try it

    score, learn_gap = thompson.score, thompson.learn_gap

    @inline
    def mean_law(self, arm: int) -> tuple[float, float]:
        """The centre and the deviation of a normal law."""
        tally, count = self.tally, self.tally.counts[arm]
        variance = (max(tally.scatter[arm], 0.0) + 4.0 * self.within) / (count + 3.0)
        share = 1.0 / (count + variance / self.between)
        mean = self.centre + count * share * (tally.means[arm] - self.centre)
        return mean, math.sqrt(variance * share * (1.0 / MEAN_SHARPNESS))

    @inline
    def mean_at(self, law: tuple[float, float], u: float) -> float:
        return law[0] + law[1] * u

    @inline
    def draw_mean(self, arm: int, stream: Words) -> float:
        return self.mean_at(self.mean_law(arm), normal(stream))

    @inline
    def choose(self) -> int:
        scores, order = self.core.ranking.scores, self.learner.graph.order
        if _is_open(self):
            _update_belief(self)
            thompson.draw_scores(self)
            if self.untried:
                _offer(self)
        else:
            for p in range(scores.size):
                scores[order[p]] = TINY * (scores.size - p)
        return choose_top(self.core)

    @inline
    def learn(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        rounds, fresh = self.screen.rounds + 1, False
        self.learn_gap(arms, rewards, y)
        for k in range(arms.size):
            fresh |= self.tally.counts[arms[k]] == 1 or (
                rewards[k] != 0.0 and not _has_paid(self, arms[k])
            )
        screen, model, number = self.screen, self.model, self.core.rounds
        screening.take_screened(screen, self.level, model, self.learner, arms, rewards, y, number)
        if fresh or payoff.is_stale(model):
            screening.refit(screen, model)
            self.refitted = True
        if rounds <= 4 * y.size and screen.suspect < 0:
            _tighten_caps(self, y)
        if rounds >= self.next_solve:
            self.learner.due = True
            # A trusted graph is all that the policy plays by, and with few arms a solve is cheap.
            parts = 8 if self.trusted and y.size <= 64 else 5 if rounds < 200 else 2
            self.next_solve = rounds + 1 + rounds // parts

    @kernel
    def solve(self) -> bool:
        second = solve(self.projected)
        return solve(self.learner) and second

    @inline
    def leap(self, stretch: Stretch) -> None:
        room = stretch.room
        stretch.room = max(min(room, self.next_solve - self.screen.rounds), 1)
        # A spell of movement has to be stepped through, so here it does not grow.
        self.level.spell = min(self.level.spell, SPELL)
        settled = _is_open(self) and not (self.level.moving or self.screen.suspect >= 0)
        if settled:
            _update_belief(self)
        thompson_leaps.leap(self, stretch, settled and not self.untried)

    @inline
    def learn_held(self, arms: Ints, held: Held) -> None:
        rounds = held.rounds
        self.learn_held_rewards(arms, held)
        payoff.observe_hold(self.model, arms, held.rows, rounds, False)
        self.learner.stats.rounds += rounds
        self.screen.rounds += rounds
        self.level.rounds, self.level.kept = (
            self.level.rounds + rounds,
            -1,
        )


@inline
def _is_quiet(model: payoff.Payoff) -> bool:
    return bool(model.variance * model.rounds <= NEGLIGIBLE**2 * payoff.variation(model))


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
    model, best = policy.model, math.inf
    doubt = max(misfit(policy.learner), 0.0) if policy.learner.solves else math.inf
    for source in (NO_GRAPH, LEAST_SQUARES, PROJECTED):
        least, before = _set_prior(policy, source), math.inf
        # The graph has seen the same rounds, so it cannot be trusted beyond their own precision.
        tau = (3.0 if source == PROJECTED else 1.0) / math.sqrt(model.rounds)
        tau = 1.0 if source == NO_GRAPH else tau
        charge = -max(CREDIT - doubt * doubt, 0.0) if source == LEAST_SQUARES else 0.0
        while True:
            cost = payoff_posterior.set_posterior(policy.belief, model, policy.prior, tau, least)
            if cost + charge < best:
                best, policy.source, policy.tau = cost + charge, source, tau
            if not cost < before or tau >= 1.0:
                break
            before, tau, charge = cost, 2.0 * tau, charge + WIDENING
    policy.trusted = policy.source == LEAST_SQUARES and doubt < FITTING


@kernel
def _pool_rewards(policy: SemBayesState) -> None:
    """The prior of an arm's mean and variance, from all arms, so that it needs no units."""
    tally = policy.tally
    seen, spare, total, square, scatter = TINY, 0.0, 0.0, 0.0, 0.0
    for arm in range(tally.counts.size):
        if tally.counts[arm]:
            seen, spare = seen + 1.0, spare + tally.counts[arm] - 1
            total, square = total + tally.means[arm], square + tally.means[arm] ** 2
            scatter += max(tally.scatter[arm], 0.0)
    policy.centre = total / seen
    policy.between = max(square / seen - policy.centre**2, 0.0) + square / seen**2 + TINY
    policy.within = (scatter + policy.between) / (spare + 1.0)


@inline
def _has_paid(policy: SemBayesState, arm: int) -> bool:
    return bool(policy.model.gram[arm + 1, arm + 1] > 0.0)


@inline
def _is_capped(policy: SemBayesState) -> bool:
    return bool(policy.quiet and not policy.core.selective)


@kernel
def _guess_unpaid(policy: SemBayesState) -> None:
    """Give each arm that has never paid the influence that it might have."""
    belief, counts = policy.belief, policy.tally.counts
    most, stretch, policy.untried = payoff.typical_effect(policy.model), 1.0, False
    for arm in range(counts.size):
        policy.untried |= counts[arm] == 0
        if _has_paid(policy, arm):
            # Gains and cycles carry an influence past its cap. The known arms show how far.
            known = belief.mean[arm + 1]
            most, stretch = max(most, abs(known)), max(stretch, known / policy.caps[arm])
    for arm in range(counts.size):
        if not _has_paid(policy, arm):
            cap = stretch * policy.caps[arm] if _is_capped(policy) else math.inf
            policy.hopes[arm], belief.deviations[arm + 1] = min(cap, OPTIMISM * most), 0.0
            belief.mean[arm + 1] = 0.0 if policy.untried else policy.hopes[arm]


@entry
def refresh(policy: SemBayesState) -> None:
    """Bring the posterior up to date with the rounds and the graphs."""
    model, solves = policy.model, policy.learner.solves
    if model.fresh_share:
        screening.refit(policy.screen, model)
    _pool_rewards(policy)
    belief, policy.quiet = policy.belief, _is_quiet(model)
    sharpness = 1.0 + (SHARPNESS - 1.0) * PATIENCE / (PATIENCE + policy.core.rounds)
    if policy.quiet:
        payoff.describe(model, sharpness, belief)
        policy.source = LEAST_SQUARES if policy.weighed != solves else policy.source
        policy.tau = 1.0
    else:
        if policy.weighed != solves:
            _weigh(policy)
        least = _set_prior(policy, policy.source)
        payoff_posterior.set_posterior(belief, model, policy.prior, policy.tau, least)
        deviation = 1.0 / math.sqrt(sharpness * (TRUST if policy.trusted else 1.0))
        for j in range(belief.mean.size):
            belief.deviations[j] = deviation if belief.root[j, j] else 0.0
    _guess_unpaid(policy)
    thompson.note_belief(policy)
    policy.weighed, policy.refitted = solves, False


@inline
def _update_belief(policy: SemBayesState) -> None:
    if policy.refitted or policy.weighed != policy.learner.solves:
        refresh(policy)


@entry
def _offer(policy: SemBayesState) -> None:
    """Lift one arm that has never paid into the top s, if it might belong there."""
    core, tally = policy.core, policy.tally
    scores, order, weakest = core.ranking.scores, policy.learner.graph.order, math.inf
    for p in range(scores.size):
        if not _has_paid(policy, order[p]):
            scores[order[p]] = TINY * (scores.size - p)
    choose_top(core)
    for arm in core.ranking.top:
        weakest = min(weakest, max(scores[arm], 0.0) if core.selective else scores[arm])
    # A cap can be wrong, so every arm gets its turn in the end.
    overdue = core.rounds >= (policy.turns + 4) ** 2
    hopeful = policy.centre + 2.0 * math.sqrt(policy.between)
    best, least, widest, is_turn = -1, math.inf, 0.0, False
    for arm in order:
        if _has_paid(policy, arm):
            continue
        cap, is_new = policy.caps[arm] if _is_capped(policy) else math.inf, tally.counts[arm] == 0
        hope = policy.hopes[arm] * (hopeful if is_new else policy.draw_mean(arm, core.stream))
        could = hope >= weakest or (is_new and cap == math.inf)
        # An arm that is absent, or whose feedback is late, goes to the back.
        waits = max(policy.offers[arm] - tally.counts[arm], 0) + (0.0 if could else 0.5)
        is_wider = waits == least and cap > widest and not policy.ordered
        if (could or (is_new and overdue)) and (waits < least or is_wider):
            best, least, widest, is_turn = arm, waits, cap, not could
    if best >= 0:
        scores[best] = weakest + 1e-9 * abs(weakest) + 2.0 * scores.size * TINY
        policy.offers[best] += 1
        policy.turns += is_turn


@inline
def _is_open(policy: SemBayesState) -> bool:
    """s + 1 plays of one set determine its influences and the level. One more shows the noise."""
    core = policy.core
    return bool(policy.screen.rounds + core.pending >= core.choice.size + 2)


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
            cap = (later if policy.ordered else whole) / y[arm]
            policy.caps[arm] = min(policy.caps[arm], cap)
