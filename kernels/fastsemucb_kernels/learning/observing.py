"""How a round reaches the learner's statistics."""

from ..runtime.arrays import Floats, Ints, Matrix
from ..runtime.jit import entry, inline, kernel, rare
from ..runtime.vectors import set_scaled
from ..solver.row_factors import RECENT
from ..statistics.streaming import Statistics, add_exactly, add_round, count_round, queue
from .learner import Extended, Learner


@rare
def _observe_for_kept_rows(learner: Learner, arms: Ints, rewards: Floats, y: Floats) -> None:
    stats, n = learner.stats, y.size
    slot = stats.rounds - learner.solved_at
    count_round(stats, y)
    add_exactly(stats, arms, rewards, y)
    if 0 <= slot < RECENT:
        for p in range(n):
            arm = stats.order[p]
            learner.kept.recent[slot, p] = y[arm]
            learner.kept.recent[slot, n + p] = y[arm] - stats.z[arm]


@kernel
def _extend(extended: Extended, arms: Ints, rewards: Floats, y: Floats) -> None:
    for k in range(arms.size):
        extended.arms[k], extended.rewards[k] = arms[k], rewards[k]
    set_scaled(extended.y, 1.0, y, 0, y.size)
    extended.arms[arms.size] = y.size
    extended.rewards[arms.size] = extended.y[y.size] = 1.0


@inline
def observe(learner: Learner, arms: Ints, rewards: Floats, y: Floats) -> bool:
    """Take in one round. Returns whether earlier rounds explained it."""
    for reward in rewards:
        learner.largest_reward = max(learner.largest_reward, abs(reward))
    if learner.keeping:
        _observe_for_kept_rows(learner, arms, rewards, y)
        return False
    if learner.stats.order.size > y.size:
        extended, count = learner.extended, arms.size + 1
        _extend(extended, arms, rewards, y)
        arms, rewards, y = extended.arms[:count], extended.rewards[:count], extended.y
    return add_round(learner.stats, arms, rewards, y)


@entry
def observe_equivalent(stats: Statistics, y: Matrix, z: Matrix) -> None:
    """Take in rows that stand for other rounds, and count none."""
    for t in range(y.shape[0]):
        queue(stats, z[t], y[t])
