"""A compiled policy: this package's learner, inside a class of your own.

An index alone takes five lines: see own_index.py. A class may keep any state.

Run: fastsemucb compare --policies sem-ucb,examples/own_jitclass.py:bernstein --N 50 --seeds 4
"""

import numba
import numpy as np
from numba.experimental import jitclass

import fastsemucb as fs
from fastsemucb.compiled import influence, select, update


@jitclass([("learner", numba.typeof(fs.SemUCB(2, 1).state)), ("sums", numba.float64[:, ::1])])
class Bernstein:
    """SEM-UCB with a radius that shrinks with the rewards' variance."""

    s: int
    t: int

    def __init__(self, learner, n_arms, s):
        self.learner, self.sums, self.s, self.t = learner, np.zeros((3, n_arms)), s, 0

    def select(self):
        counts, totals, squares = self.sums[0], self.sums[1], self.sums[2]
        arms, index = np.empty(self.s, np.int64), np.empty(counts.size)
        if self.t < counts.size:  # The paper's initialization determines the graph.
            return arms[: select(self.learner, arms)]
        influence(self.learner, index)
        share, means = np.log(self.t) / counts, totals / counts
        index *= means + np.sqrt(2 * np.abs(squares / counts - means**2) * share) + share
        for k in range(self.s):
            arms[k] = index.argmax()
            index[arms[k]] = -np.inf
        return arms

    def update(self, arms, rewards, y):
        update(self.learner, arms, rewards, y)
        self.t += 1
        for k, arm in enumerate(arms):
            for power in range(3):
                self.sums[power, arm] += rewards[k] ** power


def bernstein(n_arms, s, seed, structure="upper", order=None):
    learner = fs.SemUCB(n_arms, s, seed=seed, structure=structure, order=order)
    return Bernstein(learner.state, n_arms, s)
