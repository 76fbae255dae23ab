"""A jitclass gives the run of its Python twin, and is checked like one."""

import json

import numba
import numpy as np
import pytest
from numba.experimental import jitclass

import fastsemucb as fs
from fastsemucb._simulation.stepper import Stepper
from fastsemucb._studies.identity import fingerprint
from fastsemucb.compiled import influence, update
from loopback import in_threads
from worlds import EXAMPLES, World

VECTOR = numba.float64[::1]
SIZES = {"N": 6, "s": 2, "T": 400}


class Stateless:
    """From round 30 on, `fault` makes it misbehave."""

    s: int
    fault: int

    def __init__(self, n_arms, s, seed, fault=0):
        self.s, self.fault, self.sums, self.plays = s, fault, np.ones(n_arms), np.ones(n_arms)

    def select(self):
        # NumPy's sorting and fancy indexing would take most of the time to compile.
        arms, scores = np.zeros(self.s + 1, np.int64), self.sums.copy()
        for arm in range(scores.size):
            scores[arm] = (self.sums[arm] - self.plays[arm]) / self.plays[arm] ** 0.5
        for k in range(arms.size):
            for arm in range(scores.size):
                arms[k] = arm if scores[arm] > scores[arms[k]] else arms[k]
            scores[arms[k]] = -np.inf
        fault = self.fault * (self.plays.sum() >= self.plays.size + 29 * self.s)
        if fault == 4:
            raise KeyError("no such thing")
        arms[0] = arms[1] if fault == 1 else -1 if fault == 2 else arms[0]
        return arms[: self.s + (fault == 3)]

    def update(self, arms, rewards, y):
        for k in range(arms.size):
            self.sums[arms[k]] += rewards[k] + 0.01 * y[arms[k]]
            self.plays[arms[k]] += 1


class Greedy(Stateless):
    """Numba takes longer to compile these two methods than the whole loop."""

    def get_state(self):
        return {"sums": self.sums, "plays": self.plays}

    def set_state(self, state):
        self.sums, self.plays = state["sums"], state["plays"]


class Chain:
    fault: int

    def __init__(self, n_arms, s, seed, fault=0):
        self.fault, self.means, self.t = fault, np.arange(n_arms) / n_arms, np.zeros(1)

    def values(self):
        return self.means * np.arange(1, self.means.size + 1) - 0.1

    def respond(self, arms):
        self.t[0] += 1
        rewards, y = np.zeros(arms.size), np.zeros(self.means.size)
        for k in range(arms.size):
            rewards[k] = self.means[arms[k]] + ((self.t[0] * 7 + arms[k]) % 5) / 32
            if self.t[0] == 30 and k == 0:
                rewards[k] += (0.0, np.nan, 5.0)[self.fault]
            for arm in range(arms[k] + 1):
                y[arm] += rewards[k]
        return rewards, y


FastGreedy = jitclass([("sums", VECTOR), ("plays", VECTOR)])(Greedy)
FastChain = jitclass([("means", VECTOR), ("t", VECTOR)])(Chain)


def faulty(kind, fault):
    return lambda n_arms, s, seed: kind(n_arms, s, seed, fault)


@pytest.mark.filterwarnings("ignore:The world gives no causal order")
@pytest.mark.parametrize("delay", [0, 3])
@pytest.mark.parametrize(
    ("slow", "fast"),
    [
        ({"policy": Greedy, "noise": 0.1, "changes": 1}, {"policy": FastGreedy}),
        ({"policy": "sem-ts", "world": Chain}, {"world": FastChain}),
        ({"policy": Greedy, "world": Chain}, {"policy": FastGreedy, "world": FastChain}),
    ],
)
def test_it_gives_the_run_of_its_twin(slow, fast, delay, monkeypatch):
    twin = fs.simulate(delay=delay, **SIZES, **slow)
    monkeypatch.delattr(Stepper, "_play_in_python")
    run = fs.simulate(delay=delay, **SIZES, **slow | fast)
    assert all(map(np.array_equal, run.rounds, twin.rounds))
    assert run.summary | {"seconds": 0, "cpu_seconds": 0} == twin.summary | {
        "seconds": 0,
        "cpu_seconds": 0,
    }


def test_it_goes_on_from_a_checkpoint():
    whole = fs.simulate(policy=FastGreedy, delay=2, **SIZES)
    fs.simulate(policy=FastGreedy, delay=2, out="run.h5", **SIZES | {"T": 100})
    assert fs.resume("run.h5", 400, policy=FastGreedy).regret == whole.regret


@pytest.mark.filterwarnings("ignore:The world gives no causal order")
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"policy": faulty(FastGreedy, 1)}, "select returned the repeated arm"),
        ({"policy": faulty(FastGreedy, 2)}, "the unknown arm -1"),
        ({"policy": faulty(FastGreedy, 3)}, "more arms than s"),
        ({"policy": faulty(FastGreedy, 4)}, "KeyError: 'no such thing'"),
        ({"policy": "sem-ts", "world": faulty(FastChain, 1)}, "respond returned NaN"),
        ({"policy": "sem-ts", "world": faulty(FastChain, 2)}, "outside its reward_range"),
    ],
)
def test_a_fault_names_its_round(options, words):
    with pytest.raises(fs.InputError, match=f"In round 30, .*{words}"):
        fs.simulate(**SIZES, **options)


def test_a_fault_in_python_names_its_round():
    with pytest.raises(fs.InputError, match=r"repeated arm .* round 30\."):
        fs.simulate(policy=faulty(Greedy, 1), **SIZES)


def test_workers_and_dask_take_it(no_figures):
    kind = jitclass([("sums", VECTOR), ("plays", VECTOR)])(Stateless)
    grid = SIZES | {"policy": kind, "seeds": 2}
    expected = [fs.simulate(policy=Greedy, seed=k, **SIZES).regret for k in range(2)]
    assert fs.sweep(grid, "local", jobs=2).table["regret"].tolist() == expected
    with in_threads() as client:
        assert fs.sweep(grid, "dask", scheduler=client).table["regret"].tolist() == expected


def test_an_edit_changes_its_identity():
    class Edited(Greedy):
        def update(self, arms, rewards, y):
            pass

    Edited.__name__, fields = "Greedy", [("sums", VECTOR), ("plays", VECTOR)]
    again, edited = (fingerprint(jitclass(fields)(x)) for x in (Greedy, Edited))
    assert fingerprint(FastGreedy) == again != edited


def test_the_example_beats_the_papers_index(cli, no_figures):
    policies = f"sem-ucb,{EXAMPLES / 'own_jitclass.py'}:bernstein"
    words = ("compare", "--policies", policies, "--seeds", 1, "--T", "2e4", "--jobs", 2, "--json")
    found = json.loads(cli(*words).stdout)["policies"]
    assert found["bernstein"]["regret_mean"] < 0.5 * found["sem-ucb"]["regret_mean"]


@numba.njit
def _after(state, arms, rewards, y, out):
    update(state, arms, rewards, y)
    influence(state, out)


def test_influence_is_solved_anew_under_every():
    policy, world, out = (
        fs.SemUCB(8, 3, lam=0.1, refit="every"),
        World(8, 0, density=0.4),
        np.empty(8),
    )
    world.play(policy, 200)
    arms = policy.select()
    _after(policy.state, arms, *world.respond(arms), out)
    np.testing.assert_allclose(out, policy.influence, rtol=1e-12)


def test_a_method_that_does_not_compile_is_named_in_one_line():
    class Mistyped(Greedy):
        def select(self):
            return self.sums.argmx()

    broken = jitclass([("sums", VECTOR), ("plays", VECTOR)])(Mistyped)
    words = r"^\S+ select does not compile: Unknown attribute 'argmx'.*jitclass.py, line \d+\)$"
    with pytest.raises(fs.InputError, match=words):
        fs.simulate(policy=broken, **SIZES)
