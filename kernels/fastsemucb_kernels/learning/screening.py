"""Which rounds are learned from, when some y may be wrong.

A round is set aside if its payoff is far from the regression's prediction, or if one y alone is
far outside all that it has been. Two such rounds in a row are a step of the level. Many of them
are a change of the world, and are believed.
"""

import math

from ..graph.sparse import Graph, inflow
from ..runtime.arrays import TINY, Floats, Ints
from ..runtime.fields import (
    ARM_OR_NONE,
    COUNT_OR_NONE,
    N,
    array,
    counter,
    scalar,
)
from ..runtime.jit import entry, inline, kernel, rare
from ..runtime.simd import LANES, above, load
from ..runtime.state import State
from ..runtime.vectors import sum_of
from . import level as levels
from . import payoff
from .learner import Learner
from .level import Level

#: A payoff is far off if it is as unlikely as this many normal deviations.
FAR = 7.0
#: Rounds are believed again once about this many of the last ten were far off.
BELIEVED = 5.0
#: A miss below this share of the payoff's deviation is no evidence of anything.
SLIGHT = 1e-4


class Screen(State):
    rounds: int = counter(known=True)  # that had a y
    doubts: float = scalar(known=True)  # a fading count of rounds that were far off
    #: The arm at fault, if the last round was set aside.
    suspect: int = scalar(-1, within=ARM_OR_NONE, known=True)
    suspect_round: int = counter(known=True)
    #: How far its y moved, if that may be the true effect of an untried arm.
    excused: float = scalar(known=True)
    #: The first round known to hold a wild value, counted from 1.
    wild_round: int = counter(known=True)
    wild_arm: int = scalar(within=ARM_OR_NONE, known=True)
    spread: float = scalar(known=True)  # the payoff's variance about its level, at the last refit
    spare: int = scalar(within=COUNT_OR_NONE, known=True)  # the rounds behind its noise's variance
    low: Floats = array(N, start=math.inf, known=True)  # the range of each y so far
    high: Floats = array(N, start=-math.inf, known=True)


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
        screen.low[arm], screen.high[arm] = (
            min(screen.low[arm], y[arm]),
            max(screen.high[arm], y[arm]),
        )


@kernel
def _lone_excess(screen: Screen, rewards: Floats, y: Floats, miss: float) -> int:
    """The arm whose y alone is far out of range, by about what the payoff misses, or −1."""
    worst, most, rest = 0, 0.0, 0.0
    for arm in range(y.size):
        excess = max(y[arm] - screen.high[arm], screen.low[arm] - y[arm])
        rest = max(rest, min(excess, most))
        if excess > most:
            worst, most = arm, excess
    for reward in rewards:
        rest = max(rest, abs(reward))
    is_far = most > 2.0 * (screen.high[worst] - screen.low[worst]) + 5.0 * rest
    return worst if is_far and abs(miss) > 0.5 * most else -1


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


@kernel
def _report(screen: Screen) -> None:
    if not screen.wild_round:
        screen.wild_round, screen.wild_arm = screen.suspect_round, screen.suspect


@entry
def refit(screen: Screen, model: payoff.Payoff) -> None:
    fitted = payoff.refit(model)
    screen.spare = (model.rounds - model.rank) * fitted
    screen.spread = payoff.variation(model) / max(model.rounds, 1)


@rare
def _set_aside(
    screen: Screen, level: Level, arm: int, y: Floats, number: int, wild: bool, new: bool
) -> None:
    screen.suspect, screen.suspect_round, screen.excused = arm, number, 0.0
    if new and screen.spare > 0:
        # An untried arm may truly do this. If it does so again, it is believed.
        screen.excused = abs(y[arm] - level.y[arm])
        _widen(screen, y)
    elif wild and screen.spare > 0:
        _report(screen)


@entry
def take_screened(
    screen: Screen,
    level: Level,
    model: payoff.Payoff,
    learner: Learner,
    arms: Ints,
    rewards: Floats,
    y: Floats,
    number: int,
) -> None:
    """Give the round of this number to the regression and the learner, unless it is set aside."""
    moving = level.moving
    screen.rounds += 1
    listed, features, constant, total = arms, rewards, 1.0, sum_of(y)
    variance = model.variance + SLIGHT**2 * screen.spread + (1e-10 * total) ** 2 + TINY
    if moving:
        count = levels.subtract(level, arms, rewards, y)
        listed, features = level.change.arms[:count], level.change.rewards[:count]
        constant, total = 0.0, sum_of(level.change.y)
    miss = payoff.miss(model, listed, features, constant, total)
    miss -= constant * model.moment[0] / (model.gram[0, 0] + TINY)
    in_range = _is_in_range(screen, y)
    wild = -1 if in_range or screen.low[0] == math.inf else _lone_excess(screen, rewards, y, miss)
    if wild >= 0 or miss * miss > (16.0 if level.kept < 0 else 1e-4) * variance:
        variance *= 1.0 + payoff.leverage(model, listed, features, constant)
    deviations = _deviations(miss, variance, screen.spare)
    is_doubted = wild >= 0 or abs(deviations) > FAR
    screen.doubts = 0.9 * screen.doubts + is_doubted if screen.doubts > 1e-9 or is_doubted else 0.0
    if screen.suspect >= 0 and not is_doubted:
        moved = abs(y[screen.suspect] - level.y[screen.suspect])
        if not screen.excused or (variance == math.inf and moved < 0.1 * screen.excused):
            _report(screen)
    if is_doubted and screen.doubts < BELIEVED:
        if screen.suspect < 0:
            arm = wild if wild >= 0 else _blame(level, learner.graph, arms, rewards, y, miss)
            _set_aside(screen, level, arm, y, number, wild >= 0, variance == math.inf)
            return
        levels.start_moving(level, model, learner)
        levels.anchor(level, arms, rewards, y)
    elif moving:
        levels.in_own_units(level, deviations)
        levels.take_change(level, model, learner, listed.size)
    else:
        levels.take_whole(level, model, learner, arms, rewards, y)
        if levels.has_moved(level, levels.in_own_units(level, deviations)):
            levels.start_moving(level, model, learner)
    screen.suspect = -1
    if not in_range:
        _widen(screen, y)
