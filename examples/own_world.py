"""A world of your own.

Run: fastsemucb compare --world examples/own_world.py:Seasons --policies sem-ts,sem-ts-cd,regress-ts
"""

import numpy as np


class Seasons:
    """A random tree, with Beta rewards whose means rise and fall with the seasons."""

    def __init__(self, n_arms, s, seed):
        rng = np.random.default_rng(seed)
        # Optional: with `adjacency`, a run reports the graph error, and policies get an order.
        self.adjacency = np.zeros((n_arms, n_arms))
        for arm in range(1, n_arms):
            self.adjacency[arm, rng.integers(arm)] = rng.uniform(0.3, 0.9)
        self.effects = np.linalg.inv(np.eye(n_arms) - self.adjacency)
        self.levels, self.phases = rng.uniform(0.3, 0.7, n_arms), rng.uniform(0, 2 * np.pi, n_arms)
        self.seed, self.t = seed, 0

    def means(self):
        return self.levels + 0.25 * np.sin(self.phases + self.t / 500)

    def values(self):
        """What each arm would add to the expected sum of y in the coming round."""
        return self.effects.sum(axis=0) * self.means()

    def respond(self, arms):
        """Play a round: the rewards of these arms, and every arm's y."""
        means = self.means()
        rewards = np.random.default_rng([self.seed, self.t]).beta(20 * means, 20 * (1 - means))[
            arms
        ]
        self.t += 1
        return rewards, self.effects[:, arms] @ rewards

    # These two are optional. Without them, `resume` plays the run again from its start.
    def get_state(self):
        return {"t": self.t}

    def set_state(self, state):
        self.t = int(state["t"])
