"""Thompson sampling on a regression of the payoff, with a learned graph as its prior.

A round passes `screening` and `level`, and then teaches the regression and the graph. The graph is
fitted twice with a baseline: by least squares, and projected on z. A graph's influence w is the
regression's prior, with deviation τ·|w|. Marginal likelihood chooses between the two graphs and
none, and sets τ. `opening` brings the arms in. docs/method.md states the whole rule.
"""

import math

from ..bandit import opening, thompson
from ..bandit.graph_steps import GraphState
from ..bandit.identification import optimism
from ..bandit.opening import Opening
from ..bandit.steps import choose, choose_top, plays
from ..bandit.stretch import Held, Stretch, hold
from ..bandit.tally import forget, record_all
from ..learning import steps as learning
from ..learning.steps import Learner
from ..payoff import level, regression, screening
from ..payoff.gaussian import Gaussian, find_covariance, sample
from ..payoff.level import Level
from ..payoff.prior import Scales, set_posterior
from ..runtime.arrays import TINY, Floats, Ints
from ..runtime.fields import COUNT, N, array, counter, part, scalar, scratch
from ..runtime.jit import entry, inline, kernel, rare

#: Which prior is trusted.
NO_GRAPH, LEAST_SQUARES, PROJECTED = 0, 1, 2
#: Noise below this share of the payoff changes no choice.
NEGLIGIBLE = 1e-3
#: At first a round counts this many times in a draw of the influence.
SHARPNESS = 3.0
#: The regression is often too noisy to tell a narrow prior from a wide one. So each doubling of τ
#: is charged this much, and the least-squares graph has a credit, which its misfit uses up.
WIDENING, CREDIT = 2.0, 14.0
#: With a misfit below `FITTING`, noise teaches the graph whatever is played. So there is less to
#: explore for, and a round counts `TRUST` times as much.
FITTING, TRUST = 2.5, 3.0
#: The posterior's scales may lag by this share. It takes 200 spare rounds to know the noise's so
#: well, and τ is only chosen to a factor of two.
SLACK = 0.05


class SemBayesState(GraphState):
    weighed: int = counter(known=True)  # the solve that `source` and `tau` were chosen after
    #: This counts the times that the graphs were brought up to date.
    solved: int = counter(known=True, optional=True)
    projecting: bool = scalar()  # whether the projected graph is being solved for
    #: Sargan's statistic of the least-squares graph.
    sargan: float = scalar(math.inf, known="doubt", optional=True)
    source: int = scalar(NO_GRAPH, within=(NO_GRAPH, PROJECTED), known=True)
    tau: float = scalar(1.0, known=True)
    #: Whether the regression is newer than the posterior.
    refitted: bool = scalar(True, known=True, optional=True)
    is_quiet: bool = scalar(True, known=True, optional=True)  # whether the payoff has no noise
    trusted: bool = scalar(known=True, optional=True)  # whether the prior is a graph that fits
    projected: Learner = part(known=False)  # a second estimate from the statistics of `learner`
    screen: screening.Screen = part(known="screen_", optional=True)
    level: Level = part(known="level_", optional=True)
    model: regression.Payoff = part(known="payoff_", constant=1.0)
    belief: Gaussian = part(known="belief_", optional=True)
    scales: Scales = part()
    sampler: thompson.Sampler = part(known="sampler_", optional=True)
    opening: Opening = part()
    solved_counts: Ints = array(N, within=COUNT, known=True, optional=True)  # at the last solve
    prior: Floats = scratch(N)  # the mean and the deviation of each influence
    deviations: Floats = scratch(N)

    @inline
    def clock(self) -> int:
        """A round that was skipped has not happened."""
        return plays(self.core) - self.screen.skipped

    @inline
    def choose(self) -> int:
        core, sampler, t = self.core, self.sampler, self.clock()
        # s + 1 plays of one set determine its influences and the level. One more shows the noise.
        if self.screen.rounds + core.pending < core.choice.size + 2:
            for p in range(self.prior.size):
                core.ranking.scores[self.learner.graph.order[p]] = TINY * (self.prior.size - p)
            return choose_top(core)
        if t >= sampler.until:
            _choose_anew(self, t)
        return sampler.size

    @inline
    def needs_review(self) -> bool:
        return screening.has_news(self.screen)

    @inline
    def learn_gap(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        record_all(self.tally, arms, rewards)
        thompson.learn(self.sampler, self.tally, arms, rewards)

    @inline
    def learn(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        screen, model, learner, number = self.screen, self.model, self.learner, self.core.rounds
        was_silent = screen.largest_reward == 0.0 and screen.rounds > arms.size + 2
        found = screening.judge(screen, self.level, model, learner.graph, arms, rewards, y, number)
        if found == screening.OUTLIER:
            return
        if was_silent and screen.largest_reward:
            _launch(self)
        self.learn_gap(arms, rewards, y)
        is_first = False
        for k in range(arms.size):
            is_first |= self.tally.counts[arms[k]] == 1
            is_first |= rewards[k] != 0.0 and not regression.has_paid(model, arms[k])
        is_step = found == screening.STEP
        level.take(self.level, model, learner, arms, rewards, y, screen.deviations, is_step)
        if self.projecting and not learning.is_solved(learner):
            _drop_projection(self)
        if is_first or regression.is_stale(model):
            screening.refit(screen, model)
            self.refitted, self.is_quiet = True, _is_quiet(model)
        if is_first:
            _put_off_check(self)
        if screen.rounds <= 4 * y.size:
            opening.tighten_caps(self.opening, learner.graph.order, y)
        # Without noise the regression alone decides, and a moving level is in no equation.
        is_watched = not (is_step or self.level.moving or self.is_quiet)
        if not _solves_wait(self):
            self.consider_solve(arms, rewards, y, is_watched)
        if self.projecting:
            learning.request_solve(self.projected)

    @inline
    def solve_is_due(self) -> bool:
        return self.projected.due if self.projecting else self.learner.due

    @kernel
    def solve(self) -> bool:
        converged = learning.solve(self.projected if self.projecting else self.learner)
        after_solve(self)
        return converged

    @inline
    def longest_stretch(self, room: int) -> int:
        """A level that moves, or may have, has to be stepped through, as has a solve in shares."""
        if self.level.moving or self.screen.suspect >= 0 or self.projecting:
            return 1
        return room if _solves_wait(self) else min(room, learning.rounds_until_solve(self.learner))

    @inline
    def leap(self, stretch: Stretch) -> None:
        arms = self.core.choice[: choose(self)]
        hold(stretch, arms, self.sampler.until - self.clock())
        # So that those steps stay few, a spell of movement does not grow here.
        self.level.spell = min(self.level.spell, level.SPELL)

    @inline
    def learn_held(self, arms: Ints, held: Held) -> None:
        self.learn_held_graph(arms, held)
        regression.observe_hold(self.model, arms, held.rows, held.rounds, False)
        self.screen.rounds += held.rounds
        self.level.rounds, self.level.kept = self.level.rounds + held.rounds, -1


@inline
def _solves_wait(policy: SemBayesState) -> bool:
    """A quiet payoff needs no prior. So with many arms no solve begins until noise shows."""
    return policy.is_quiet and policy.prior.size > regression.MANY and not policy.learner.stage


@inline
def _put_off_check(policy: SemBayesState) -> None:
    """The check inverts each new root, at N³. First plays that cost as much share one inverse."""
    period, sampler = policy.model.recent.shape[0], policy.sampler
    if period:
        sampler.next_check = max(sampler.next_check, (policy.clock() // period + 1) * period)


@rare
def _launch(policy: SemBayesState) -> None:
    """First rounds in which no arm paid may have come before the start, and is forgotten."""
    for arm in range(policy.prior.size):
        forget(policy.tally, arm)
        policy.opening.offers[arm] = policy.sampler.waits[arm] = 0
    policy.sampler.until = 0
    learning.contradict(policy.learner)


@rare
def _drop_projection(policy: SemBayesState) -> None:
    """The statistics have started anew, and it was of the old ones."""
    learning.abandon_solve(policy.projected)
    policy.projecting = False


@inline
def _is_quiet(model: regression.Payoff) -> bool:
    return bool(model.variance * model.rounds <= NEGLIGIBLE**2 * regression.variation(model))


@kernel
def _apply_prior(policy: SemBayesState, source: int, tau: float, slack: float) -> float:
    """Set the posterior under this prior. Returns −2 log evidence."""
    prior, model, counts = policy.prior, policy.model, policy.solved_counts
    typical = regression.typical_effect(model)
    graph = policy.projected.graph if source == PROJECTED else policy.learner.graph
    total = TINY
    for arm in range(prior.size):
        prior[arm] = 0.5 * typical if source == NO_GRAPH else graph.influence[arm]
        total += math.log(abs(prior[arm]) + 1e-9 * typical + TINY)
    # An influence near zero is no more certain than the others.
    least = 0.2 * math.exp(total / prior.size)
    for arm in range(prior.size):
        # The projection sees an arm only in the rounds in which it was played.
        own = 1.0 / math.sqrt(counts[arm] + 1.0) if source == PROJECTED else 0.0
        policy.deviations[arm] = max(tau, own) * max(abs(prior[arm]), least)
    return set_posterior(policy.belief, policy.scales, model, prior, policy.deviations, slack)


@kernel
def _weigh(policy: SemBayesState) -> None:
    """Choose the prior and τ of the highest evidence, in units of −2 log probability."""
    model, best = policy.model, math.inf
    sargan = policy.sargan
    for source in range(PROJECTED + (sargan >= FITTING)):
        before = math.inf
        # The graph has seen the same rounds, so it cannot be trusted beyond their own precision.
        tau = (3.0 if source == PROJECTED else 1.0) / math.sqrt(model.rounds)
        tau = 1.0 if source == NO_GRAPH else tau
        charge = -max(CREDIT - sargan * sargan, 0.0) if source == LEAST_SQUARES else 0.0
        while True:
            cost = _apply_prior(policy, source, tau, 0.0)
            if cost + charge < best:
                best, policy.source, policy.tau = cost + charge, source, tau
            if not cost < before or tau >= 1.0:
                break
            before, tau, charge = cost, 2.0 * tau, charge + WIDENING
    policy.trusted = policy.source == LEAST_SQUARES and sargan < FITTING


@entry
def after_solve(policy: SemBayesState) -> None:
    """Follow up a solve, or a share of one. The projection is needed only beside a misfit."""
    if policy.projected.stage if policy.projecting else policy.learner.stage:
        return
    if not policy.projecting:
        is_quiet = _is_quiet(policy.model)
        policy.sargan = 0.0 if is_quiet else max(learning.sargan(policy.learner), 0.0)
    policy.projecting = not policy.projecting and policy.sargan >= FITTING
    policy.solved += not policy.projecting
    if policy.projecting and not policy.learner.spread:
        learning.request_solve(policy.projected)


@entry
def refresh(policy: SemBayesState) -> None:
    """Bring the posterior up to date with the rounds and the graphs."""
    model, belief, solves = policy.model, policy.belief, policy.solved
    if model.fresh_share:
        screening.refit(policy.screen, model)
    is_quiet = policy.is_quiet = _is_quiet(model)
    if policy.weighed != solves:
        for arm in range(policy.prior.size):
            policy.solved_counts[arm] = policy.tally.counts[arm]
    if is_quiet:
        regression.describe(model, belief)
        policy.source = LEAST_SQUARES if policy.weighed != solves else policy.source
        policy.tau, policy.trusted, policy.scales.rows = 1.0, False, -1
    else:
        if policy.weighed != solves:
            _weigh(policy)
        _apply_prior(policy, policy.source, policy.tau, SLACK)
        for j in range(belief.mean.size):
            belief.deviations[j] = 1.0 if belief.root[j, j] else 0.0
    policy.opening.capped = is_quiet and not policy.core.selective
    opening.guess_unpaid(policy.opening, model, policy.tally, belief.mean[1:])
    for arm in range(policy.prior.size):
        if not regression.has_paid(model, arm):
            belief.mean[arm + 1], belief.deviations[arm + 1] = policy.opening.guesses[arm], 0.0
    policy.weighed, policy.refitted = solves, False


@entry
def _choose_anew(policy: SemBayesState, t: int) -> None:
    core, tally, model, belief = policy.core, policy.tally, policy.model, policy.belief
    sampler, trials = policy.sampler, policy.opening
    if policy.refitted or policy.weighed != policy.solved:
        refresh(policy)
    sharpness = SHARPNESS * (TRUST if policy.trusted else 1.0)
    sample(belief, thompson.sharpened(sharpness, t), core.stream)
    hidden = optimism(t) * trials.largest
    for arm in range(sampler.weights.size):
        core.ranking.scores[arm] = belief.draw[arm + 1]
        sampler.weights[arm] = belief.mean[arm + 1] if regression.has_paid(model, arm) else hidden
    thompson.draw(sampler, core, tally, t)
    order, high = policy.learner.graph.order, sampler.posterior.low + sampler.posterior.width
    is_trial = trials.untried and opening.offer(trials, core, tally, model, order, high, t)
    if t >= sampler.next_check and not is_trial:
        find_covariance(belief, sampler.leaders.top)
        regression.expect(model, thompson.check(sampler, core, tally, belief.covariance, t))
    thompson.keep_top(sampler, core, tally, t)
    if trials.untried:
        sampler.until = min(sampler.until, max(opening.next_turn(trials), t + 1))
