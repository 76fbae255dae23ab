"""Worlds beyond the paper's: levels, noises, any stable graph, late feedback, and users' own."""

import json
import runpy
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastsemucb as fs
import reference
from fastsemucb._names import POLICIES
from fastsemucb._settings.config import configure
from fastsemucb._simulation import simulate
from worlds import EXAMPLES, TESTS, contents

pytestmark = pytest.mark.filterwarnings("ignore:The graph has cycles", "ignore::RuntimeWarning")
Seasons = runpy.run_path(EXAMPLES / "own_world.py")["Seasons"]
SIGNED = np.array([[0.3, -0.9, 0, 0], [0.2, 0, 0.5, 0], [0, 0, 0, -1.5], [-0.3, 0, 0, 0]])


def watched(**options):
    """A run of random sets, with the y and z that reached the policy and when."""
    seen, asked = [], []

    class Watcher(fs.RandomPolicy):
        def select(self):
            asked.append(None)
            return super().select()

        def update(self, arms, rewards, y):
            super().update(arms, rewards, y)
            seen.append((y, np.bincount(arms, rewards, y.size), len(asked)))

    run = fs.simulate(policy=Watcher, **options)
    return run, *map(np.array, zip(*seen, strict=True))


@pytest.mark.parametrize("graph", [{"shuffle": True}, {"cycles": True}, {"graph": SIGNED}])
def test_feedback_follows_its_definition(graph):
    terms = {"baseline": 3, "noise": 0.2, "shared_noise": 0.3, "measurement_noise": 0.25}
    run, y, z, _ = watched(T=20_000, s=2, **graph, **terms)
    mixing = np.eye(y.shape[1]) - run.adjacency
    errors = y @ mixing.T - z
    assert 0 <= run.baseline.min() < run.baseline.max() <= 3
    np.testing.assert_allclose(errors.mean(axis=0), run.baseline, atol=0.02)
    expected = 0.04 * np.eye(len(mixing)) + 0.09 + 0.0625 * mixing @ mixing.T
    np.testing.assert_allclose(np.cov(errors.T), expected, atol=0.012)
    plain = fs.simulate(policy="random", T=20_000, s=2, **graph)
    assert np.array_equal(plain.rounds.rewards, run.rounds.rewards) and plain.regret == run.regret


def test_a_seed_keeps_its_instance_and_rewards():
    stored = fs.load_run(TESTS / "stored" / "v1/run.h5")
    again = fs.simulate(**stored.config)
    assert np.array_equal(again.adjacency, stored.adjacency)
    np.testing.assert_allclose(again.rounds.rewards, stored.rounds.rewards, rtol=1e-14)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.filterwarnings("ignore:The graph has negative weights")
def test_the_best_set_leaves_out_arms_of_negative_value(policy):
    run = fs.simulate(policy=policy, graph=SIGNED, s=4, means=[0.5] * 4)
    values = 0.5 * reference.influence(SIGNED)
    assert run.summary["best_set"] == np.flatnonzero(values > 0).tolist() != [0, 1, 2, 3]
    gaps = values[values > 0].sum() - np.append(values, 0)[run.rounds.arms].sum(axis=1)
    np.testing.assert_allclose(run.rounds.regret, gaps, atol=1e-12)
    if policy in ("known-graph", "regress-ts"):
        assert run.summary["best_set_share"] > 0.95


@pytest.mark.filterwarnings("ignore:The graph has negative weights")
def test_drawn_graphs_take_a_range_of_weights_and_cycles():
    weights = fs.simulate(N=100, T=1, min_weight=-0.2, max_weight=0.1).adjacency
    assert -0.2 <= weights.min() < -0.19 and 0.09 < weights.max() <= 0.1
    with pytest.warns(UserWarning, match="use --structure cyclic"):
        run = fs.simulate(N=100, T=1, cycles=True, degree=4)
    assert np.count_nonzero(run.adjacency) / 100 == pytest.approx(4, rel=0.15)
    assert np.abs(np.linalg.eigvals(run.adjacency)).max() == pytest.approx(0.7)
    assert run.config["structure"] == "cyclic" and np.tril(run.adjacency, -1).any()


def test_the_uk_table_has_its_published_multipliers(cli, data):
    cli("sim", "--graph", data("uk-2010") / "A.csv", "--policy", "known-graph", "--out", "run.h5")
    run = fs.load_run("run.h5")
    products = pd.read_csv(data("uk-2010") / "products.csv", index_col=0, dtype={0: str})
    values = products["published_output_multiplier"][list(run.config["names"])] * run.means
    gaps = np.sort(values)[-6:].sum() - values.to_numpy()[run.rounds.arms].sum(axis=1)
    np.testing.assert_allclose(run.rounds.regret, gaps, atol=1e-13)


@pytest.mark.parametrize("name", ["uk-2010", "ecoli70"])
def test_compare_on_real_networks(cli, data, name, unsaved_figures):
    words = ("--policies", "sem-ts,regress-ts,random", "--seeds", 1, "--T", 1000, "--jobs", 1)
    result = json.loads(cli("compare", "--graph", data(name) / "A.csv", *words, "--json").stdout)
    regret = {policy: row["regret_mean"] for policy, row in result["policies"].items()}
    assert max(regret["sem-ts"], regret["regress-ts"]) < 0.5 * regret["random"]


def test_feedback_comes_exactly_as_late_as_asked():
    run, y, z, asked = watched(T=100, delay=7)
    assert asked.tolist() == list(range(8, 101))
    expected = reference.feedback(run.adjacency, *run.rounds[:2])
    np.testing.assert_allclose([y, z], [x[:93] for x in expected], atol=1e-12)


@pytest.mark.parametrize("delay", [3, 50])
@pytest.mark.parametrize("policy", ["sem-ucb", "sem-ts", "sem-ts-cd"])
def test_initialization_goes_on_while_feedback_is_late(policy, delay):
    prompt, late = (fs.simulate(policy=policy, delay=d, T=2000) for d in (0, delay))
    assert np.array_equal(late.rounds.arms[:20], prompt.rounds.arms[:20])
    assert len(np.unique(late.rounds.arms[: 20 + delay], axis=0)) >= 19 + delay
    assert late.graph_mse < 1e-6 and late.regret < 1.5 * prompt.regret + 15 * delay


@pytest.mark.parametrize("policy", ["sem-ts", "regress-ts"])
def test_a_late_loop_in_python_plays_as_the_compiled_one(policy):
    own = {"sem-ts": fs.SemTS, "regress-ts": fs.RegressTS}[policy]
    runs = [fs.simulate(policy=x, delay=5, T=300) for x in (policy, lambda *a, **k: own(*a, **k))]
    assert np.array_equal(runs[0].rounds.arms, runs[1].rounds.arms)
    with pytest.raises(fs.InputError, match="Call select first"):
        own(3, 1).defer()


WORLDS = {
    "levels": {"baseline": 2, "shared_noise": 0.1, "measurement_noise": 0.1, "changes": [200]},
    "signed": {"graph": SIGNED, "noise": 0.1},
    "cycles": {"N": 8, "cycles": True, "min_weight": -0.5, "delay": 4},
    "late": {"N": 8, "delay": 30, "noise": 0.1},
    "own": {"N": 8, "world": Seasons, "delay": 3},
}


@pytest.mark.parametrize("policy", ["sem-ts", "lin-ts", "ftrl"])
@pytest.mark.parametrize("options", WORLDS.values(), ids=WORLDS)
@pytest.mark.filterwarnings("ignore:The graph has negative weights")
def test_a_run_cut_again_and_again_resumes_identically(options, policy, short_calls):
    options, path = {**options, "s": 3, "T": 300}, Path("cut.h5")
    fs.simulate(policy=policy, out="whole.h5", **options)
    simulate.start(configure(policy, **options), path, time_limit=0)
    for _ in range(40):
        simulate.carry_on(path, None, None, time_limit=0, world=options.get("world"))
    assert 40 <= fs.load_run(path).summary["rounds"] < 100
    fs.resume(path, world=options.get("world"))
    assert contents(path) == contents("whole.h5")


def test_a_killed_run_resumes_with_feedback_in_flight():
    options = {"delay": 25, "baseline": 1, "measurement_noise": 0.1, "shared_noise": 0.1}
    code = "import fastsemucb as fs; from fastsemucb._simulation import simulate\n"
    code += f"simulate.COMMIT_SECONDS = 0.02; fs.simulate(T=300_000, out='cut.h5', **{options})"
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        while not (Path("cut.h5").exists() and fs.load_run("cut.h5").summary["rounds"] > 25):
            assert process.poll() is None
            time.sleep(0.005)
        process.kill()
    assert not fs.load_run("cut.h5").complete and fs.resume("cut.h5").complete
    fs.simulate(T=300_000, out="whole.h5", **options)
    assert contents("cut.h5") == contents("whole.h5")


def test_regret_in_a_users_world_follows_its_values():
    run, world, gaps = fs.simulate(world=Seasons, T=1500, seed=2), Seasons(20, 6, 2), []
    for arms, rewards, _ in zip(*run.rounds, strict=True):
        values, played = world.values(), arms[arms >= 0]
        gaps.append(np.sort(values)[-6:].sum() - values[played].sum())
        assert np.array_equal(world.respond(played)[0], rewards[: played.size])
    np.testing.assert_allclose(run.rounds.regret, gaps, atol=1e-12)
    assert run.graph_mse < 1e-8 and run.config["structure"] == "upper"


class Bare:
    """No graph, no state, and rewards in other units."""

    reward_range = (0, 100)

    def __init__(self, n_arms, s, seed):
        self.means, self.rng = np.linspace(10, 90, n_arms), np.random.default_rng(seed)

    def values(self):
        return self.means

    def respond(self, arms):
        rewards = self.means[arms] + self.rng.uniform(-10, 10, len(arms))
        return rewards, np.bincount(arms, rewards, len(self.means))


def test_a_world_that_tells_the_least(cli):
    options = {"world": Bare, "N": 5, "s": 2, "policy": "sem-ts"}
    with pytest.warns(UserWarning, match="no causal order"):
        whole = fs.simulate(T=400, **options)
        fs.simulate(T=200, out="run.h5", **options)
    assert "--world" in cli("resume", "run.h5", "--T", 400, code=2).stderr
    run = fs.resume("run.h5", 400, world=Bare)
    assert run.regret == whole.regret and run.summary["best_set_share"] > 0.9
    assert np.isnan(run.graph_mse) and "user:Bare" in cli("info", "run.h5").stdout
    cli("plot", "run.h5")
    assert "did not give" in cli("export", "run.h5", "--what", "truth", code=2).stderr


@pytest.mark.filterwarnings("ignore:The world gives")
@pytest.mark.parametrize(
    ("members", "options", "message"),
    [
        ({}, {"noise": 0.1}, "--noise shapes the built-in world"),
        ({}, {"policy": "cucb"}, "world's y_max"),
        ({}, {"policy": "known-graph"}, "world's adjacency"),
        ({"values": None}, {}, "no values method"),
        ({"values": lambda self: [1, 2]}, {}, "gave 2 values for 20 arms"),
        ({"respond": lambda self, arms: 1}, {}, "two things"),
        ({"respond": lambda self, arms: (arms, [np.nan] * 20)}, {}, "is nan"),
        ({"reward_range": (0, 1)}, {}, "reward_range"),
    ],
)
def test_a_users_world_is_checked(members, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.simulate(world=type("Wrong", (Bare,), members), **options)


@pytest.mark.filterwarnings("ignore:The graph has negative weights")
def test_every_study_takes_a_world_and_a_graph(cli, unsaved_figures):
    world, small = ("--world", f"{EXAMPLES}/own_world.py:Seasons"), ("--T", 60, "--seeds", 2)
    expected = [fs.simulate(world=Seasons, T=60, seed=seed).regret for seed in (0, 1)]
    cli("compare", *world, *small, "--policies", "sem-ucb,cucb", "--out", "compared")
    cli("sweep", *world, *small, "--delay", "0,2", "--out", "swept")
    for table in ("compared/runs.csv", "swept/results.csv"):
        assert pd.read_csv(table)["regret"][:2].tolist() == pytest.approx(expected)
    assert json.loads(cli("tune", *world, *small, "--grid", "1e-4,9", "--json").stdout)["lam"] < 1
    regrets = [
        fs.sweep({"graph": scale * SIGNED, "T": 60, "s": 1}, "graphs").table["regret"][0]
        for scale in (1, 0.5)
    ]
    assert regrets == [fs.simulate(graph=x * SIGNED, T=60, s=1).regret for x in (1, 0.5)]
    Path("grid.toml").write_text(f"graph = '{EXAMPLES}/edges.csv'\nT = 10")
    cli("sweep", "grid.toml", "--out", "named")
    assert pd.read_csv("named/results.csv")["N"].tolist() == [6]
