"""How Thompson sampling leaps. It cannot hold one set, since its exploration is the rare draw.

The leaders are the s arms of best mean score. Each other arm has a chance to beat one of them in a
round. If that chance is fair the arm is tied, and is drawn with the leaders. Otherwise it comes in
by a swap. A move is one draw or one swap, held for ε times the counts that it adds to. Moves are
picked at their chance over their length, so each gets its true share of the rounds.
"""

import math

from ..runtime.arrays import TINY, Floats, Ints, Words
from ..runtime.draws import uniform
from ..runtime.fields import (
    N,
    part,
    scratch,
)
from ..runtime.jit import entry, inline
from ..runtime.state import State
from .top_s_selection import Ranking, rank

#: An arm is tied if it beats a leader in more than this share of rounds.
TIED = 0.01
#: Swaps are taken one at a time, which holds while they add up to less than this share of rounds.
CROWDED = 0.05
#: A move costs about as much as this many plain rounds.
WORTHWHILE = 3
#: In place of an arm: there is no swap, or no move is sound and the round must be a plain one.
NO_SWAP, PLAIN = -1, -2


class Contest(State):
    hold: int = scratch()  # the length of the move that was picked
    tied: float = scratch()  # as `TIED`, or lower
    selective: bool = scratch()
    leaders: Ranking = part()  # by each arm's mean score
    variances: Floats = scratch(N)  # of each arm's score
    rivals: Ints = scratch(N)  # the leader that each arm is likeliest to beat; a leader's is itself
    chances: Floats = scratch(N)  # that it does so in one round; 1 for a leader


@inline
def is_worthwhile(last: Ranking, selective: bool, counts: Ints, epsilon: float, room: int) -> bool:
    """Whether the arms of the last set, or most of them, have been played enough for a hold."""
    short = played = 0
    for arm in last.top:
        if not (selective and last.scores[arm] < 0.0):
            played, short = played + 1, short + (epsilon * counts[arm] < WORTHWHILE)
    return room > 1 and short <= (played > 1)


@inline
def to_beat(contest: Contest, leader: int) -> tuple[float, float]:
    """The mean and the variance of a leader's score. One that rests leaves an empty place."""
    if contest.selective and contest.leaders.scores[leader] < 0.0:
        return 0.0, 0.0
    return contest.leaders.scores[leader], contest.variances[leader]


@entry
def find_rivals(contest: Contest, selective: bool) -> None:
    """From independent scores with the means in `leaders.scores`, and `variances`.

    Each leader that plays gets a chance of 1, and every other arm NaN.
    """
    centres, variances = contest.leaders.scores, contest.variances
    contest.selective = selective
    rank(contest.leaders)
    for arm in range(centres.size):
        rival, nearest = -1, math.inf
        for leader in contest.leaders.top:
            bar, variance = to_beat(contest, leader)
            distance = (bar - centres[arm]) ** 2 / (variance + variances[arm] + TINY)
            if distance < nearest or rival < 0:
                rival, nearest = leader, distance
        contest.rivals[arm], contest.chances[arm] = rival, math.nan
    for arm in contest.leaders.top:
        contest.rivals[arm] = arm
        if not (selective and centres[arm] < 0.0):
            contest.chances[arm] = 1.0


@inline
def is_drawn(contest: Contest, arm: int) -> bool:
    return bool(contest.chances[arm] > contest.tied)


@inline
def _length(count: int, epsilon: float, longest: int) -> int:
    return max(min(int(epsilon * count), longest), 1)


@entry
def pick_move(contest: Contest, counts: Ints, epsilon: float, room: int, stream: Words) -> int:
    """Returns the arm that is swapped in, `NO_SWAP` or `PLAIN`. Sets the move's length."""
    longest, swapping, weights, contest.tied = room, math.inf, 0.0, 4.0 * TIED
    # Where many arms are nearly tied, more of them are drawn.
    while swapping > CROWDED:
        swapping, contest.tied = 0.0, 0.25 * contest.tied
        for arm in range(counts.size):
            swapping += 0.0 if is_drawn(contest, arm) else contest.chances[arm]
    for arm in range(counts.size):
        if is_drawn(contest, arm):
            longest = _length(counts[arm], epsilon, longest)
    for arm in range(counts.size):
        if not is_drawn(contest, arm):
            weights += contest.chances[arm] / _length(counts[arm], epsilon, longest)
    if longest == 1 or not swapping <= CROWDED:
        return PLAIN
    point = uniform(stream) * (weights + (1.0 - swapping) / longest)
    for arm in range(counts.size):
        if point < weights and not is_drawn(contest, arm):
            contest.hold = _length(counts[arm], epsilon, longest)
            point -= contest.chances[arm] / contest.hold
            if point < 0.0:
                return arm
    contest.hold = longest
    return NO_SWAP


@inline
def swap_in(contest: Contest, arm: int, scores: Floats) -> None:
    if arm >= 0:
        scores[contest.rivals[arm]] = -math.inf
        scores[arm] = math.inf
