"""SEM-UCB inside your own compiled loop. Run: python examples/njit_loop.py"""

import numpy as np
from numba import njit

import fastsemucb as fs
from fastsemucb.compiled import select, update


@njit
def play(state, s, effects, means, rounds, rng):
    """Returns the total payoff."""
    n = means.size
    chosen, rewards, y = np.empty(s, np.int64), np.empty(s), np.empty(n)
    payoff = 0.0
    for _ in range(rounds):
        count = select(state, chosen)
        y[:] = 0.0
        for k in range(count):
            rewards[k] = means[chosen[k]] + rng.uniform(-0.1, 0.1)
            for arm in range(n):
                y[arm] += effects[arm, chosen[k]] * rewards[k]
        update(state, chosen[:count], rewards[:count], y)
        payoff += y.sum()
    return payoff


def make_world(n, seed):
    rng = np.random.default_rng(seed)
    adjacency = np.triu(rng.uniform(0.4, 0.7, (n, n)) * (rng.random((n, n)) < 0.15), 1)
    return adjacency, np.linalg.inv(np.eye(n) - adjacency), rng.uniform(0.1, 0.9, n)


if __name__ == "__main__":
    adjacency, effects, means = make_world(20, seed=0)
    policy = fs.SemUCB(n_arms=20, s=6)
    payoff = play(policy.state, policy.s, effects, means, 100_000, np.random.default_rng(1))
    print(f"payoff a round: {payoff / policy.rounds:.2f}")
    print(f"largest error in the graph: {np.abs(policy.adjacency - adjacency).max():.1e}")
