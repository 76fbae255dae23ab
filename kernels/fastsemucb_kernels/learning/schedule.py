"""When the graph is solved for again, under `auto`.

The learner tells from its own residuals whether the data is noise-free. Four things call a solve:

- Growth. The rounds since initialization, or with noise since the last contradiction, have grown
  by a quarter.
- Contradiction. A round that earlier ones do not explain has Σ ŵ·|y − Â y − z| above a share of
  the expected payoff. With noise it must also stand out from its recent root mean square.
- Drift. The relative errors in the predicted payoff add up to a limit, each weighted by what its
  round can teach about the least played of its arms. Without noise each arm has a sum of its own,
  and passing the limit is a contradiction. With noise their bias must be significant.
- Pace. Without noise, at the rate between the last two solves, some ŵ has moved by a limit.

Drift and pace matter under a larger λ or `dtv`, where Â keeps moving. With many arms, `plan_next`
also sets a least gap between solves, which only a contradiction of noise-free data ignores. And
growth waits for longer if the last solve moved no arm's value by much of its distance from the
edge of the best set, since later solves move them less.
"""

import math
from typing import TYPE_CHECKING

from ..graph.sparse import residual
from ..runtime.arrays import TINY, Floats, Ints
from ..runtime.fields import COUNT_OR_NONE, N, array, counter, scalar, scratch, setting
from ..runtime.jit import entry, inline, kernel
from ..runtime.state import State
from ..runtime.vectors import sum_of

if TYPE_CHECKING:
    from .learner import Learner

#: Solve when the rounds since initialization have grown by one part in this many.
GROWTH = 4
#: Solve when the estimated change of the played arms' influence exceeds this share of it.
PACE, NOISY_DRIFT = 2e-4, 1e-2
#: Arms that are played together are told apart only by how their rewards vary, so a round
#: teaches up to this many times more about one than its count suggests.
COLLINEARITY = 30.0
#: A residual below this share of the expected payoff contradicts nothing. It is also the
#: share of the index that `auto` may lose without noise.
CONTRADICTION = 1e-3
#: With noise, evidence must stand this many standard deviations out.
SIGNIFICANT = 5.0
#: With noise, the equations are checked in one round of this many, and if the payoff is far off.
SAMPLING = 16
#: With fewer arms a solve is too cheap to be worth putting off.
WAITING_FROM = 64
#: With noise and this many arms, no solve comes before half of the planned gap. False edges then
#: bias every estimate, so drift soon calls one. To ignore it costs 2 to 4% in regret at N = 1000.
PATIENT_FROM = 250
#: If the last solve moved the values by 1/k of this share of their gaps, the rounds may grow k-fold
#: before the next, up to the second number.
MATTERS, LONGEST_WAIT = 0.1, 100.0
#: A solve costs N³ and a round N or N², so with many arms solves keep further apart. The least gap
#: is (N / this)² rounds, without noise and with it.
_QUIET_ARMS, _NOISY_ARMS = 300, 45
#: It is also a share of the rounds grown: N over the first number, or the square of N over the
#: second, up to the third.
_LINEAR_ARMS, _SQUARE_ARMS, _MOST_PATIENCE = 6400, 2500, 3.0
#: With noise, growth is N over this, up to a doubling. Past the second number of arms it is a
#: doubling anyway once the rounds have grown by the third number for each arm.
_GROWTH_ARMS, _DOUBLING_ARMS, _DOUBLING_ROUNDS = 1000, 128, 10


class Schedule(State):
    every: bool = setting()
    jitter: float = setting(1.0)
    first_round: int = setting()  # that a solve may follow
    initialization: int = setting()  # first rounds that are no part of growth
    solves: int = counter()  # the solve that the fields below refer to
    solved_at: int = scalar(within=COUNT_OR_NONE)
    #: Growth is counted from this round.
    anchor: int = scalar(initialization, within=COUNT_OR_NONE)
    next: int = counter(N)
    #: No solve comes before this round, but for a contradiction of noise-free data.
    earliest: int = scalar(N, within=COUNT_OR_NONE)
    contradicted: bool = scalar()
    drift: float = scalar()  # with noise
    miss: float = scalar()
    miss_square: float = scalar()
    typical: float = scalar()  # running mean square of the residual
    typical_miss: float = scalar()  # the same, of the payoff's
    drifts: Floats = array(N)  # without noise, by the least played arm of each round
    influence: Floats = array(N)
    explained: bool = scratch()  # whether earlier rounds explained the last one
    #: These are the other rounds of the hold that the next round ends, and the miss in their Σy.
    held_rounds: int = scratch()
    held_miss: float = scratch()


@entry
def _spare_growth(before: Floats, influence: Floats, means: Floats, s: int) -> float:
    """Return the factor by which the rounds may grow before a solve can matter."""
    # The s-th value, and the next. Each pass finds the best below the last.
    last = following = math.inf
    place = -1
    for _ in range(s + 1):
        last, following, found = following, -math.inf, -1
        for arm in range(influence.size):
            value = influence[arm] * means[arm]
            if following < value and (value < last or (value == last and arm > place)):
                following, found = value, arm
        place = found
    if last == following:
        return 0.0
    worst = TINY
    for arm in range(influence.size):
        value = influence[arm] * means[arm]
        gap = max(last - value, value - following)
        worst = max(worst, abs((influence[arm] - before[arm]) * means[arm]) / (gap + TINY))
    return min(MATTERS / worst, LONGEST_WAIT)


@inline
def _least_gap(n: int, grown: int, exact: bool) -> float:
    patience = min(max(n / _LINEAR_ARMS, (n / _SQUARE_ARMS) ** 2), _MOST_PATIENCE)
    return max(grown * patience, (n / (_QUIET_ARMS if exact else _NOISY_ARMS)) ** 2)


@inline
def _growth(n: int, grown: int, exact: bool) -> float:
    if exact:
        return 1 / GROWTH
    is_doubling = n > _DOUBLING_ARMS and grown > _DOUBLING_ROUNDS * n
    return 1.0 if is_doubling else min(max(n / _GROWTH_ARMS, 1 / GROWTH), 1.0)


@kernel
def plan_next(
    schedule: Schedule, learner: "Learner", means: Floats, arms: Ints, is_watched: bool
) -> None:
    """After a solve, set the round by which the next must come."""
    influence, exact = learner.graph.influence, learner.stats.exact
    # Noise-free data that is watched would contradict the graph again, if it had to.
    if schedule.contradicted and not (exact and is_watched):
        schedule.anchor = learner.solved_at
    n, grown = influence.size, learner.solved_at - schedule.anchor
    least, gap = _least_gap(n, grown, exact), grown * _growth(n, grown, exact)
    if n >= WAITING_FROM and 0 < arms.size < n:
        spare = _spare_growth(schedule.influence, influence, means, arms.size)
        # A short interval since the last solve shows only a part of what is still to move.
        gap = max(gap, spare * min(learner.solved_at - schedule.solved_at, grown))
    # The penalty also moves idle arms, which no round shows. Assume that they keep their pace.
    moved, played = TINY, 0.0
    for arm in range(influence.size):
        moved = max(moved, abs(influence[arm] - schedule.influence[arm]))
        schedule.influence[arm], schedule.drifts[arm] = influence[arm], 0.0
    for k in range(arms.size):
        played += abs(influence[arms[k]])
    if exact and is_watched:
        elapsed = max(learner.solved_at - schedule.solved_at, 1)
        gap = min(gap, elapsed * PACE * played / moved)
    schedule.next = learner.solved_at + max(1, int(gap * schedule.jitter))
    schedule.earliest = learner.solved_at + int(
        least if exact or n < PATIENT_FROM else max(least, 0.5 * min(gap, float(grown)))
    )
    schedule.solves, schedule.solved_at = learner.solves, learner.solved_at
    schedule.contradicted = False
    schedule.drift = schedule.miss = schedule.miss_square = 0.0


@kernel
def _residual(learner: "Learner", y: Floats) -> float:
    """Return Σ influence·|y − Â y − z|, for the round that was queued last."""
    graph, z, result = learner.graph, learner.stats.z, 0.0
    for arm in range(y.size):
        result += abs(
            graph.influence[arm] * residual(graph, arm, z[arm], y) / (graph.gains[arm] + TINY)
        )
    return result


@inline
def watch(
    schedule: Schedule,
    learner: "Learner",
    means: Floats,
    inverse_roots: Floats,
    arms: Ints,
    rewards: Floats,
    y: Floats,
) -> None:
    """Hold the last round against the graph, for a contradiction and for drift."""
    miss, payoff, inverse_root, rarest = sum_of(y) - learner.offset, TINY, 0.0, 0
    for k in range(arms.size):
        influence = learner.graph.influence[arms[k]]
        miss -= influence * rewards[k]
        payoff += abs(influence * means[arms[k]])
        if inverse_roots[arms[k]] > inverse_root:
            inverse_root, rarest = inverse_roots[arms[k]], arms[k]

    skipped = (
        not learner.stats.exact
        and learner.stats.rounds > 4 * y.size + 200
        and learner.stats.rounds % SAMPLING
    )
    if not schedule.explained and (not skipped or miss * miss > 9.0 * schedule.typical_miss):
        size = _residual(learner, y)
        usual = 0.0 if learner.stats.exact else SIGNIFICANT * math.sqrt(schedule.typical)
        schedule.contradicted |= size > max(CONTRADICTION * payoff, usual)
        schedule.typical += (size * size - schedule.typical) / 64.0
    schedule.typical_miss += (miss * miss - schedule.typical_miss) / 64.0

    # A round moves an arm's influence by about its relative miss, over the arm's count.
    relative, leverage = max(-1.0, min(1.0, miss / payoff)), inverse_root * inverse_root
    held = float(schedule.held_rounds)
    if learner.stats.exact:
        # Without noise, the last round of a hold stands for all of it.
        schedule.drifts[rarest] += (1.0 + held) * abs(relative) * min(1.0, COLLINEARITY * leverage)
        schedule.contradicted |= schedule.drifts[rarest] > CONTRADICTION
    else:
        if held:
            relative += max(-held, min(held, schedule.held_miss / payoff))
            schedule.miss += schedule.held_miss
            schedule.miss_square += held * schedule.typical_miss
        schedule.drift += relative * leverage
        schedule.miss += miss
        schedule.miss_square += miss * miss


@inline
def calls_a_solve(schedule: Schedule, learner: "Learner") -> bool:
    rounds = learner.stats.rounds
    biased = schedule.miss * schedule.miss > SIGNIFICANT**2 * schedule.miss_square
    drifted = biased and abs(schedule.drift) > NOISY_DRIFT
    wanted = schedule.contradicted or drifted or rounds >= schedule.next
    return bool(
        (wanted and rounds >= schedule.earliest) or (schedule.contradicted and learner.stats.exact)
    )
