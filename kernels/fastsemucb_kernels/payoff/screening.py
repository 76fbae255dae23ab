"""Whether a round holds a typo, judged before anything is learned from it.

No law is assumed of the errors, since counts and rare events are far from normal. A round is
an outlier:

- if the payoff misses its prediction by far more than it has before. For errors whose tails are at
  most exponential, the bar lets `FALSE_ALARMS` of clean runs set a round aside, however long.
- if one z is far outside all rewards so far, and no y has moved with it.
- if one y alone is far outside its range, which can be told before there is any prediction.

Two like misses in a row are a step of the level. Many are a change of the world, and are believed.
"""

import math

from ..graph.sparse import Graph, inflow
from ..runtime.arrays import TINY, Floats, Ints
from ..runtime.fields import ARM_OR_NONE, COUNT_OR_NONE, N, array, counter, scalar, scratch, setting
from ..runtime.jit import entry, inline, kernel, rare
from ..runtime.simd import LANES, above, load
from ..runtime.state import State
from ..runtime.vectors import sum_of
from . import level as levels
from . import regression
from .level import Level

FALSE_ALARMS = 0.01
#: Rounds are believed again once about this many of the last ten were outliers.
BELIEVED = 5.0
#: A miss below this share of the payoff's deviation is no evidence of anything.
SLIGHT = 1e-4
#: The share that a round may add to what is known of its arms, and still count in full.
_UNSURE = 0.1
#: What a round is found to be.
SOUND, OUTLIER, STEP = range(3)


class Screen(State):
    lenient: bool = setting()  # whether every round is taken as sound
    rounds: int = counter(known=True)  # that had a y, and were not set aside
    set_aside: int = counter(known=True)
    reported: int = counter()  # those of them that the user has been told of
    #: These are the rounds that were not learned from. The first of a step is not set aside.
    skipped: int = counter(known=True, optional=True)
    alarms: float = scalar(known="doubts")  # a fading count of outliers
    #: If the last round was skipped: the arm at fault, that round, and its payoff's miss.
    suspect: int = scalar(-1, within=ARM_OR_NONE, known=True)
    suspect_round: int = counter(known=True)
    suspect_miss: float = scalar(known=True)
    is_undecided: bool = scalar(known=True, optional=True)  # whether it may begin a step
    #: This is the first round set aside since the last report, counted from 1, and its value.
    outlier_round: int = counter(known="wild_round")
    outlier_arm: int = scalar(within=ARM_OR_NONE, known="wild_arm")
    outlier_reward: bool = scalar(known="wild_reward")  # whether it is a z
    #: This is the payoff's variance about its level, at the last refit.
    variance: float = scalar(known="spread")
    #: The rounds behind its noise's variance, or −1 while the coefficients wait for a sound refit.
    spare: int = scalar(within=COUNT_OR_NONE, known=True)
    #: Σ|miss| and Σ miss². Their ratio is the size of the misses that matter, however rare.
    sizes: float = scalar(known=True)
    squares: float = scalar(known=True)
    #: The last payoff, how often it has changed, and its least change, which for counts is 1.
    last: float = scalar(math.nan, known=True)
    changes: int = counter(known=True)
    judged: int = counter(known=True)  # of those changes, the ones that had a prediction
    resolution: float = scalar(math.inf, known=True)
    largest_reward: float = scalar(known=True)
    low: Floats = array(N, start=math.inf, known=True)  # the range of each y so far
    high: Floats = array(N, start=-math.inf, known=True)
    #: This is the size of a first reward that was set aside. A second like it shows the arm's unit.
    doubted: Floats = array(N, known=True, optional=True)
    deviations: float = scratch()  # the last miss, as evidence on the level
    plain_miss: float = scratch()  # the same, held against the regression's own noise alone


@inline
def _is_in_range(screen: Screen, y: Floats) -> bool:
    n, outside, i = y.size, 0, 0
    while i < n:
        value = load(y, i, n)
        outside |= above(value, load(screen.high, i, n)) | above(load(screen.low, i, n), value)
        i += LANES
    return outside == 0


@kernel
def _widen(screen: Screen, y: Floats) -> None:
    for arm in range(y.size):
        screen.low[arm] = min(screen.low[arm], y[arm])
        screen.high[arm] = max(screen.high[arm], y[arm])


@kernel
def _excesses(screen: Screen, y: Floats) -> tuple[int, float, float]:
    """The arm whose y is furthest outside its range, how far, and how far the next is."""
    worst, most, rest = 0, 0.0, 0.0
    for arm in range(y.size):
        excess = max(y[arm] - screen.high[arm], screen.low[arm] - y[arm])
        rest = max(rest, min(excess, most))
        if excess > most:
            worst, most = arm, excess
    return worst, most, rest


@inline
def _stands_alone(excess: float, width: float, rest: float) -> bool:
    """A true effect shows in more than one value. What has never varied gives no yardstick."""
    return excess > 2.0 * width + 5.0 * rest > 0.0


@rare
def _outlying_reward(
    screen: Screen, model: regression.Payoff, arms: Ints, rewards: Floats, y: Floats
) -> int:
    most, found = _excesses(screen, y)[1], -1
    for k in range(arms.size):
        arm, usual = arms[k], max(screen.largest_reward, screen.doubted[arms[k]])
        width = usual + screen.high[arm] - screen.low[arm]
        if usual and _stands_alone(abs(rewards[k]) - usual, width, most):
            found = arm if found < 0 else found
            screen.doubted[arm] = abs(rewards[k]) * (not regression.has_paid(model, arm))
    return found


@rare
def _outlying_y(screen: Screen, usual: float, y: Floats, miss: float) -> int:
    arm, most, rest = _excesses(screen, y)
    width, rest = screen.high[arm] - screen.low[arm], max(rest, usual, screen.largest_reward)
    # A few values may by chance be far too narrow a yardstick.
    others = (screen.changes + 1) * y.size - 1
    most /= max(0.5 * _bar(others) / others, 1.0) if others else math.inf
    return arm if abs(miss) > 0.5 * most and _stands_alone(most, width, rest) else -1


@rare
def _blame(level: Level, graph: Graph, arms: Ints, rewards: Floats, y: Floats, miss: float) -> int:
    """The arm whose own equation is furthest off, in the direction of the miss."""
    count = levels.subtract(level, arms, rewards, y)
    listed, changes, rest = level.change.arms, level.change.rewards, level.change.y
    worst, most, k = 0, -math.inf, 0
    for arm in range(y.size):
        left = rest[arm] - inflow(graph, arm, rest)
        if k < count and listed[k] == arm:
            left, k = left - graph.gains[arm] * changes[k], k + 1
        if left * miss > most:
            worst, most = arm, left * miss
    return worst


@inline
def _deviations(miss: float, variance: float, spare: int) -> float:
    """The normal deviate that is as unlikely. A variance from few rounds may be far too low."""
    if spare > 1000:
        return miss / math.sqrt(variance)
    square = max(spare - 0.5, 0.0) * math.log1p(miss * miss / variance / max(spare, 1))
    return math.copysign(math.sqrt(square), miss)


@inline
def _weight(model: regression.Payoff, arms: Ints, features: Floats, constant: float) -> float:
    """Return the weight of a miss as evidence on the level.

    A policy picks the arms that it overrates, so the misses of little known arms lean one way.
    """
    share = 0.0
    for k in range(arms.size):
        j = arms[k] + 1
        # The prediction rests on what was known at the last refit.
        share += features[k] ** 2 / ((model.root[j, j] ** 2 or model.gram[j, j]) + TINY)
    if share > _UNSURE:
        # Arms that always play together are each little known, but their sum is.
        share = min(share, regression.leverage(model, arms, features, constant))
    return (_UNSURE / max(share, _UNSURE)) ** 2


@inline
def _bar(count: float) -> float:
    """An exponential error passes this many times the mean of `count` others with chance α/count².

    Over all counts, and the two errors that each takes, those chances add up to about 4α.
    """
    return count * math.expm1(math.log(4.0 * count * count / FALSE_ALARMS) / count)


@rare
def _is_far(screen: Screen, size: float, least: float) -> bool:
    """A miss of size `least` may always occur. Exponential ones have Σx²/Σx = 2·mean."""
    # A miss that a single reward could make is an event, and does little harm if it is a typo.
    if not screen.judged or size <= max(least * _bar(screen.judged), 2.0 * screen.largest_reward):
        return False
    sizes, squares = screen.sizes, screen.squares
    return not squares or size > 0.5 * squares / sizes * _bar(sizes * sizes / squares)


@kernel
def set_aside(screen: Screen, number: int, arm: int, is_reward: bool) -> None:
    """Count the round of this number, in which this arm's z or y is at fault."""
    if not has_news(screen):
        screen.outlier_round, screen.outlier_arm, screen.outlier_reward = number, arm, is_reward
    screen.set_aside += 1


@inline
def _decide(screen: Screen, is_step: bool) -> None:
    """Say whether the last round began a step, in case it was skipped without a verdict."""
    if screen.is_undecided and not is_step:
        set_aside(screen, screen.suspect_round, screen.suspect, False)
    screen.is_undecided = False


@inline
def has_news(screen: Screen) -> bool:
    """Return whether a round that was set aside is still to be reported."""
    return bool(screen.set_aside > screen.reported)


@entry
def refit(screen: Screen, model: regression.Payoff) -> None:
    fitted = regression.refit(model)
    screen.spare = model.rounds - model.rank if fitted else -1
    screen.variance = regression.variation(model) / max(model.rounds, 1)


@rare
def forget(screen: Screen, model: regression.Payoff) -> None:
    """Drop what the rounds so far have taught both, but not the counts of those left out."""
    regression.forget(model)
    refit(screen, model)
    screen.rounds = screen.changes = screen.judged = 0
    screen.sizes = screen.squares = screen.alarms = 0.0
    for arm in range(screen.low.size):
        screen.low[arm], screen.high[arm] = math.inf, -math.inf


@rare
def accept_unjudged(screen: Screen, y: Floats) -> None:
    _decide(screen, False)
    _accept(screen, sum_of(y), 0.0, y)


@inline
def expect_zeros(screen: Screen, arms: Ints) -> None:
    for arm in arms:
        screen.low[arm], screen.high[arm] = min(screen.low[arm], 0.0), max(screen.high[arm], 0.0)


@inline
def _accept(screen: Screen, total: float, reward: float, y: Floats) -> bool:
    """Take a round as sound, and return whether the payoff has changed."""
    has_changed = abs(total - screen.last) > 1e-10 * abs(total)
    if has_changed:
        screen.changes += 1
        screen.resolution = min(screen.resolution, abs(total - screen.last))
    screen.last, screen.largest_reward = total, max(screen.largest_reward, reward)
    screen.rounds, screen.suspect = screen.rounds + 1, -1
    if not _is_in_range(screen, y):
        _widen(screen, y)
    return has_changed


@entry
def judge(
    screen: Screen,
    level: Level,
    model: regression.Payoff,
    graph: Graph,
    arms: Ints,
    rewards: Floats,
    y: Floats,
    number: int,
) -> int:
    """The round of this number. Unless it is `OUTLIER`, `level.take` must follow."""
    listed, features, constant, whole, reward = arms, rewards, 1.0, sum_of(y), 0.0
    for value in rewards:
        reward = max(reward, abs(value))
    total = whole
    if level.moving:
        count = levels.subtract(level, arms, rewards, y)
        listed, features = level.change.arms[:count], level.change.rewards[:count]
        constant, total = 0.0, sum_of(level.change.y)
    miss = regression.miss(model, listed, features, constant, total)
    miss -= constant * model.moment[0] / (model.gram[0, 0] + TINY)
    least = max(SLIGHT * math.sqrt(screen.variance) + 1e-10 * abs(whole), screen.resolution)
    typical = screen.squares / (screen.sizes + TINY)
    # Normal errors have (Σx²/Σ|x|)² = 1.57 σ². Rare ones have more, and must not move the level.
    variance = max(model.variance, 0.25 * typical * typical) + least * least + TINY
    inflation, is_early = 1.0, screen.rounds <= levels.KEPT
    if miss * miss > (1e-4 if is_early else 16.0) * variance or least == math.inf:
        inflation += regression.leverage(model, listed, features, constant)
    size, is_new = abs(miss) / math.sqrt(inflation), inflation == math.inf
    noise = model.variance + SLIGHT * SLIGHT * screen.variance + 1e-20 * whole * whole + TINY
    screen.deviations = _deviations(miss, variance * inflation, screen.spare)
    screen.plain_miss = _deviations(miss, noise * inflation, screen.spare)
    # A weight may cost N², and would make no difference to a slight miss.
    if level.followed and not is_early and abs(screen.deviations) > SLIGHT:
        weight = _weight(model, listed, features, constant)
        screen.deviations *= weight
        screen.plain_miss *= weight
    z_arm = y_arm = -1
    is_far = False
    if screen.rounds and not screen.lenient:
        if reward > 3.0 * screen.largest_reward:
            z_arm = _outlying_reward(screen, model, arms, rewards, y)
        is_far = size > 4.0 * max(least, typical) and _is_far(screen, size, least)
        if not _is_in_range(screen, y):
            y_arm = _outlying_y(screen, reward, y, miss)
    # No two typos are the same, and counts are.
    is_repeat = screen.suspect < 0 and abs(miss - screen.suspect_miss) < 1e-8 * abs(miss)
    is_outlier = (is_far or z_arm >= 0 or y_arm >= 0) and not (is_repeat and z_arm < 0)
    reward = max(reward, abs(miss) * is_repeat)
    screen.alarms = 0.9 * screen.alarms + is_outlier if screen.alarms > 1e-9 or is_outlier else 0.0
    is_sound = not is_outlier or screen.alarms >= BELIEVED
    is_like = abs(miss - screen.suspect_miss) < 0.5 * abs(miss)
    is_step = not is_sound and screen.suspect >= 0 and z_arm < 0 and is_like
    _decide(screen, is_step)
    if is_sound:
        # The leverage is that of the refit, and far too large for coefficients that wait.
        size *= screen.spare >= 0
        screen.sizes, screen.squares = screen.sizes + size, screen.squares + size * size
        screen.judged += _accept(screen, whole, reward, y) and not is_new and screen.spare >= 0
        return SOUND
    if is_step:
        _accept(screen, whole, reward, y)
        return STEP
    arm = (
        z_arm
        if z_arm >= 0
        else y_arm
        if y_arm >= 0
        else _blame(level, graph, arms, rewards, y, miss)
    )
    screen.suspect, screen.suspect_round, screen.suspect_miss = arm, number, miss
    screen.skipped += 1
    # An untried arm may truly do this. If it does so again, it is believed.
    may_be_true = z_arm < 0 and is_new and screen.spare > 0
    if may_be_true:
        _widen(screen, y)
    screen.is_undecided = may_be_true or not (z_arm >= 0 or (y_arm >= 0 and screen.spare > 0))
    if not screen.is_undecided:
        set_aside(screen, number, arm, z_arm >= 0)
    return OUTLIER
