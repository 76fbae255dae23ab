"""Thompson sampling on a regression of the payoff, with a learned graph as its prior.

A round passes `screening` and `level`, and then teaches the regression and the graph. The graph is
fitted twice with a baseline: by least squares, and projected on z. A graph's influence w is the
regression's prior, with deviation τ·|w|. Marginal likelihood chooses between the two graphs and
none, and sets τ. `opening` brings the arms in, and `change_tests` say what to forget.
docs/method.md states the whole rule.
"""

import math

from ..bandit import change_tests, opening, thompson
from ..bandit.absence import is_dark, take_back
from ..bandit.change_tests import GRAPH, Changes, Series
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
#: At first a round counts this many times in a draw of the influence. This and the next four
#: were tuned by simulation.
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
#: A mean that changes within so many rounds of a jump in the payoff shows that the world has.
TOGETHER = 100
#: While the level rests, the graph is tested in one round of this many.
SAMPLING = 8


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
    is_trial: bool = scalar()  # whether the set that is kept tries a new arm
    trusted: bool = scalar(known=True, optional=True)  # whether the prior is a graph that fits
    projected: Learner = part(known=False)  # a second estimate from the statistics of `learner`
    screen: screening.Screen = part(known="screen_", optional=True)
    level: Level = part(known="level_", optional=True)
    model: regression.Payoff = part(known="payoff_", constant=1.0)
    belief: Gaussian = part(known="belief_", optional=True)
    scales: Scales = part()
    sampler: thompson.Sampler = part(known="sampler_", optional=True)
    opening: Opening = part()
    changes: Changes = part(optional=True)
    slope: Series = part(known="slope_", optional=True)
    misfit: Series = part(known="misfit_", optional=True)
    restarted_at: int = counter(known=True, optional=True)  # by the clock
    jumped_at: int = counter(known=True, optional=True)  # the last round with an alarm of the level
    quiet_at: int = counter(known=True, optional=True)  # the last one whose payoff had no noise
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
        if self.screen.rounds + core.pending < core.choice.size + 2 and not is_dark(core.absence):
            for p in range(self.prior.size):
                core.ranking.scores[self.learner.graph.order[p]] = TINY * (self.prior.size - p)
            return choose_top(core)
        if t >= sampler.until:
            _choose_anew(self, t)
        if self.changes.may_owe and not self.is_trial:
            high = sampler.posterior.low + sampler.posterior.width
            if change_tests.probe(self.changes, core, sampler.size, self.belief.mean[1:], high):
                sampler.until = 0
        return sampler.size

    @inline
    def needs_review(self) -> bool:
        return screening.has_news(self.screen)

    @inline
    def learn_gap(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        width, number = self.sampler.posterior.width, self.core.rounds
        if change_tests.test_means(self.changes, self.tally, arms, rewards, width, number):
            self.sampler.until = 0
            if self.jumped_at and number <= self.jumped_at + TOGETHER:
                _restart_with_means(self)
        record_all(self.tally, arms, rewards)
        thompson.learn(self.sampler, self.tally, arms, rewards)

    @inline
    def learn(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        screen, model, learner, absence = self.screen, self.model, self.learner, self.core.absence
        was_silent = screen.largest_reward == 0.0 and screen.rounds > arms.size + 2
        listed, features = arms, rewards
        if absence.count:
            listed, features = absence.arms[: absence.count], absence.rewards[: absence.count]
            screening.expect_zeros(screen, listed[arms.size :])
        has_joined, absence.has_joined, found = absence.has_joined, False, screening.SOUND
        if has_joined:
            screening.accept_unjudged(screen, y)
        else:
            graph, number = learner.graph, self.core.rounds
            found = screening.judge(screen, self.level, model, graph, listed, features, y, number)
        if found == screening.OUTLIER:
            take_back(absence)
            return
        # First rounds in which no arm paid may have come before the start.
        if was_silent and screen.largest_reward:
            _forget_means(self)
            opening.start_over(self.opening)
            learning.contradict(learner)
        restarted_at, miss = self.restarted_at, screen.deviations * (not has_joined)
        if not has_joined and _graph_changed(self, arms.size, listed, features, y):
            _restart(self)
        self.learn_gap(arms, rewards, y)
        if self.restarted_at != restarted_at:
            return
        is_first = False
        for k in range(arms.size):
            self.opening.plays[arms[k]] += 1
            is_first |= self.opening.plays[arms[k]] == 1
        for k in range(listed.size):
            is_first |= features[k] != 0.0 and not regression.has_paid(model, listed[k])
        is_step, was_moving = found == screening.STEP, self.level.moving
        if has_joined:
            level.shift(self.level, model, learner, listed, features, y)
        else:
            level.take(self.level, model, learner, listed, features, y, miss, is_step)
        if is_step or self.level.moving > was_moving:
            self.jumped_at = self.core.rounds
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
        is_watched = not (is_step or has_joined or self.level.moving or self.is_quiet)
        if not _solves_wait(self):
            self.consider_solve(listed, features, y, is_watched)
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
        if self.changes.next_pass:
            room = min(room, max(self.changes.next_pass - self.core.rounds, 1))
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
        for arm in arms:
            self.opening.plays[arm] += held.rounds
        self.level.rounds, self.level.kept = self.level.rounds + held.rounds, -1


@kernel
def _graph_changed(
    policy: SemBayesState, played: int, arms: Ints, rewards: Floats, y: Floats
) -> bool:
    """Test a round that the screen has passed. Any arms after the first `played` were closed."""
    screen, change, signs = policy.screen, policy.level.change, policy.belief.mean[1:]
    own, miss, number = arms[:played], screen.plain_miss, policy.core.rounds
    policy.quiet_at = number if policy.is_quiet and screen.spare > 0 else policy.quiet_at
    was_quiet = policy.quiet_at > 0 and number <= policy.quiet_at + TOGETHER
    if screen.alarms >= screening.BELIEVED:
        return True
    if change_tests.slope_changed(policy.slope, policy.tally, signs, own, rewards, miss, was_quiet):
        if was_quiet or not change_tests.vouches(policy.misfit):
            return True
        _forget_influence(policy, own)
    is_sampled = policy.level.moving or not screen.rounds % SAMPLING
    if policy.is_quiet or not (is_sampled and learning.is_solved(policy.learner)):
        return False
    count = level.subtract(policy.level, arms, rewards, y)
    has_jumped = policy.jumped_at > 0 and number <= policy.jumped_at + level.SPELL
    listed, changes, graph = change.arms[:count], change.rewards[:count], policy.learner.graph
    return change_tests.graph_misleads(policy.misfit, graph, listed, changes, change.y, has_jumped)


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
def _forget_means(policy: SemBayesState) -> None:
    for arm in range(policy.prior.size):
        forget(policy.tally, arm)
        policy.sampler.waits[arm] = 0
    policy.sampler.until = 0


@rare
def _forget_influence(policy: SemBayesState, arms: Ints) -> None:
    """Log a change of the graph that most of its edges have outlasted, and try these arms anew."""
    change_tests.report(policy.changes, GRAPH, policy.core.rounds)
    change_tests.restart(policy.slope)
    # Their plays have carried the level, which would otherwise keep what they used to bring.
    regression.forget_level(policy.model)
    for arm in arms:
        regression.forget_coefficient(policy.model, arm + 1)
    policy.level.kept, policy.sampler.until = -1, 0


@rare
def _restart(policy: SemBayesState) -> None:
    """Log a change of the graph, and forget all that the y so far have taught."""
    change_tests.report(policy.changes, GRAPH, policy.core.rounds)
    change_tests.restart(policy.slope)
    change_tests.restart(policy.misfit)
    screening.forget(policy.screen, policy.model)
    level.forget(policy.level)
    learning.restart(policy.learner)
    _drop_projection(policy)
    opening.start_over(policy.opening)
    policy.source, policy.tau, policy.sargan, policy.trusted = NO_GRAPH, 1.0, math.inf, False
    policy.weighed, policy.refitted, policy.is_quiet = policy.solved, True, True
    policy.restarted_at, policy.jumped_at = policy.clock(), policy.core.rounds
    policy.sampler.until = policy.sampler.next_check = 0


@rare
def _restart_with_means(policy: SemBayesState) -> None:
    """A mean has changed together with the payoff, so nothing that is known can be relied on."""
    if policy.clock() > policy.restarted_at + TOGETHER:
        _restart(policy)
    _forget_means(policy)
    policy.jumped_at = 0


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
    gains, errors = learning.units_of(policy.learner)
    typical = regression.typical_effect(model, gains)
    graph = policy.projected.graph if source == PROJECTED else policy.learner.graph
    total = TINY
    for arm in range(prior.size):
        # Influences compare only once each is that of a unit of y.
        unit = graph.gains[arm] + TINY if errors[arm] else 1.0
        prior[arm] = 0.5 * typical if source == NO_GRAPH else graph.influence[arm] / unit
        total += math.log(abs(prior[arm]) + 1e-9 * typical + TINY)
    # An influence near zero is no more certain than the others.
    least = 0.2 * math.exp(total / prior.size)
    for arm in range(prior.size):
        # The projection sees an arm only in the rounds in which it was played.
        own = 1.0 / math.sqrt(counts[arm] + 1.0) if source == PROJECTED else 0.0
        share = max(max(tau, own) * abs(gains[arm]), errors[arm])
        policy.deviations[arm] = share * max(abs(prior[arm]), least)
        prior[arm] *= gains[arm]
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
        gains, errors = learning.units_of(policy.learner)
        for arm in range(gains.size):
            is_known = errors[arm] < 0.25 * abs(gains[arm])
            policy.core.absence.gains[arm] = gains[arm] if is_known else 1.0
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
            policy.solved_counts[arm] = policy.opening.plays[arm]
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
    opening.guess_unpaid(
        policy.opening, model, belief.mean[1:], learning.units_of(policy.learner)[0]
    )
    for arm in range(policy.prior.size):
        if not regression.has_paid(model, arm):
            belief.mean[arm + 1], belief.deviations[arm + 1] = policy.opening.guesses[arm], 0.0
    policy.weighed, policy.refitted = solves, False


@entry
def _choose_anew(policy: SemBayesState, t: int) -> None:
    core, tally, model, belief = policy.core, policy.tally, policy.model, policy.belief
    sampler, trials, age = policy.sampler, policy.opening, t - policy.restarted_at
    if policy.refitted or policy.weighed != policy.solved:
        refresh(policy)
    sharpness = SHARPNESS * (TRUST if policy.trusted else 1.0)
    sample(belief, thompson.sharpened(sharpness, age), core.stream)
    hidden = optimism(t) * trials.largest
    for arm in range(sampler.weights.size):
        core.ranking.scores[arm] = belief.draw[arm + 1]
        sampler.weights[arm] = belief.mean[arm + 1] if regression.has_paid(model, arm) else hidden
        # Without y a trial shows nothing, so an arm that is not known counts for its own reward.
        if is_dark(core.absence) and not regression.has_paid(model, arm):
            core.ranking.scores[arm] = sampler.weights[arm] = 1.0
    thompson.draw(sampler, core, tally, t)
    order, high = policy.learner.graph.order, sampler.posterior.low + sampler.posterior.width
    may_try = trials.untried and not is_dark(core.absence)
    policy.is_trial = may_try and opening.offer(trials, core, model, order, high, age)
    if t >= sampler.next_check and not policy.is_trial:
        find_covariance(belief, sampler.leaders.top)
        regression.expect(model, thompson.check(sampler, core, tally, belief.covariance, t))
    thompson.keep_top(sampler, core, tally, t)
    # After a restart the counts of the rewards say nothing of what is known of the influence.
    kept = 1 + int(sampler.kept * age)
    if trials.untried:
        kept = min(kept, max(opening.next_turn(trials) - age, 1))
    sampler.until = min(sampler.until, t + kept)
