"""The few arms that a settled Thompson round has to draw.

An arm's score is its coefficient times its mean, and each mean is confined to a range. An arm can
be chosen only if it beats a leader, one of the s best. For each end of the two ranges that is a
half-space of the coefficients. An arm whose half-spaces are all rare is left off the list, and is
reached through `rare_draws`. docs/method.md says how close this is to the full draw.
"""

import math
from typing import NamedTuple

import numpy as np

from ..learning.gaussian import Gaussian, find_covariance
from ..runtime.arrays import Flags, Floats, Ints, Record, Words, floats, ints, record, sparse_floats
from ..runtime.draws import normal
from ..runtime.jit import entry, inline, kernel, rare
from ..runtime.reference import by_reference
from ..runtime.vectors import add_scaled, clear, combine
from ..statistics.cholesky import decompose, solve_lower, solve_upper
from .rare_draws import Events, chance_of, keep, new_events, set_variance
from .top_s_selection import Ranking, new_ranking, rank

#: With fewer arms a full draw is as quick.
LISTED_FROM = 32
#: An arm is listed if its events have a chance above this over N. Listing it is then cheaper.
WORTH_LISTING = 0.2
#: The most that all events together may have.
RARE = 0.05


@by_reference
class Listing(NamedTuple):
    """It follows from the posterior and the ranges."""

    meta: Record  # made; count; varies: whether any member's coefficient is in doubt
    leaders: Ranking
    listed: Flags
    members: Ints
    root: Floats  # of the members' covariance
    spare: Floats
    events: Events


@by_reference
class Shortlist(NamedTuple):
    meta: Record
    low: Floats  # the range of each arm's mean, and its centre
    centre: Floats
    high: Floats
    draws: Floats  # of the members' coefficients, less their means
    scratch: Listing


def new_shortlist(n: int, s: int, floor: float) -> Shortlist:
    meta = record(
        floor=floor,  # of a coefficient
        ready=False,
        short=False,  # whether the last draw was of the members alone
        next_try=0 if n >= max(LISTED_FROM, 3 * s) else 2**62,
        expires=0,
        next_leap=0,
    )
    most = n // 2 + 1
    listing = Listing(
        record(made=False, count=0, varies=False),
        new_ranking(n, s),
        np.zeros(n, bool),
        ints(n),
        sparse_floats(most, most),
        floats(n),
        new_events(n),
    )
    return Shortlist(meta, floats(n), floats(n), floats(n), floats(n), listing)


@inline
def drop(shortlist: Shortlist) -> None:
    shortlist.meta[0].ready = shortlist.scratch.meta[0].made = False


@kernel
def _add_events(shortlist: Shortlist, law: Gaussian, arm: int, rival: int) -> None:
    events, floor = shortlist.scratch.events, shortlist.meta[0].floor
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
        event = events.rows[events.meta[0].count]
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
    work, n, count = shortlist.scratch, shortlist.low.size, 0
    totals, floor = work.events.meta[0], shortlist.meta[0].floor
    find_covariance(law)
    for arm in range(n):
        work.leaders.scores[arm] = max(law.mean[arm + 1], floor) * shortlist.centre[arm]
        work.listed[arm] = False
        if floor > -math.inf and shortlist.low[arm] < 0.0:
            return False
    rank(work.leaders)
    for arm in work.leaders.top:
        work.listed[arm] = True
    totals.count, totals.rate = 0, 0.0
    for arm in range(n):
        before, rate = totals.count, totals.rate
        for rival in work.leaders.top:
            if not work.listed[arm]:
                _add_events(shortlist, law, arm, rival)
        if work.listed[arm] or totals.rate - rate > WORTH_LISTING / n:
            work.listed[arm], work.members[count] = True, arm
            totals.count, totals.rate, count = before, rate, count + 1
        if count > len(work.root) or totals.rate > RARE:
            return False
    for j in range(count):
        for k in range(j, count):
            work.root[j, k] = law.scratch.matrix[work.members[j] + 1, work.members[k] + 1]
    work.meta[0].varies = decompose(work.root, work.root, count, 1e-14, work.spare) > 0
    work.meta[0].made, work.meta[0].count = True, count
    return True


@inline
def draw_members(shortlist: Shortlist, stream: Words) -> None:
    work = shortlist.scratch
    count = work.meta[0].count
    clear(shortlist.draws, 0, count)
    if work.meta[0].varies:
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
    work = shortlist.scratch
    count, gaps = work.meta[0].count, work.spare
    for k in range(count):
        gaps[k] = shortlist.draws[k] + law.mean[work.members[k] + 1] - x[work.members[k] + 1]
    solve_lower(work.root, gaps, count)
    solve_upper(work.root, gaps, count)
    for k in range(count):
        add_scaled(x, gaps[k], law.scratch.matrix[work.members[k] + 1], 0, x.size)
