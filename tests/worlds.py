"""Small worlds and comparisons that the tests share."""

import math
import os
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np

import fastsemucb as fs
import reference
from fastsemucb.policies.base import policy_class

TESTS = Path(__file__).parent
EXAMPLES = TESTS.parent / "examples"


def random_graph(rng, n, density=0.15):
    return np.triu(rng.uniform(0.4, 0.7, (n, n)) * (rng.random((n, n)) < density), 1)


def random_plays(rng, adjacency, rounds, s, noise=0.0):
    """y and z of uniformly random sets."""
    n = len(adjacency)
    z = rng.uniform(0.1, 1, (rounds, n)) * (rng.random((rounds, n)).argsort(axis=1) < s)
    return (z + noise * rng.standard_normal(z.shape)) @ reference.total_effects(adjacency).T, z


class World:
    def __init__(self, n, seed, noise=0.0, density=0.15):
        self.rng, self.noise = np.random.default_rng(seed), noise
        self.means = self.rng.uniform(0.1, 0.9, n)
        self.set_graph(random_graph(self.rng, n, density))

    def set_graph(self, adjacency):
        self.adjacency, self.effects = adjacency, reference.total_effects(adjacency)

    def respond(self, arms):
        rewards = np.clip(self.means[arms] + 0.1 * self.rng.standard_normal(len(arms)), 0.01, 1)
        inputs = self.noise * self.rng.standard_normal(len(self.means))
        inputs[arms] += rewards
        return rewards, self.effects @ inputs

    def play(self, policy, rounds):
        """The sets, y and z of these rounds."""
        sets, y, z = [], [], []
        for _ in range(rounds):
            arms = policy.select()
            rewards, overall = self.respond(arms)
            policy.update(arms, rewards, overall)
            sets.append(arms.tolist())
            y.append(overall)
            z.append(np.bincount(arms, rewards, len(overall)))
        return sets, np.array(y), np.array(z)


def lower_limits(patch, limit):
    """Lower the number of arms beyond which nothing is dense."""
    for name, module in list(sys.modules.items()):
        for constant in ("DENSE_UP_TO", "SPARSE_FROM") * name.startswith("fastsemucb"):
            if constant in vars(module):
                patch.setattr(module, constant, limit)


def contents(path):
    """The bytes of every dataset in a file."""
    found = {}

    def collect(name):
        # h5py's own objects would take twice as long.
        if isinstance(item := h5py.h5o.open(file.id, name), h5py.h5d.DatasetID):
            item.read(h5py.h5s.ALL, h5py.h5s.ALL, array := np.empty(item.shape, item.dtype))
            found[name.decode()] = array.tobytes()

    with h5py.File(path) as file:
        file.id.links.visit(collect)
    return found


def python(code, **environment):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


#: The terms of real feedback, alone and together, as options of the simulator.
_E, _H, _C, _LOOPS = (
    {"noise": 0.2},
    {"measurement_noise": 0.2},
    {"baseline": 3},
    {"cycles": True, "density": 0.1},
)
NINE = {
    "the paper's": {},
    "ε": _E,
    "η": _H,
    "c": _C,
    "c, ε": _C | _E,
    "c, η": _C | _H,
    "g, ε": {"shared_noise": 0.3} | _E,
    "cyclic": _LOOPS,
    "cyclic, ε": _LOOPS | _E,
}


def logged(policy="random", **options):
    """A simulated run in shuffled order, and the log that its policy would have kept."""
    rows = []

    def recorder(n_arms, s, seed):
        inner = policy_class(policy)(
            n_arms, s, seed=seed, **{"structure": "dag"} if policy != "random" else {}
        )

        def update(arms, rewards, y):
            inner.update(arms, rewards, y)
            played = np.bincount(arms, minlength=n_arms) > 0
            rows.append((y, np.bincount(arms, rewards, n_arms), played))

        return SimpleNamespace(select=inner.select, update=update)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        run = fs.simulate(policy=recorder, shuffle="graph" not in options, **options)
    return run, fs.Log(
        tuple(map(str, range(len(run.means)))), *map(np.array, zip(*rows, strict=True))
    )


class Moving:
    """Each equation has a level of 10 to 15 and noise of 0.17. `kind` says what happens to them."""

    KINDS = ("at rest", "a step", "a trend", "a season", "a random walk", "typos")

    def __init__(self, n_arms, s, seed, kind):
        self._inner, self._kind, self._t, self._walk = World(n_arms, seed, 0.17), kind, 0, 0.0
        self._rng, self.adjacency = np.random.default_rng([seed, 1]), self._inner.adjacency
        self._levels = self._rng.uniform(10, 15, n_arms)
        self._values = self._inner.effects.sum(axis=0) * self._inner.means

    def values(self):
        return self._values

    def respond(self, arms):
        self._t = t = self._t + 1
        rises = {"a step": 0.15 * (t >= 350), "a trend": t / 8000}
        rise = (rises | {"a season": 0.05 * math.sin(2 * math.pi * t / 250)}).get(self._kind, 0)
        if self._kind == "a random walk":
            self._walk += 0.02 * self._rng.standard_normal()
        rewards, y = self._inner.respond(arms)
        y += self._inner.effects @ (self._levels * (1 + rise) + self._walk)
        if self._kind == "typos" and self._rng.random() < 1 / 450:
            y[self._rng.integers(y.size)] *= 10
        return rewards, y


class Clicks:
    """Arms earn a click 2 to 5% of the time, and each click passes along an edge or does not."""

    reward_range = (0.0, 1.0)

    def __init__(self, n_arms, s, seed):
        self._inner, self._rng = World(n_arms, seed), np.random.default_rng([seed, 1])
        self.adjacency, self._rates = self._inner.adjacency, self._rng.uniform(0.02, 0.05, n_arms)
        self._values = self._inner.effects.sum(axis=0) * self._rates

    def values(self):
        return self._values

    def respond(self, arms):
        rewards, y = (
            self._rng.random(len(arms)) < self._rates[arms],
            np.zeros(self._rates.size, int),
        )
        y[arms] = rewards
        for arm in range(y.size - 1, -1, -1):
            if y[arm]:
                y += self._rng.binomial(y[arm], self.adjacency[:, arm])
        return rewards.astype(float), y.astype(float)
