"""Which rounds are learned from, when some y may be wrong.

A round is set aside if its payoff is far from the regression's prediction, or if one y alone is
far outside all that it has been. Two such rounds in a row are a step of the level. Many of them
are a change of the world, and are believed.
"""

import math
from typing import NamedTuple

from ..graph.sparse import Graph, inflow
from ..runtime.arrays import TINY, Floats, Ints, Record, floats, record
from ..runtime.jit import entry, inline, kernel, rare
from ..runtime.reference import by_reference
from ..runtime.simd import LANES, above, load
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


@by_reference
class Screen(NamedTuple):
    meta: Record
    low: Floats  # the range of each y so far
    high: Floats


def new_screen(n: int) -> Screen:
    meta = record(
        rounds=0,  # that had a y
        doubts=0.0,  # a fading count of rounds that were far off
        suspect=-1,  # the arm at fault, if the last round was set aside
        suspect_round=0,
        excused=0.0,  # how far its y moved, if that may be the true effect of an untried arm
        wild_round=0,  # the first round known to hold a wild value, counted from 1
        wild_arm=0,
        spread=0.0,  # the payoff's variance about its level, at the last refit
        spare=0,  # the rounds behind the variance of its noise
    )
    return Screen(meta, floats(n) + math.inf, floats(n) - math.inf)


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
    count, (listed, changes, rest) = levels.subtract(level, arms, rewards, y), level.scratch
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
    meta = screen.meta[0]
    if not meta.wild_round:
        meta.wild_round, meta.wild_arm = meta.suspect_round, meta.suspect


@entry
def refit(screen: Screen, model: payoff.Payoff) -> None:
    fitted = payoff.refit(model)
    screen.meta[0].spare = (model.meta[0].rounds - model.meta[0].rank) * fitted
    screen.meta[0].spread = payoff.variation(model) / max(model.meta[0].rounds, 1)


@rare
def _set_aside(
    screen: Screen, level: Level, arm: int, y: Floats, number: int, wild: bool, new: bool
) -> None:
    meta = screen.meta[0]
    meta.suspect, meta.suspect_round, meta.excused = arm, number, 0.0
    if new and meta.spare > 0:
        # An untried arm may truly do this. If it does so again, it is believed.
        meta.excused = abs(y[arm] - level.y[arm])
        _widen(screen, y)
    elif wild and meta.spare > 0:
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
    meta, moving = screen.meta[0], level.meta[0].moving
    meta.rounds += 1
    listed, features, constant, total = arms, rewards, 1.0, sum_of(y)
    variance = model.meta[0].variance + SLIGHT**2 * meta.spread + (1e-10 * total) ** 2 + TINY
    if moving:
        count = levels.subtract(level, arms, rewards, y)
        listed, features = level.scratch.arms[:count], level.scratch.rewards[:count]
        constant, total = 0.0, sum_of(level.scratch.y)
    miss = payoff.miss(model, listed, features, constant, total)
    miss -= constant * model.moment[0] / (model.gram[0, 0] + TINY)
    in_range = _is_in_range(screen, y)
    wild = -1 if in_range or screen.low[0] == math.inf else _lone_excess(screen, rewards, y, miss)
    if wild >= 0 or miss * miss > (16.0 if level.meta[0].kept < 0 else 1e-4) * variance:
        variance *= 1.0 + payoff.leverage(model, listed, features, constant)
    deviations = _deviations(miss, variance, meta.spare)
    is_doubted = wild >= 0 or abs(deviations) > FAR
    meta.doubts = 0.9 * meta.doubts + is_doubted if meta.doubts > 1e-9 or is_doubted else 0.0
    if meta.suspect >= 0 and not is_doubted:
        moved = abs(y[meta.suspect] - level.y[meta.suspect])
        if not meta.excused or (variance == math.inf and moved < 0.1 * meta.excused):
            _report(screen)
    if is_doubted and meta.doubts < BELIEVED:
        if meta.suspect < 0:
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
    meta.suspect = -1
    if not in_range:
        _widen(screen, y)
