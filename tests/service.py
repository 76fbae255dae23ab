"""A service of promotions that come and go, whose links and means change on one day."""

import collections
from types import SimpleNamespace

import numpy as np


class Service:
    """Each arm has two parents, in no known order. Spare arms stand for those still to come."""

    def __init__(self, seed, n=300, replaced=10, day=1440, days=6, change_on=4, change="both"):
        self._rng, self._replaced = np.random.default_rng([seed, 7]), replaced
        self._day, self._days, self._change_on, self._change = day, days, change_on, change
        self.size = n + replaced * (days - 1)
        self._open = np.arange(self.size) < n
        self._levels = self._rng.uniform(2, 6, self.size)
        self._draw("both")

    def _draw(self, what):
        rng = self._rng
        if what != "graph":
            self._means = rng.uniform(10, 30, self.size)
        if what != "means":
            self._graph, order = np.zeros((self.size, self.size)), rng.permutation(self.size)
            for p in range(2, self.size):
                self._graph[order[p], rng.choice(order[:p], 2, False)] = rng.uniform(0.05, 0.3, 2)

    def _start(self, day):
        if day > 1:
            first = np.flatnonzero(self._open).max() + 1
            first = max(first, self.size - self._replaced * (self._days - day + 1))
            leaving = self._rng.choice(np.flatnonzero(self._open), self._replaced, False)
            self._open[leaving], self._open[first : first + self._replaced] = False, True
        if day == self._change_on:
            self._draw(self._change)
        return np.linalg.inv(np.eye(self.size) - self._graph * self._open[:, None]) * self._open

    def play(self, policy, delay=30):
        """The share of the best payoff on each day."""
        waiting, shares = collections.deque(), []
        for day in range(1, self._days + 1):
            effects = self._start(day)
            values, earned = effects.sum(axis=0) * self._means, 0.0
            noise = self._rng.normal(self._levels, 0.5, (self._day, self.size))
            for resting in noise @ effects.T:
                arms = policy.select(self._open)
                policy.defer()
                rewards = self._rng.poisson(self._means[arms]).astype(float)
                waiting.append((arms, rewards, (resting + effects[:, arms] @ rewards) * self._open))
                if len(waiting) > delay:
                    policy.update(*waiting.popleft())
                earned += values[arms].sum()
            shares.append(earned / self._day / np.sort(values)[-policy.s :].sum())
        return np.array(shares)


class Discounted:
    """Thompson sampling on the means and on a regression of the payoff, with a half-life.

    It is told that the level changes each day.
    """

    def __init__(self, n, s, seed, day=1440):
        self._day = day
        self.s, self._rng, self._kept = s, np.random.default_rng(seed), 0.5 ** (10 / day)
        self._counts, self._sums, self._rounds = np.zeros(n), np.zeros(n), 0
        self._gram, self._moment = np.zeros((n + 1, n + 1)), np.zeros(n + 1)
        self._refit()

    def _refit(self):
        """It is told the noise's size, and a prior that fits the world."""
        prior = np.append(1e-6, np.full(self._sums.size, 1 / 0.6**2))
        self._root = np.linalg.inv(np.linalg.cholesky(self._gram / 14**2 + np.diag(prior)))
        self._mean = self._root.T @ (self._root @ (self._moment / 14**2 + 1.5 * prior))

    def select(self, available):
        draw = self._mean + 0.5 * self._root.T @ self._rng.standard_normal(self._mean.size)
        means = self._rng.gamma(self._sums + 10) / (self._counts + 0.5)
        return np.sort(np.argsort(np.where(available, -draw[1:] * means, np.inf))[: self.s])

    def defer(self):
        pass

    def update(self, arms, rewards, y):
        places, x = np.append(0, arms + 1), np.append(1, rewards)
        self._gram[np.ix_(places, places)] += np.outer(x, x)
        self._moment[places] += x * y.sum()
        self._counts[arms] += 1
        self._sums[arms] += rewards
        self._rounds += 1
        if self._rounds % self._day == 0:
            shares = self._gram[0] / self._gram[0, 0]
            self._moment -= shares * self._moment[0]
            self._gram -= np.outer(shares, self._gram[0])
        if self._rounds % 10 == 0:
            for sums in (self._gram, self._moment, self._counts, self._sums):
                sums *= self._kept
            self._refit()


class Shop:
    """Three of eight arms are played, with levels and noise. `kind` says what is amiss.

    The last arm has no parents. It is the worst where it comes or goes, and otherwise the best.
    """

    COMING = ("an arm joins", "an arm is closed at weekends", "an arm is closed at random")
    GAPS = ("one y is never reported", "no y is ever reported", "y comes late in the run")
    UNITS = (
        "z in a unit 30 times as large",
        "z in a unit 30 times as small",
        "z and y in 30 times the unit",
    )

    def __init__(self, seed, kind):
        self._rng, self._kind = (rng := np.random.default_rng([seed, 8])), kind
        graph = np.triu(rng.uniform(0.2, 0.5, (8, 8)) * (rng.random((8, 8)) < 0.25), 1)
        # Without y, an influence cannot be known.
        graph *= kind != "no y is ever reported"
        graph[0] *= kind != "one y is never reported"
        self._effects, self._levels = np.linalg.inv(np.eye(8) - graph), rng.uniform(2, 6, 8)
        self._values = np.append(
            rng.permutation(np.linspace(0.8, 2, 7)), 0.4 if kind in self.COMING else 2.4
        )
        self._means, self._units = self._values / self._effects.sum(axis=0), np.ones(8)
        if kind in self.UNITS:
            self._units[[rng.integers(7), 7][seed % 2]] = 1 / 30 if "small" in kind else 30

    def _open(self, t):
        closures = (t < 500, t // 50 % 7 > 4, self._rng.random() < 0.3)
        return np.append(
            np.ones(7, bool), not dict(zip(self.COMING, closures, strict=True)).get(self._kind)
        )

    def play(self, policy, rounds=3000):
        """A run has failed if its last third mostly rests a best arm, or often plays the worst."""
        rng, late = self._rng, np.zeros(8)
        is_scaled = self._kind == self.UNITS[2]
        values = self._values * self._units**is_scaled
        for t in range(rounds):
            arms = policy.select(is_open := self._open(t))
            rewards, inputs = (
                self._means[arms] * rng.gamma(16, 1 / 16, arms.size),
                rng.normal(self._levels, 0.3),
            )
            inputs[arms] += rewards * self._units[arms] ** is_scaled
            y = self._effects @ (inputs * is_open)
            y[: dict(zip(self.GAPS, (1, 8, 8 * (t < 500)), strict=True)).get(self._kind, 0)] = (
                np.nan
            )
            policy.update(arms, rewards * self._units[arms], y)
            late[arms] += (t >= rounds - rounds // 3) / (rounds // 3)
        ranked = np.argsort(values)
        return SimpleNamespace(
            policy=policy,
            influence=self._effects.sum(axis=0) / self._units ** (not is_scaled),
            share=late @ values / values[ranked[-3:]].sum(),
            has_failed=late[ranked[-3:]].min() < 0.5 or late[ranked[0]] > 0.3,
        )
