"""Worlds that depart from the paper's model, each with the options that are right for it."""

import warnings

import numpy as np

import fastsemucb as fs
import reference
from worlds import random_graph

RIGHT = {
    "the paper's": {},
    "another order": {"structure": "dag"},
    "a baseline": {"baseline": True},
    "gains": {"gains": True},
    "negative edges": {"signed": True},
    "cycles": {"structure": "cyclic"},
    "another order and a baseline": {"structure": "dag", "baseline": True},
    "thousandths": {"lam": 1e-10, "reward_range": (0, 1e-3)},
    "coins": {},
}
_TERMS = dict.fromkeys(("baseline", "gains", "signed", "projected"), False)
PAPERS = _TERMS | {"structure": "upper"}
#: With these and a structure, the fit is that of the objective, whatever the data.
AS_GIVEN = _TERMS | {"keep_outliers": True}


class Departure:
    """`typo` is the round, counted from 1, in which the largest y is `size` times too large."""

    def __init__(self, kind, seed, noise=0.0, n=12, typo=0, size=1e9):
        rng = self.rng = np.random.default_rng(seed)
        graph, means = random_graph(rng, n, min(0.3, 6 / n)), rng.uniform(0.1, 0.9, n)
        if "another order" in kind:
            graph = graph[np.ix_(*[rng.permutation(n)] * 2)]
        graph *= rng.choice([1, 1, -1], graph.shape) if kind == "negative edges" else 1
        if kind == "cycles":
            graph += random_graph(rng, n, 0.15).T
            graph *= min(1, 0.7 / (np.abs(np.linalg.eigvals(graph)).max() + 1e-9))
        self.gains = rng.uniform(0.3, 3, n) if kind == "gains" else np.ones(n)
        self.levels = rng.uniform(0, 3, n) * ("baseline" in kind)
        self.adjacency, self.effects = graph, reference.total_effects(graph)
        self.influence = self.effects.sum(axis=0) * self.gains
        self.unit, self.coins = 1e-3 if kind == "thousandths" else 1.0, kind == "coins"
        self.means, self.noise, self.typo, self.size, self.t = means, noise, typo, size, 0

    def respond(self, arms):
        rng, means, self.t = self.rng, self.means[arms], self.t + 1
        rewards = np.clip(means + 0.1 * rng.standard_normal(len(arms)), 0.01, 1)
        rewards = 1.0 * (rng.random(len(arms)) < means) if self.coins else rewards
        inputs = self.levels + self.noise * rng.standard_normal(self.means.size)
        inputs[arms] += self.gains[arms] * rewards
        y = self.effects @ inputs
        y[y.argmax()] *= self.size if self.t == self.typo else 1
        return self.unit * rewards, self.unit * y

    def play(self, policy, rounds):
        """The share of the best payoff that the second half loses, and the policy's warnings."""
        values, earned = self.influence * self.means, np.empty(rounds)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", fs.ModelWarning)
            for t in range(rounds):
                earned[t] = values[arms := policy.select()].sum()
                policy.update(arms, *self.respond(arms))
        best = np.sort(values.clip(0))[-policy.s :].sum()
        return 1 - earned[rounds // 2 :].mean() / best, [str(x.message) for x in caught]
