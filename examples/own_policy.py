"""A policy of your own.

Run: fastsemucb compare --policies sem-ucb,examples/own_policy.py:EpsilonGreedy
"""

import numpy as np


class EpsilonGreedy:
    """Plays the arms whose rounds had the highest total y, or at random one time in ten."""

    def __init__(self, n_arms, s, seed):
        self.s, self.seed = s, seed
        self.payoffs, self.counts = np.zeros(n_arms), np.zeros(n_arms)

    def select(self):
        rng = np.random.default_rng([self.seed, int(self.counts.sum())])
        if rng.random() < 0.1 or not self.counts.all():
            return rng.choice(self.counts.size, self.s, replace=False)
        return np.argsort(-self.payoffs / self.counts)[: self.s]

    def update(self, arms, rewards, y):
        self.payoffs[arms] += y.sum()
        self.counts[arms] += 1

    # These two are optional. Without them, `resume` plays the run again from its start.
    def get_state(self):
        return {"payoffs": self.payoffs, "counts": self.counts}

    def set_state(self, state):
        self.payoffs, self.counts = state["payoffs"], state["counts"]
