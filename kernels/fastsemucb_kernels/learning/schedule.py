"""When the graph is solved for again, under `auto`.

The learner tells from its own residuals whether the data is noise-free. Four things call a solve:

- Growth. The rounds since initialization, or with noise since the last contradiction, have grown
  by a quarter.
- Contradiction. A round that earlier ones do not explain has Σ ŵ·|y − Â y − z| above a share of
  the expected payoff. With noise it must also stand out from its recent root mean square.
- Drift. The relative errors in the predicted payoff add up to a limit, each weighted by what its
  round can teach about the least played of its arms. With noise their bias must be significant.
- Pace. Without noise, at the rate between the last two solves, some ŵ has moved by that limit.

Drift and pace matter under a larger λ or `dtv`, where Â keeps moving. With many arms, `_plan_next`
also sets a least gap between solves, which only a contradiction of noise-free data ignores.
"""

import math
from typing import NamedTuple

from ..graph.sparse import residual
from ..runtime.arrays import TINY, Floats, Ints, Record, floats, record
from ..runtime.jit import entry, inline, kernel
from ..runtime.reference import by_reference
from ..runtime.vectors import sum_of
from .first_rounds import note
from .learner import Learner, observe

#: Solve when the rounds since initialization have grown by one part in this many.
GROWTH = 4
#: Solve when the estimated change of the played arms' influence exceeds this share of it.
EXACT_DRIFT, NOISY_DRIFT = 2e-4, 1e-2
#: Arms that are played together are told apart only by how their rewards vary, so a round
#: teaches up to this many times more about one than its count suggests.
COLLINEARITY = 30.0
#: A residual below this share of the expected payoff contradicts nothing.
CONTRADICTION = 1e-3
#: With noise, evidence must stand this many standard deviations out.
SIGNIFICANT = 5.0
#: With noise, the equations are checked in one round of this many, and if the payoff is far off.
SAMPLING = 16


@by_reference
class Schedule(NamedTuple):
    meta: Record
    influence: Floats  # as of the solve that `meta` refers to


def new_schedule(n: int, every: bool) -> Schedule:
    meta = record(
        every=every,
        solves=0,  # the solve that the fields below refer to
        solved_at=0,
        anchor=n,  # the round that growth is counted from
        next=n,
        earliest=n,  # for any cause but a contradiction of noise-free data
        contradicted=False,
        drift=0.0,
        miss=0.0,
        miss_square=0.0,
        typical=0.0,  # running mean square of the residual
        typical_miss=0.0,  # the same, of the payoff's
    )
    return Schedule(meta, floats(n))


@kernel
def _plan_next(schedule: Schedule, learner: Learner, arms: Ints) -> None:
    """After a solve, set the round by which the next must come."""
    own, meta, influence = schedule.meta[0], learner.meta[0], learner.graph.influence
    exact = learner.stats.meta[0].exact
    if meta.solved_at == influence.size or (own.contradicted and not exact):
        own.anchor = meta.solved_at
    n, grown = influence.size, meta.solved_at - own.anchor
    # A solve costs N³ and a round N or N², so with many arms solves keep further apart.
    patience = min(max(n / 6400, (n / 2500) ** 2), 3.0)
    least = max(grown * patience, (n / (300 if exact else 45)) ** 2)
    growth = 0.0 if exact else 1.0 if n > 128 and grown > 10 * n else n / 1000
    gap = grown * min(max(growth, 1 / GROWTH), 1.0)
    # The penalty also moves idle arms, which no round shows. Assume that they keep their pace.
    moved, played = TINY, 0.0
    for arm in range(influence.size):
        moved = max(moved, abs(influence[arm] - schedule.influence[arm]))
        schedule.influence[arm] = influence[arm]
    for k in range(arms.size):
        played += abs(influence[arms[k]])
    if exact:
        elapsed = max(meta.solved_at - own.solved_at, 1)
        gap = min(gap, elapsed * EXACT_DRIFT * played / moved)
    own.next = meta.solved_at + max(1, int(gap))
    own.earliest = meta.solved_at + int(least if exact or n < 250 else max(least, 0.5 * gap))
    own.solves, own.solved_at, own.contradicted = meta.solves, meta.solved_at, False
    own.drift = own.miss = own.miss_square = 0.0


@kernel
def _residual(learner: Learner, y: Floats) -> float:
    """Σ influence·|y − Â y − z|, for the round that was queued last."""
    graph, z, result = learner.graph, learner.stats.scratch.z, 0.0
    for arm in range(y.size):
        result += abs(
            graph.influence[arm] * residual(graph, arm, z[arm], y) / (graph.gains[arm] + TINY)
        )
    return result


@inline
def _needs_solve(
    schedule: Schedule,
    learner: Learner,
    means: Floats,
    spreads: Floats,
    arms: Ints,
    rewards: Floats,
    y: Floats,
    explained: bool,
) -> bool:
    own, stats = schedule.meta[0], learner.stats.meta[0]
    if own.solves != learner.meta[0].solves:
        _plan_next(schedule, learner, arms)

    miss, payoff, spread = sum_of(y) - learner.meta[0].offset, TINY, 0.0
    for k in range(arms.size):
        influence = learner.graph.influence[arms[k]]
        miss -= influence * rewards[k]
        payoff += abs(influence * means[arms[k]])
        spread = max(spread, spreads[arms[k]])

    skipped = not stats.exact and stats.rounds > 4 * y.size + 200 and stats.rounds % SAMPLING
    if not explained and (not skipped or miss * miss > 9.0 * own.typical_miss):
        size = _residual(learner, y)
        usual = 0.0 if stats.exact else SIGNIFICANT * math.sqrt(own.typical)
        own.contradicted |= size > max(CONTRADICTION * payoff, usual)
        own.typical += (size * size - own.typical) / 64.0
    own.typical_miss += (miss * miss - own.typical_miss) / 64.0

    # A round moves an arm's influence by about its relative miss, over the arm's count.
    relative, leverage = max(-1.0, min(1.0, miss / payoff)), spread * spread
    held, learner.scratch.meta[0].held = learner.scratch.meta[0].held, 0
    if stats.exact:
        # Without noise, the last round of a hold stands for all of it.
        own.drift += (1 + held) * abs(relative) * min(1.0, COLLINEARITY * leverage)
        drifted = own.drift > EXACT_DRIFT
    else:
        if held:
            relative += max(-held, min(held, learner.scratch.meta[0].held_miss / payoff))
            own.miss += learner.scratch.meta[0].held_miss
            own.miss_square += held * own.typical_miss
        own.drift += relative * leverage
        own.miss += miss
        own.miss_square += miss * miss
        biased = own.miss * own.miss > SIGNIFICANT**2 * own.miss_square
        drifted = biased and abs(own.drift) > NOISY_DRIFT
    wanted = own.contradicted or drifted or stats.rounds >= own.next
    return bool((wanted and stats.rounds >= own.earliest) or (own.contradicted and stats.exact))


@entry
def take_feedback(
    schedule: Schedule,
    learner: Learner,
    means: Floats,
    spreads: Floats,
    arms: Ints,
    rewards: Floats,
    y: Floats,
) -> None:
    """Line 9 of Algorithm 1. Marks a solve as due if the next choice needs one.

    `means` and `spreads`, which are 1/√count, cover this round too.
    """
    note(learner.scratch.witness, arms, rewards, y)
    explained = observe(learner, arms, rewards, y)
    meta = learner.meta[0]
    if learner.stats.meta[0].rounds >= y.size:
        if schedule.meta[0].every or meta.solved_at < 0 or meta.stage:
            meta.due = True
        else:
            meta.due |= _needs_solve(schedule, learner, means, spreads, arms, rewards, y, explained)


@inline
def rounds_until_solve(schedule: Schedule, learner: Learner) -> int:
    """The most rounds that a stretch may have. The first after a solve plans the next."""
    own, meta, rounds = schedule.meta[0], learner.meta[0], learner.stats.meta[0].rounds
    if own.solves != meta.solves or meta.solved_at < 0 or meta.stage:
        return 1
    return int(max((own.earliest if rounds < own.earliest else own.next) - rounds, 1))


@inline
def take_hold(learner: Learner, arms: Ints, rounds: int, totals: Floats, payoff: float) -> None:
    """Count rounds whose equivalent rows will come before the next solve, given their sums."""
    meta = learner.scratch.meta[0]
    learner.stats.meta[0].rounds += rounds
    meta.held, meta.held_miss = rounds, payoff - rounds * learner.meta[0].offset
    for k in range(arms.size):
        meta.held_miss -= learner.graph.influence[arms[k]] * totals[k]
