"""A level of y that may move, and how a round is learned from in spite of it.

While the level moves, each round is taken less a running mean of the last few. That removes
steps, trends and seasons, keeps the equations true, and loses some of the evidence.
While it rests, rounds are taken whole. An alarm starts a spell of movement, which is longer if the
rest was short. The first rounds are kept, so that an early alarm can have them learned anew.
"""

import math

from ..learning import steps as learning
from ..learning.steps import Learner
from ..runtime.arrays import Floats, Ints
from ..runtime.fields import (
    N,
    array,
    counter,
    part,
    scalar,
    scratch,
    setting,
)
from ..runtime.jit import entry, inline, kernel, rare
from ..runtime.state import State
from ..runtime.vectors import add_scaled, clear, list_nonzero, set_scaled, sum_of
from . import regression

#: This is the weight of a round in the running mean. It and `SPELL` were tuned by simulation.
GAIN = 0.7
_SCALE = math.sqrt(1.0 - 0.5 * GAIN)
#: The least rounds in a spell of movement, and the first rounds that are kept.
SPELL, KEPT = 800, 400
#: An alarm is a running mean of the misses whose square is this many times its variance. The bar
#: then rises with the time at rest, so that false alarms come only once in many tenfold rests.
ALARM = 14.0
#: Noise that has grown, or a graph that has changed, makes all misses larger. Beyond this factor
#: in their variance, the alarm allows for it.
JITTER = 1.3
#: Those means have memories of 4, 16, …, 65,536 rounds.
MEMORIES = 8


class Change(State):
    """A round less the running mean, scaled so that its noise is a round's."""

    arms: Ints = scratch(N)
    rewards: Floats = scratch(N)  # of those arms, once they are listed; before that, of all
    y: Floats = scratch(N + 1)  # with a zero for the baseline


class Level(State):
    followed: bool = setting(True)  # if not, it stays at rest and only holds the last round
    moving: bool = scalar(known=True)
    rounds: int = counter(known=True)  # since it last began to move or to rest
    spell: int = counter(known=True)
    last: float = scalar(known=True)  # miss
    jitter: float = scalar(1.0, known=True)  # half the running mean square of its changes
    #: −1 once the first rounds are no longer all that has been learned.
    kept: int = scalar(within=(-1, KEPT), known=True)
    z: Floats = array(N, known=True)  # the running mean; at rest, the last round
    y: Floats = array(N, known=True)
    misses: Floats = array(MEMORIES, known=True)
    first_z: Floats = array(KEPT * followed, N, known=True)
    first_y: Floats = array(KEPT * followed, N, known=True)
    change: Change = part(stored=False)


@inline
def anchor(level: Level, arms: Ints, rewards: Floats, y: Floats) -> None:
    """Make this round the running mean."""
    set_scaled(level.y, 1.0, y, 0, y.size)
    clear(level.z, 0, y.size)
    for k in range(arms.size):
        level.z[arms[k]] = rewards[k]


@kernel
def _subtract(level: Level, y: Floats) -> int:
    """Take the running mean from this y, and from the z in `change.rewards`."""
    z, rest, largest = level.change.rewards, level.change.y, 0.0
    for arm in range(y.size):
        z[arm], rest[arm] = _SCALE * (z[arm] - level.z[arm]), _SCALE * (y[arm] - level.y[arm])
        largest = max(largest, abs(level.z[arm]))
    return list_nonzero(z, 1e-17 * largest, level.change.arms, z)


@rare
def subtract(level: Level, arms: Ints, rewards: Floats, y: Floats) -> int:
    """Fill `change` from this round. Returns how many arms it lists."""
    clear(level.change.rewards, 0, y.size)
    for k in range(arms.size):
        level.change.rewards[arms[k]] = rewards[k]
    return _subtract(level, y)


@kernel
def _come_to_rest(level: Level, model: regression.Payoff, learner: Learner) -> None:
    """The running mean is the first round of the new level."""
    count = list_nonzero(level.z, 0.0, level.change.arms, level.change.rewards)
    total = sum_of(level.y)
    arms, rewards = level.change.arms[:count], level.change.rewards[:count]
    model.coefficients[0] = regression.miss(model, arms, rewards, 0.0, total)
    regression.observe(model, arms, rewards, total)
    learning.take_round(learner, arms, rewards, level.y)
    clear(level.misses, 0, MEMORIES)
    level.moving, level.rounds, model.fresh_share = False, 0, math.inf


@rare
def take_change(level: Level, model: regression.Payoff, learner: Learner, count: int) -> None:
    """Learn from what `subtract` left."""
    arms, rewards, y = level.change.arms, level.change.rewards, level.change.y
    regression.observe_row(model, arms[:count], rewards[:count], 0.0, sum_of(y))
    learning.take_change(learner, arms[:count], rewards[:count], y)
    add_scaled(level.y, GAIN / _SCALE, y, 0, level.y.size)
    for k in range(count):
        level.z[arms[k]] += GAIN / _SCALE * rewards[k]
    level.rounds += 1
    if level.rounds >= level.spell:
        _come_to_rest(level, model, learner)


@inline
def take_whole(
    level: Level, model: regression.Payoff, learner: Learner, arms: Ints, rewards: Floats, y: Floats
) -> None:
    regression.observe(model, arms, rewards, sum_of(y))
    learning.take_round(learner, arms, rewards, y)
    anchor(level, arms, rewards, y)
    level.rounds += 1
    if 0 <= level.kept < KEPT:
        set_scaled(level.first_z[level.kept], 1.0, level.z, 0, y.size)
        set_scaled(level.first_y[level.kept], 1.0, y, 0, y.size)
        level.kept += 1
    else:
        level.kept = -1


@kernel
def _learn_anew(level: Level, model: regression.Payoff, learner: Learner) -> None:
    n = level.y.size
    regression.forget(model)
    learning.restart(learner)
    set_scaled(level.z, 1.0, level.first_z[0], 0, n)
    set_scaled(level.y, 1.0, level.first_y[0], 0, n)
    for t in range(1, level.kept):
        set_scaled(level.change.rewards, 1.0, level.first_z[t], 0, n)
        take_change(level, model, learner, _subtract(level, level.first_y[t]))


@rare
def start_moving(level: Level, model: regression.Payoff, learner: Learner) -> None:
    if level.moving:
        return
    level.spell = max(4 * level.spell * (level.rounds < 4 * level.spell), SPELL)
    level.moving, level.rounds = True, 0
    if level.kept > 0:
        _learn_anew(level, model, learner)
    else:
        regression.forget_level(model)
        learning.forget_baseline(learner)
    learning.contradict(learner)
    level.kept, model.fresh_share = -1, math.inf


@rare
def shift(
    level: Level, model: regression.Payoff, learner: Learner, arms: Ints, rewards: Floats, y: Floats
) -> None:
    """Take this round as the first of another level, which is known to have come."""
    anchor(level, arms, rewards, y)
    level.kept = -1
    if not level.moving:
        regression.forget_level(model)
        learning.forget_baseline(learner)
        _come_to_rest(level, model, learner)


@inline
def forget(level: Level) -> None:
    level.moving, level.rounds, level.spell, level.kept, level.jitter = False, 0, 0, 0, 1.0
    clear(level.misses, 0, MEMORIES)


@inline
def in_own_units(level: Level, miss: float) -> float:
    """A miss over its recent deviation. That is taken from its changes, which no level affects."""
    scaled = miss / math.sqrt(level.jitter / JITTER) if level.jitter > JITTER else miss
    level.jitter += (0.5 * (miss - level.last) ** 2 - level.jitter) / 32.0
    level.last = miss
    return float(scaled)


@inline
def has_moved(level: Level, miss: float) -> bool:
    """Take in the miss of a round at rest, in standard deviations."""
    rate, most = 1.0, 0.0
    for k in range(MEMORIES):
        rate *= 0.25
        level.misses[k] += rate * (miss - level.misses[k])
        most = max(most, level.misses[k] ** 2 * ((2.0 - rate) / rate))
    return most > ALARM and most > ALARM + 2.0 * math.log1p(level.rounds / 50)


@entry
def take(
    level: Level,
    model: regression.Payoff,
    learner: Learner,
    arms: Ints,
    rewards: Floats,
    y: Floats,
    miss: float,
    is_step: bool,
) -> None:
    """Learn from a round whose payoff was `miss` deviations off. A step only sets the new level."""
    if is_step:
        start_moving(level, model, learner)
        anchor(level, arms, rewards, y)
    elif level.moving:
        in_own_units(level, miss)
        take_change(level, model, learner, subtract(level, arms, rewards, y))
    else:
        take_whole(level, model, learner, arms, rewards, y)
        if has_moved(level, in_own_units(level, miss)):
            start_moving(level, model, learner)
