"""Sequential tests for a change of the world, and the plays of idle arms that follow one.

Each is a CUSUM. One watches each arm's rewards. A policy that trusts its graph watches each
equation. One that follows a level would take a step of that for a change, so it watches only how
the y answer to what varies from round to round.
"""

import math

from ..graph.sparse import Graph, inflow, residual
from ..runtime.arrays import TINY, Flags, Floats, Ints
from ..runtime.fields import COUNT, COUNT_OR_NONE, N, array, counter, part, scalar, scratch
from ..runtime.jit import inline, kernel, rare
from ..runtime.state import State
from ..runtime.vectors import clear
from .steps import Core, away_since, plays
from .tally import Tally, forget

#: In the log of detections, this stands for the graph.
GRAPH = -1
#: The number of detections that are remembered.
LOG_SIZE = 1024
#: The two bets that a standardised value has shifted. They see shifts above half of their size.
BOLD, CAUTIOUS = 1.0, 0.25
#: The n-th value needs this much evidence plus ln n. Whatever its law, a test then gives fewer than
#: 4 e⁻¹⁰ ln T false alarms in T rounds.
EVIDENCE = 10.0
#: An equation's test gives up this many deviations a step, and fires at the threshold. No one
#: value counts for more than the third number.
SLACK, THRESHOLD, CLIP = 1.25, 16.0, 8.0
#: Rounds that only measure a residual after a restart, and the memory of that measure.
WARM_UP, MEMORY = 50, 500
#: An arm's rewards show their mean and deviation well enough after so many plays.
_KNOWN = 10
#: Sums of squares within this share of each other explain a round alike.
_ALIKE = 0.03
#: What a graph gains varies with the set that is played, but stays above this share of its mean.
#: Just after a jump in the payoff the set is still the same, and the second share holds.
_RETAINED, _RETAINED_AT_FIRST = 1 / 3, 3 / 4
#: Passes over the idle arms come this many rounds, times 1, 4, 9, …, after the last detection.
PROBE_UNIT = 500
#: An idle arm is probed again while its test holds this much evidence of a rise.
SUSPICIOUS = 1.0
#: Evidence is above this in one round of 20, if nothing changes.
_MOUNTING = 3.0


class Cusum(State):
    """This is the evidence that each of N values has risen or fallen."""

    up: Floats = array(N, known="rise")
    down: Floats = array(N, known="fall")


class Bets(State):
    bold: Cusum = part()
    cautious: Cusum = part(known="slow_", optional=True)


class Changes(State):
    detections: int = counter(known=True)
    #: This is a ring of the latest detections: the round, and the arm or GRAPH.
    log: Ints = array(LOG_SIZE, 2, within=COUNT_OR_NONE, known="detected")
    means: Bets = part(known="mean_")
    passes: int = counter(known=True)
    next_pass: int = counter(known=True)  # or 0, while nothing has called for any
    owed: Ints = array(N, within=COUNT, known=True)  # the plays that each arm is waiting for
    may_owe: bool = scalar(True)


class EquationTest(State):
    rounds: int = counter(known="residual_rounds")
    cusum: Cusum = part(known="residual_")
    mean_square: Floats = array(N, known="residual_square")  # of each equation's residual
    level: Floats = array(N, known="y_size")  # mean |y| of each arm
    is_exempt: Flags = array(N, known="exempt", optional=True)  # since it has been closed
    #: These are each arm's plays since the last restart, and those that the last solve had.
    plays: Ints = array(N, within=COUNT, known="residual_plays", optional=True)
    solved_plays: Ints = array(N, within=COUNT, known="residual_solved_plays", optional=True)
    solves: int = counter(known="residual_solves", optional=True)
    z: Floats = scratch(N)


class Series(State):
    """A series of one value a round, with its running mean and variance."""

    rounds: int = counter(known=True)
    mean: float = scalar(known=True)
    variance: float = scalar(known=True)
    bets: Bets = part(n=1)


@inline
def _add(cusum: Cusum, k: int, step: float, slack: float) -> float:
    """Take a step, and return the evidence."""
    cusum.up[k] = max(0.0, cusum.up[k] + step - slack)
    cusum.down[k] = max(0.0, cusum.down[k] - step - slack)
    return float(max(cusum.up[k], cusum.down[k]))


@inline
def _bet(cusum: Cusum, k: int, value: float, bet: float) -> float:
    """The step is Catoni's ψ(bet·value), whose E exp is at most exp(bet²/2) under any law."""
    x = bet * value
    step = x - x**3 / 6 if x * x < 2.0 else math.copysign(math.log1p(abs(x) + 0.5 * x * x), x)
    return _add(cusum, k, step, 0.5 * bet * bet)


@inline
def _drop_bets(bets: Bets, k: int) -> None:
    bets.bold.up[k] = bets.bold.down[k] = bets.cautious.up[k] = bets.cautious.down[k] = 0.0


@inline
def _has_shifted(bets: Bets, k: int, value: float, count: int) -> bool:
    """Test the `count`-th value of a series that has had mean 0 and variance 1."""
    most = max(_bet(bets.bold, k, value, BOLD), _bet(bets.cautious, k, value, CAUTIOUS))
    return most > EVIDENCE and most > EVIDENCE + math.log(count)


@inline
def _variance(tally: Tally, arm: int, reward: float, width: float) -> float:
    """Return that of the arm's next reward. A prior term stands in for what few cannot show."""
    count, mean = tally.counts[arm], tally.means[arm]
    size = max(min(width, max(abs(mean), abs(reward))), abs(reward - mean))
    return float((tally.scatter[arm] + 0.05 * size * size) / count * (1.0 + 1.0 / count) + TINY)


@kernel
def test_means(
    changes: Changes, tally: Tally, arms: Ints, rewards: Floats, width: float, t: int
) -> bool:
    """Forget each arm whose mean has changed by round t, and return whether any has.

    The tally must not have these rewards yet. All lie in a range of about this `width`.
    """
    before = changes.detections
    for k in range(arms.size):
        arm, count = arms[k], tally.counts[arms[k]]
        if not count:
            _drop_bets(changes.means, arm)
            continue
        value = (rewards[k] - tally.means[arm]) / math.sqrt(
            _variance(tally, arm, rewards[k], width)
        )
        if _has_shifted(changes.means, arm, value, count):
            _drop_bets(changes.means, arm)
            forget(tally, arm)
            report(changes, arm, t)
        elif changes.next_pass and changes.means.bold.up[arm] > SUSPICIOUS:
            changes.owed[arm], changes.may_owe = 1, True
    if 0 < changes.next_pass <= t:
        _start_pass(changes, changes.passes + 1, t)
    return changes.detections > before


@inline
def _standardised(series: Series, value: float, least: float, bar: float) -> float:
    """Return value − bar in deviations of the earlier values, which are at `least` that."""
    deviation = max(math.sqrt(series.variance), least)
    series.rounds += 1
    step = min(max(value - series.mean, -CLIP * deviation), CLIP * deviation)
    # To follow a change that is being found would hide it.
    evidence = max(series.bets.cautious.up[0], series.bets.cautious.down[0])
    rate = (evidence < _MOUNTING) / min(series.rounds, MEMORY)
    series.mean += rate * step
    series.variance += rate * (step * step - series.variance)
    return float(min(max((value - bar) / deviation, -CLIP), CLIP) * (series.rounds > WARM_UP))


@inline
def restart(series: Series) -> None:
    series.rounds = 0
    _drop_bets(series.bets, 0)


@kernel
def slope_changed(
    series: Series,
    tally: Tally,
    signs: Floats,
    arms: Ints,
    rewards: Floats,
    miss: float,
    was_exact: bool,
) -> bool:
    """Test whether a payoff's miss, in deviations, goes with how far the rewards were from usual.

    The tally must not have these rewards yet, and `signs` are those of the influences. After
    exact rounds a miss counts whichever way it goes.
    """
    total, known = 0.0, 0
    for k in range(arms.size):
        arm = arms[k]
        if tally.counts[arm] >= _KNOWN and tally.scatter[arm] > 0.0:
            deviation = math.sqrt(tally.scatter[arm] / tally.counts[arm])
            step = min(max((rewards[k] - tally.means[arm]) / deviation, -CLIP), CLIP)
            total, known = total + (step if signs[arm] >= 0.0 else -step), known + 1
    value = abs(miss) if was_exact and abs(miss) > CLIP else total * miss / math.sqrt(known or 1)
    value = _standardised(series, value, 1.0, 0.0)
    return _has_shifted(series.bets, 0, value, series.rounds)


@kernel
def graph_misleads(
    series: Series, graph: Graph, arms: Ints, rewards: Floats, y: Floats, has_jumped: bool
) -> bool:
    """Test whether the graph has lost much of its gain over none, on a difference of rounds."""
    with_graph = without = TINY
    k = 0
    for arm in range(graph.sizes.size):
        rest = y[arm]
        if k < arms.size and arms[k] == arm:
            rest, k = rest - graph.gains[arm] * rewards[k], k + 1
        with_graph, without = with_graph + (rest - inflow(graph, arm, y)) ** 2, without + rest**2
    bar = (_RETAINED_AT_FIRST if has_jumped else _RETAINED) * min(series.mean, 0.0)
    value = _standardised(series, math.log(with_graph / without), _ALIKE, bar)
    series.bets.bold.down[0] = series.bets.cautious.down[0] = 0.0
    return _has_shifted(series.bets, 0, value, series.rounds)


@inline
def vouches(series: Series) -> bool:
    """Return whether the graph gains plainly, and shows no sign of having ceased to."""
    is_plain = series.rounds > WARM_UP and series.mean < -math.sqrt(series.variance)
    return is_plain and series.bets.cautious.up[0] < SUSPICIOUS


@kernel
def count_plays(test: EquationTest, arms: Ints, solves: int) -> None:
    """Note a round that the learner takes in, after so many solves."""
    if solves != test.solves:
        test.solves = solves
        for arm in range(test.plays.size):
            test.solved_plays[arm] = test.plays[arm]
    for arm in arms:
        test.plays[arm] += 1


@kernel
def equations_changed(
    test: EquationTest, core: Core, graph: Graph, bar: float, arms: Ints, rewards: Floats, y: Floats
) -> bool:
    """Test each equation's residual against its own recent size.

    The graph lacks edges whose t² was below the `bar`. Those of an arm that has been played c times
    can shift a residual by √(bar / c) deviations, which is then no sign of a change.
    """
    z, since, slack = test.z, away_since(core), SLACK
    clear(z, 0, y.size)
    for k in range(arms.size):
        z[arms[k]] = rewards[k]
        slack = max(slack, SLACK + math.sqrt(bar / (test.solved_plays[arms[k]] + 1)))
    test.rounds += 1
    rate, changed, has_joined = 1.0 / min(test.rounds, MEMORY), False, False
    for arm in range(y.size):
        miss, is_new = residual(graph, arm, z[arm], y), not test.level[arm]
        test.level[arm] += rate * (abs(y[arm]) - test.level[arm])
        # The equation of an arm that joins or closes holds in only some of the rounds.
        is_explained = not bar and abs(miss) <= 0.1 * abs(y[arm])
        if is_new and y[arm] and core.away[arm] and test.rounds > 1 and not is_explained:
            has_joined |= not test.is_exempt[arm]
            test.is_exempt[arm] = True
        if test.rounds > WARM_UP and not test.is_exempt[arm]:
            # Without noise the residual is the penalty's bias, which is no change.
            floor = 1e-2 * (test.level[arm] + abs(y[arm]) + abs(z[arm])) + 1e-140
            value = min(max(miss / (math.sqrt(test.mean_square[arm]) + floor), -CLIP), CLIP)
            test.is_exempt[arm] = core.away[arm] > since and not y[arm] and abs(value) > slack
            changed |= _add(test.cusum, arm, value, slack) > THRESHOLD and not test.is_exempt[arm]
        test.mean_square[arm] += rate * (miss * miss - test.mean_square[arm])
    if changed or has_joined:
        _restart_equations(test, changed)
    return changed


@rare
def _restart_equations(test: EquationTest, is_new_graph: bool) -> None:
    test.rounds = 0
    for arm in range(test.z.size):
        test.cusum.up[arm] = test.cusum.down[arm] = 0.0
        if is_new_graph:
            test.is_exempt[arm], test.plays[arm], test.solved_plays[arm] = False, 0, 0


@kernel
def report(changes: Changes, what: int, t: int) -> None:
    """Log a detection. Changes tend to come together, so the idle arms are looked at now."""
    row = changes.log[changes.detections % changes.log.shape[0]]
    row[0], row[1], changes.detections = t, what, changes.detections + 1
    _start_pass(changes, 0, t)


@kernel
def _start_pass(changes: Changes, passes: int, t: int) -> None:
    for arm in range(changes.owed.size):
        changes.owed[arm] = 1
    changes.passes, changes.may_owe = passes, True
    changes.next_pass = t + PROBE_UNIT * (2 * passes + 1)


@kernel
def probe(changes: Changes, core: Core, count: int, influence: Floats, high: float) -> bool:
    """Put an arm that is owed a play in place of the weakest of the `count` that were chosen.

    One that could not beat it at a reward of `high` is owed nothing, and an absent one waits.
    Returns whether the choice has changed.
    """
    choice, weakest, least = core.choice[:count], 0, math.inf
    for k in range(count):
        changes.owed[choice[k]] = 0
        if core.ranking.scores[choice[k]] < least:
            weakest, least = k, core.ranking.scores[choice[k]]
    changes.may_owe = False
    for arm in range(influence.size):
        changes.owed[arm] *= influence[arm] * high > least
        changes.may_owe |= changes.owed[arm] > 0
        if changes.owed[arm] and core.away[arm] <= plays(core):
            changes.owed[arm] = 0
            while weakest > 0 and choice[weakest - 1] > arm:
                choice[weakest] = choice[weakest - 1]
                weakest -= 1
            while weakest + 1 < count and choice[weakest + 1] < arm:
                choice[weakest] = choice[weakest + 1]
                weakest += 1
            choice[weakest] = arm
            return True
    return False
