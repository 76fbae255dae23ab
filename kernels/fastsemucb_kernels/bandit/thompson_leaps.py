"""How a policy of `thompson` leaps. Every hold is of a set that a whole draw chose.

An ordinary draw is held for ε times the counts of the arms that often play. A draw in which a
seldom-played arm beats a leader can be held only for ε times that arm's count. So such draws are
made more often, through `rare_draws`, by just the factor that gives them their true share of
rounds.
"""

import math
from typing import Any

from ..learning.gaussian import find_covariance
from ..runtime.arrays import Ints
from ..runtime.draws import uniform
from ..runtime.jit import entry, inline, kernel
from . import shortlist as lists
from .contest import TIED
from .rare_draws import Record, chance_of, draw_inside, draw_outside, keep, set_variance
from .steps import choose, choose_top
from .stretch import Stretch, hold
from .top_s_selection import rank

#: The regression is refitted only now and then, so these holds may be this many times as long.
LONGER = 3.0
#: A draw costs about this many plain rounds, so shorter holds are not worth it.
SHORTEST = 8
#: A set that no event foresaw is held for at most this many times its own length.
OVERSHOOT = 30


@kernel
def _write_event(policy: Any, event: Record, resting: bool, floored: bool) -> None:
    """The plane that touches "the arm beats its rival" where that is likeliest."""
    belief, shortlist, j, i = policy.belief, policy.shortlist, event.arm, event.rival
    matrix, law, floor = belief.covariance, policy.mean_law(j), shortlist.floor
    own = w = floor if floored else belief.mean[j + 1]
    other = v = 0.0 if resting else max(belief.mean[i + 1], floor)
    u = rival_u = 0.0
    mean, slope = shortlist.centre[j], shortlist.high[j] - shortlist.centre[j]
    rival_slope = shortlist.high[i] - shortlist.centre[i]
    for step in range(4):
        rival_mean = 0.0 if resting else shortlist.centre[i] + rival_slope * rival_u
        event.own, event.own_u = 0.0 if floored else mean, w * slope
        event.other, event.other_u = rival_mean, v * rival_slope
        event.bar = other * rival_mean - own * mean + event.own_u * u - event.other_u * rival_u
        set_variance(event, belief)
        if step == 3 or event.bar <= 0.0 or event.bar**2 > 150.0 * event.variance:
            return
        pull = event.bar / event.variance
        if not floored:
            w = own + pull * (event.own * matrix[j + 1, j + 1] - event.other * matrix[i + 1, j + 1])
        if not resting:
            v = other + pull * (
                event.own * matrix[i + 1, j + 1] - event.other * matrix[i + 1, i + 1]
            )
        u, rival_u = pull * event.own_u, -pull * event.other_u
        mean = policy.mean_at(law, u)
        slope = 10.0 * (policy.mean_at(law, u + 0.1) - mean)


@kernel
def _list_events(policy: Any, epsilon: float, longest: int) -> int:
    """Returns the length of an ordinary hold. It uses the shortlist's arrays, and drops it."""
    shortlist, belief, counts = policy.shortlist, policy.belief, policy.tally.counts
    work, floor, rounds = shortlist.listing, shortlist.floor, policy.core.rounds
    events, centres, selective = work.events, work.leaders.scores, policy.core.selective
    lists.drop(shortlist)
    find_covariance(belief)
    for arm in range(counts.size):
        law = policy.mean_law(arm)
        shortlist.centre[arm], shortlist.high[arm] = (
            policy.mean_at(law, 0.0),
            policy.mean_at(law, 1.0),
        )
        centres[arm], work.listed[arm] = (
            max(belief.mean[arm + 1], floor) * shortlist.centre[arm],
            False,
        )
    rank(work.leaders)
    for arm in work.leaders.top:
        work.listed[arm] = not (selective and centres[arm] < 0.0)
        longest = min(longest, int(epsilon * counts[arm])) if work.listed[arm] else longest
    events.count, events.rate = 0, 0.0
    for arm in range(counts.size):
        may_sink = (
            belief.mean[arm + 1] - 7.0 * math.sqrt(belief.covariance[arm + 1, arm + 1]) < floor
        )
        for rival in work.leaders.top:
            if work.listed[arm]:
                break
            for floored in range(1 + may_sink):
                event, resting = events.rows[events.count], not work.listed[rival]
                event.arm, event.rival = arm, rival
                _write_event(policy, event, resting, floored == 1)
                chance, rests = chance_of(event), rounds - counts[rival]
                event.length = max(int(epsilon * min(counts[arm], rests)), 1)
                if chance > TIED:
                    longest = min(longest, event.length)
                elif chance * longest > 1e-4 and event.length < longest:
                    keep(events, chance)
    if events.rate > 0.5 or longest < 1:
        return 0
    events.rate = 0.0
    for k in range(events.count):
        event = events.rows[k]
        event.length = min(event.length, longest)
        event.rate /= event.length
        events.rate += event.rate
    return longest


@kernel
def _fewest(counts: Ints, rounds: int, arms: Ints) -> int:
    """The least number of rounds in which an arm has done what it does in this set."""
    fewest, k = rounds, 0
    for arm in range(counts.size):
        plays = k < arms.size and arms[k] == arm
        fewest, k = min(fewest, counts[arm] if plays else rounds - counts[arm]), k + plays
    return fewest


@entry
def _hold_a_draw(policy: Any, stretch: Stretch, epsilon: float) -> bool:
    core, shortlist, room = policy.core, policy.shortlist, stretch.room
    events, longest = shortlist.listing.events, _list_events(policy, epsilon, room)
    if longest < min(SHORTEST, room):
        return False
    length = 0
    while not length:
        point = uniform(core.stream) * (events.rate + 1.0 / longest)
        if point < events.rate:
            k = draw_inside(events, policy.belief, core.stream, point)
            length = events.rows[k].length if k >= 0 else 0
        elif draw_outside(events, policy.belief, core.stream):
            length = longest
    for arm in range(events.u.size):
        mean = policy.mean_at(policy.mean_law(arm), events.u[arm])
        core.ranking.scores[arm] = max(events.x[arm + 1], shortlist.floor) * mean
    arms = core.choice[: choose_top(core)]
    fewest = _fewest(policy.tally.counts, core.rounds, arms)
    hold(stretch, arms, min(length, int(OVERSHOOT * epsilon * fewest)))
    return True


@inline
def leap(policy: Any, stretch: Stretch, settled: bool) -> None:
    """Hold a draw, or play one round. The belief must be up to date if it is `settled`."""
    core, rounds = policy.core, policy.core.rounds
    epsilon = LONGER * stretch.thompson_epsilon
    if (
        settled
        and rounds >= policy.shortlist.next_leap
        and epsilon * rounds > SHORTEST
        and stretch.room > 1
    ):
        if _hold_a_draw(policy, stretch, epsilon):
            return
        policy.shortlist.next_leap = rounds + min(rounds // 100, 8 * core.ranking.scores.size)
    hold(stretch, core.choice[: choose(policy)], 1)
