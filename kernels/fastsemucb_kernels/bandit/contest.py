"""How Thompson sampling leaps. It cannot hold one set, since its exploration is the rare draw.

The leaders are the s arms of best mean score. Each other arm has a chance to beat one of them in a
round. If that chance is fair the arm is tied, and is drawn with the leaders. Otherwise it comes in
by a swap. A move is one draw or one swap, held for ε times the counts that it adds to. Moves are
picked at their chance over their length, so each gets its true share of the rounds.
"""

import math
from typing import NamedTuple

from ..runtime.arrays import TINY, Floats, Ints, Record, Words, floats, ints, record
from ..runtime.draws import uniform
from ..runtime.jit import entry, inline
from ..runtime.reference import by_reference
from .top_s_selection import Ranking, new_ranking, rank

#: An arm is tied if it beats a leader in more than this share of rounds.
TIED = 0.01
#: Swaps are taken one at a time, which holds while they add up to less than this share of rounds.
CROWDED = 0.05
#: A move costs about as much as this many plain rounds.
WORTHWHILE = 3
#: In place of an arm: there is no swap, or no move is sound and the round must be a plain one.
NO_SWAP, PLAIN = -1, -2


@by_reference
class Contest(NamedTuple):
    meta: Record  # hold: the length of the move that was picked
    leaders: Ranking  # by each arm's mean score
    variances: Floats  # of each arm's score
    rivals: Ints  # the leader that each arm is likeliest to beat; a leader's is itself
    chances: Floats  # that it does so in one round; 1 for a leader


def new_contest(n: int, s: int) -> Contest:
    return Contest(record(hold=0), new_ranking(n, s), floats(n), ints(n), floats(n))


@inline
def is_worthwhile(last: Ints, counts: Ints, epsilon: float, room: int) -> bool:
    """Whether the arms of the last set, or most of them, have been played enough for a hold."""
    short = 0
    for arm in last:
        short += epsilon * counts[arm] < WORTHWHILE
    return room > 1 and short <= min(1, last.size - 1)


@entry
def find_rivals(contest: Contest, selective: bool) -> None:
    """From independent scores with the means in `leaders.scores`, and `variances`."""
    centres, variances = contest.leaders.scores, contest.variances
    rank(contest.leaders)
    for arm in contest.leaders.top:
        # Such a leader rests, so the score to beat is zero.
        if selective and centres[arm] < 0.0:
            centres[arm] = 0.0
    for arm in range(centres.size):
        rival, nearest = arm, math.inf
        for leader in contest.leaders.top:
            gap = centres[leader] - centres[arm]
            distance = gap * gap / (variances[leader] + variances[arm] + TINY)
            if distance < nearest or rival == arm:
                rival, nearest = leader, distance
        contest.rivals[arm] = rival
    for arm in contest.leaders.top:
        contest.rivals[arm], contest.chances[arm] = arm, 1.0


@inline
def is_drawn(contest: Contest, arm: int) -> bool:
    return bool(contest.chances[arm] > TIED)


@inline
def _length(count: int, epsilon: float, longest: int) -> int:
    return max(min(int(epsilon * count), longest), 1)


@entry
def pick_move(contest: Contest, counts: Ints, epsilon: float, room: int, stream: Words) -> int:
    """Returns the arm that is swapped in, `NO_SWAP` or `PLAIN`. Sets the move's length."""
    longest, swapping, weights = room, 0.0, 0.0
    for arm in range(counts.size):
        if is_drawn(contest, arm):
            longest = _length(counts[arm], epsilon, longest)
    for arm in range(counts.size):
        if not is_drawn(contest, arm):
            swapping += contest.chances[arm]
            weights += contest.chances[arm] / _length(counts[arm], epsilon, longest)
    if longest == 1 or not swapping <= CROWDED:
        return PLAIN
    point = uniform(stream) * (weights + (1.0 - swapping) / longest)
    for arm in range(counts.size if point < weights else 0):
        if not is_drawn(contest, arm):
            contest.meta[0].hold = _length(counts[arm], epsilon, longest)
            point -= contest.chances[arm] / contest.meta[0].hold
            if point < 0.0:
                return arm
    contest.meta[0].hold = longest
    return NO_SWAP


@inline
def swap_in(contest: Contest, arm: int, scores: Floats) -> None:
    if arm >= 0:
        scores[arm], scores[contest.rivals[arm]] = math.inf, -math.inf
