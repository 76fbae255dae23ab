"""The few arms that a settled Thompson round has to draw.

An arm's score is its coefficient times its mean, and each mean is confined to a range. An arm can
be chosen only if it beats a leader, one of the s best. For each end of the two ranges that is a
half-space of the coefficients. An arm whose half-spaces are all rare is left off the list, and is
reached through `rare_draws`. docs/method.md says how close this is to the full draw.
"""

import math

from ..learning.gaussian import Gaussian, find_covariance
from ..runtime.arrays import Flags, Floats, Ints, Words
from ..runtime.draws import normal
from ..runtime.fields import (
    N,
    S,
    array,
    counter,
    part,
    scalar,
    scratch,
    setting,
)
from ..runtime.jit import entry, inline, kernel, rare
from ..runtime.state import State
from ..runtime.vectors import add_scaled, clear, combine
from ..statistics.cholesky import decompose, solve_lower, solve_upper
from .rare_draws import Events, chance_of, keep, set_variance
from .top_s_selection import Ranking, rank

#: With fewer arms a full draw is as quick.
LISTED_FROM = 32
#: An arm is listed if its events have a chance above this over N. Listing it is then cheaper.
WORTH_LISTING = 0.2
#: The most that all events together may have.
RARE = 0.05
_MOST = N.map(lambda n: n // 2 + 1)


class Listing(State):
    """It follows from the posterior and the ranges."""

    made: bool = scratch()
    count: int = scratch()
    varies: bool = scratch()  # whether any member's coefficient is in doubt
    leaders: Ranking = part()
    listed: Flags = scratch(N)
    members: Ints = scratch(N)
    root: Floats = scratch(_MOST, _MOST)  # of the members' covariance
    spare: Floats = scratch(N)
    events: Events = part()


class Shortlist(State):
    floor: float = setting(-math.inf)  # of a coefficient
    ready: bool = scalar()
    short: bool = scalar()  # whether the last draw was of the members alone
    next_try: int = counter(N.map(lambda n, s: 0 if n >= max(LISTED_FROM, 3 * s) else 2**62, S))
    expires: int = counter()
    next_leap: int = counter()
    low: Floats = array(N)  # the range of each arm's mean, and its centre
    centre: Floats = array(N)
    high: Floats = array(N)
    draws: Floats = array(N)  # of the members' coefficients, less their means
    listing: Listing = part(stored=False)


@inline
def drop(shortlist: Shortlist) -> None:
    shortlist.ready = shortlist.listing.made = False


@kernel
def _add_events(shortlist: Shortlist, law: Gaussian, arm: int, rival: int) -> None:
    events, floor = shortlist.listing.events, shortlist.floor
    low, high = shortlist.low, shortlist.high
    for corner in range(4):
        own, other = (low if corner & 1 else high)[arm], (high if corner & 2 else low)[rival]
        fixed = 0.0
        if floor > -math.inf:
            # No score is negative. So only the best mean matters, with or without the floor.
            own, fixed = (0.0, floor * high[arm]) if corner & 1 else (own, 0.0)
            if corner & 2:
                return
        elif (corner & 1 and own == high[arm]) or (corner & 2 and other == low[rival]):
            continue
        event = events.rows[events.count]
        event.arm, event.rival, event.own, event.other = arm, rival, own, other
        event.own_u = event.other_u = 0.0
        event.bar = other * law.mean[rival + 1] - own * law.mean[arm + 1] - fixed
        set_variance(event, law)
        chance = chance_of(event)
        if chance:
            keep(events, chance)


@rare
def make(shortlist: Shortlist, law: Gaussian) -> bool:
    """List the arms, for the ranges as they are. Returns False if too few could be left out."""
    work, n, count = shortlist.listing, shortlist.low.size, 0
    floor = shortlist.floor
    find_covariance(law)
    for arm in range(n):
        work.leaders.scores[arm] = max(law.mean[arm + 1], floor) * shortlist.centre[arm]
        work.listed[arm] = False
        if floor > -math.inf and shortlist.low[arm] < 0.0:
            return False
    rank(work.leaders)
    for arm in work.leaders.top:
        work.listed[arm] = True
    work.events.count, work.events.rate = 0, 0.0
    for arm in range(n):
        before, rate = work.events.count, work.events.rate
        for rival in work.leaders.top:
            if not work.listed[arm]:
                _add_events(shortlist, law, arm, rival)
        if work.listed[arm] or work.events.rate - rate > WORTH_LISTING / n:
            work.listed[arm], work.members[count] = True, arm
            work.events.count, work.events.rate, count = before, rate, count + 1
        if count > len(work.root) or work.events.rate > RARE:
            return False
    for j in range(count):
        for k in range(j, count):
            work.root[j, k] = law.covariance[work.members[j] + 1, work.members[k] + 1]
    work.varies = decompose(work.root, work.root, count, 1e-14, work.spare) > 0
    work.made, work.count = True, count
    return True


@inline
def draw_members(shortlist: Shortlist, stream: Words) -> None:
    work = shortlist.listing
    count = work.count
    clear(shortlist.draws, 0, count)
    if work.varies:
        for k in range(count):
            work.spare[k] = normal(stream)
        combine(shortlist.draws, 1.0, work.spare, work.root, count, 0, count)


@entry
def is_upset(work: Listing, ranking: Ranking) -> bool:
    """Whether these scores choose an arm that is not listed."""
    rank(ranking)
    found = False
    for arm in ranking.top:
        found |= not work.listed[arm]
    return found


@rare
def agree(shortlist: Shortlist, law: Gaussian, x: Floats) -> None:
    """Turn a fresh draw into one given the members' draws."""
    work = shortlist.listing
    count, gaps = work.count, work.spare
    for k in range(count):
        gaps[k] = shortlist.draws[k] + law.mean[work.members[k] + 1] - x[work.members[k] + 1]
    solve_lower(work.root, gaps, count)
    solve_upper(work.root, gaps, count)
    for k in range(count):
        add_scaled(x, gaps[k], law.covariance[work.members[k] + 1], 0, x.size)
