"""Arms that a round's y leaves out: those that were not reported, and those that were closed.

An arm's *resting* y is the running mean of its y − z. It stands in for a y that stays unreported.
A closed arm has a y of 0, and takes its level from its effects too. A reward of minus its
resting y would do the same, but for the changes that its parents pass through it. So a round is
learned from as if the arm had had that reward.
"""

import math

from ..runtime.arrays import Flags, Floats, Ints
from ..runtime.fields import ARM_OR_NONE, COUNT, N, array, counter, scalar, scratch
from ..runtime.jit import inline, kernel, rare
from ..runtime.state import State
from ..runtime.vectors import clear, dot, set_scaled
from .tally import Tally

#: After so many rounds in a row with a gap, a policy stops waiting for whole ones.
WAITED = 10
#: A resting y is a mean over about this many rounds.
_MEMORY = 64
#: Where all arms have zeros while they are available, one must go so many rounds without any
#: before its zero can mean that it is closed. Where fewer have, fewer rounds will do.
_CONVINCING = 200


class Absence(State):
    """Its N is 0 in a policy that takes every y as it comes."""

    rounds: int = counter(known=True)  # that were learned from
    streak: int = counter(known=True)  # the last rounds, as far as each had a gap
    silence: int = counter(known=True)  # those of them with no y at all
    unreported: int = scalar(-1, within=ARM_OR_NONE, known=True)  # the first arm that was filled in
    is_told: bool = scalar(known=True)  # whether the user has been told of that
    has_joined: bool = scalar(known=True)  # whether an arm has just brought a level of its own
    is_zeroed: Flags = array(N, known=True)  # whether its y has been 0 while it was available
    seen: Ints = array(N, within=COUNT, known=True)  # the rounds in which it had a y
    open: Ints = array(N, within=COUNT, known=True)  # those of them in which it was available
    resting: Floats = array(N, known=True)
    gains: Floats = array(N, start=1.0, known=True)  # by which a z is in its y's unit
    #: The round in hand has this y, and these rewards if any arm was closed.
    y: Floats = scratch(N)
    count: int = scratch()
    arms: Ints = scratch(N)
    rewards: Floats = scratch(N)
    z: Floats = scratch(N)
    earlier: Floats = scratch(N)  # `resting` before the round in hand


@inline
def _note(absence: Absence, arm: int, rest: float) -> None:
    absence.has_joined |= rest != 0.0 and not absence.seen[arm] and absence.rounds > 0
    absence.seen[arm] += 1
    absence.resting[arm] += (rest - absence.resting[arm]) / min(absence.seen[arm], _MEMORY)


@inline
def _is_among(arm: int, arms: Ints) -> bool:
    found = False
    for other in arms:
        found |= other == arm
    return found


@inline
def _list_closed(absence: Absence, away: Ints, since: int, arms: Ints, y: Floats) -> None:
    """List the closed arms after those that were played."""
    count, needed = arms.size, _CONVINCING * _count_zeroed(absence) / y.size
    for arm in range(y.size):
        is_closed = away[arm] > since and not (y[arm] or absence.is_zeroed[arm])
        is_known = absence.resting[arm] != 0.0 and absence.open[arm] >= needed
        if is_closed and is_known and not _is_among(arm, arms):
            absence.arms[count] = arm
            absence.rewards[count], count = -absence.resting[arm] / absence.gains[arm], count + 1
    absence.count = count * (count > arms.size)


@inline
def _count_zeroed(absence: Absence) -> int:
    count = 0
    for is_zeroed in absence.is_zeroed:
        count += is_zeroed
    return count


@kernel
def complete(
    absence: Absence, away: Ints, since: int, arms: Ints, rewards: Floats, y: Floats
) -> bool:
    """Make `absence.y` a whole y for this round, or return False if it is to go without.

    An arm may have been unavailable in the round if its `away` is above `since`.
    """
    z, reported, missing = absence.z, 0, -1
    clear(z, 0, y.size)
    set_scaled(absence.earlier, 1.0, absence.resting, 0, y.size)
    for k in range(arms.size):
        absence.arms[k] = arms[k]
        absence.rewards[k], z[arms[k]] = rewards[k], absence.gains[arms[k]] * rewards[k]
    # Where every arm has a level, a zero is a closure however late it comes, and one in every arm
    # is a failed report.
    has_levels = absence.rounds > WAITED and not _count_zeroed(absence)
    is_blank = has_levels and not dot(y, y, 0, y.size)
    for arm in range(y.size):
        value = y[arm]
        is_away = away[arm] > since or (has_levels and away[arm] > 0 and not value)
        if math.isnan(value):
            value = absence.resting[arm] + z[arm]
            # An arm that has yet to join has nothing to report.
            missing = arm if missing < 0 and (absence.seen[arm] or not is_away) else missing
        else:
            reported += 1
            absence.open[arm] += not is_away
            if value or not (is_away or is_blank):
                _note(absence, arm, value - z[arm])
                absence.is_zeroed[arm] |= not value
        absence.y[arm] = value
    absence.silence = (absence.silence + 1) * (not reported)
    absence.streak = (absence.streak + 1) * (missing >= 0 or not reported)
    is_whole = reported > 0 and not 0 < absence.streak <= WAITED
    if absence.unreported < 0 and absence.streak > WAITED and (is_whole or is_dark(absence)):
        absence.unreported = max(missing, 0)
    absence.rounds += is_whole
    _list_closed(absence, away, since * (not has_levels), arms, y)
    return is_whole


@rare
def take_back(absence: Absence) -> None:
    """The round in hand has been set aside, and must not move the resting y."""
    set_scaled(absence.resting, 1.0, absence.earlier, 0, absence.resting.size)


@inline
def has_news(absence: Absence) -> bool:
    return bool(absence.unreported >= 0 and not absence.is_told)


@inline
def is_dark(absence: Absence) -> bool:
    """Return whether y has stopped coming."""
    return bool(absence.silence > WAITED)


@inline
def is_blind(absence: Absence, s: int) -> bool:
    """Return whether it stopped before there were rounds enough to tell any influence."""
    return is_dark(absence) and absence.rounds < absence.seen.size + s + 4


@rare
def score_rewards(tally: Tally, t: int, scores: Floats) -> None:
    """Give each arm a bound on its mean reward, which needs no unit: that of UCB-V."""
    size, level = 0.0, math.log(t + 1.0)
    for mean in tally.means:
        size = max(size, abs(mean))
    for arm in range(scores.size):
        count = float(tally.counts[arm])
        reach = math.sqrt(2.0 * max(tally.scatter[arm], 0.0) * level) + (size or 1.0) * level
        scores[arm] = tally.means[arm] + reach / count if count else math.inf
