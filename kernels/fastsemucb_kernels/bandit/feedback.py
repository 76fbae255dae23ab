"""Feedback from outside the simulator: checked, perhaps with gaps, and perhaps in batches."""

from ..runtime.arrays import LARGEST, Floats, Ints, Matrix
from ..runtime.jit import entry, inline, kernel, rare
from ..runtime.simd import LANES, above, absolute, load, splat
from .absence import complete
from .steps import Core, PolicyState, away_since, end_round, learn, needs_review

REFUSED, WHOLE, GAP = 0, 1, 2
#: What `try_update` returns, unless the round is `REFUSED`.
TAKEN, TO_REVIEW = 1, 2


@kernel
def _has_only_gaps(y: Floats) -> bool:
    largest = 0.0
    for value in y:
        largest = abs(value) if abs(value) > largest else largest
    return largest <= LARGEST


@inline
def judge(core: Core, arms: Ints, rewards: Floats, y: Floats) -> int:
    n = core.ranking.scores.size
    if y.size != n or rewards.size != arms.size:
        return REFUSED
    beyond, i = 0, 0
    while i < n:
        beyond |= above(absolute(load(y, i, n)), splat(LARGEST))
        i += LANES
    highest = -1
    for k in range(arms.size):
        if not (0 <= arms[k] < n and core.low <= rewards[k] <= core.high):
            return REFUSED
        if arms[k] <= highest:
            for other in range(k):
                if arms[other] == arms[k]:
                    return REFUSED
        highest = max(highest, arms[k])
    if beyond == 0:
        return WHOLE
    return GAP if core.gaps and _has_only_gaps(y) else REFUSED


@inline
def take(policy: PolicyState, arms: Ints, rewards: Floats, y: Floats) -> bool:
    """Learn from one round, or return False with nothing changed."""
    core, kind = policy.core, judge(policy.core, arms, rewards, y)
    if core.completes and kind != REFUSED:
        is_whole = complete(core.absence, core.away, away_since(core), arms, rewards, y)
        kind, y = WHOLE if is_whole else GAP, core.absence.y if is_whole else y
    if kind == WHOLE:
        learn(policy, arms, rewards, y)
    elif kind == GAP:
        end_round(policy.core, arms)
        policy.learn_gap(arms, rewards, y)
    return kind != REFUSED


@entry
def try_update(policy: PolicyState, arms: Ints, rewards: Floats, y: Floats) -> int:
    if not take(policy, arms, rewards, y):
        return REFUSED
    return TO_REVIEW if needs_review(policy) else TAKEN


@rare
def update_sparsely(
    policy: PolicyState, arms: Ints, rewards: Floats, y: Floats, support: Ints
) -> int:
    """`try_update` for a round that is known to be valid, and whose y is zero outside `support`."""
    policy.take_support(support)
    if policy.core.completes:
        complete(policy.core.absence, policy.core.away, away_since(policy.core), arms, rewards, y)
    learn(policy, arms, rewards, y)
    return TO_REVIEW if needs_review(policy) else TAKEN


@entry
def first_refused(core: Core, starts: Ints, arms: Ints, rewards: Floats, y: Matrix) -> int:
    """Round t plays arms[starts[t]:starts[t + 1]]. Returns −1 if all rounds can be taken."""
    for t in range(y.shape[0]):
        first, last = starts[t], starts[t + 1]
        if judge(core, arms[first:last], rewards[first:last], y[t]) == REFUSED:
            return t
    return -1


@entry
def take_many(
    policy: PolicyState, starts: Ints, arms: Ints, rewards: Floats, y: Matrix, t: int
) -> int:
    """Take such rounds from t on, until one needs a review. Returns the next round."""
    while t < y.shape[0]:
        first, last = starts[t], starts[t + 1]
        take(policy, arms[first:last], rewards[first:last], y[t])
        t += 1
        if needs_review(policy):
            break
    return t
