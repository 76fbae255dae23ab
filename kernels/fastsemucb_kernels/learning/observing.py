"""How a round reaches the learner's statistics."""

from ..runtime.arrays import Floats, Ints, Matrix
from ..runtime.jit import entry, inline, kernel, rare
from ..runtime.vectors import list_nonzero, set_scaled
from ..solver.row_factors import RECENT
from ..statistics.streaming import Statistics, add_exactly, add_round, count_round, queue
from ..working_set import observing as sparse
from ..working_set.rounds import is_full
from .estimate import solve_sparsely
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


@rare
def observe_sparsely(learner: Learner, arms: Ints, rewards: Floats, y: Floats) -> bool:
    """Give a working set a round, and count none. Returns whether the graph explained it."""
    state = learner.working_set
    # Rounds may come without a choice between them, and so without the solve that was due.
    if (is_full(state.rounds) or sparse.needs_room(state)) and not state.dense:
        state.checks &= not state.refuted
        solve_sparsely(learner)
    is_kept = sparse.observe(state, learner.graph, arms, rewards, y, learner.largest_reward)
    learner.due |= sparse.needs_room(state)
    return not is_kept


@inline
def observe(learner: Learner, arms: Ints, rewards: Floats, y: Floats) -> bool:
    """Take in one round. Returns whether earlier rounds explained it."""
    for reward in rewards:
        learner.largest_reward = max(learner.largest_reward, abs(reward))
    if learner.sparse:
        is_explained = not y.size or observe_sparsely(learner, arms, rewards, y)
        learner.stats.rounds += 1
        return is_explained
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


@rare
def observe_row(learner: Learner, z: Floats, y: Floats) -> None:
    """Give a working set a row that stands for held rounds."""
    state, arms, n = learner.working_set, learner.extended.arms, learner.graph.sizes.size
    rewards = learner.extended.rewards
    count = list_nonzero(z[:n], 0.0, arms, rewards)
    is_explained = observe_sparsely(learner, arms[:count], rewards[:count], y[:n])
    state.mixed |= not is_explained
