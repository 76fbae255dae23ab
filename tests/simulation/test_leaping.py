"""Leapt runs have the law of stepped ones, and are normal runs otherwise."""

import itertools
import json
import warnings
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest
from scipy import stats

import fastsemucb as fs
from fastsemucb._settings import leaping
from fastsemucb._settings.config import configure
from fastsemucb._simulation import curves, environment, simulate
from fastsemucb._simulation.leaper import Leaper
from fastsemucb._worlds.rewards import truncated_shape
from fastsemucb_kernels.bandit import stretch
from fastsemucb_kernels.runtime import draws
from fastsemucb_kernels.runtime.jit import uncached
from worlds import contents

pytestmark = pytest.mark.filterwarnings("ignore:The graph has", "ignore::fastsemucb.ModelWarning")
SMALL = {"N": 6, "s": 2, "density": 0.4}
FLAT = {"graph": np.zeros((5, 5)), "s": 2}
NOISY = {"noise": 0.2, "shared_noise": 0.1, "measurement_noise": 0.1}


def test_a_leap_that_has_to_step_for_long_says_so(monkeypatch):
    monkeypatch.setattr("fastsemucb._simulation.leaper.STEPPED", 10**6)
    warnings.filterwarnings("error", ".*has had to step")
    assert fs.simulate(T=10**12, leap=True, **SMALL).complete
    monkeypatch.setattr(stretch, "INDEX_EPSILON", 1e-15)
    with pytest.raises(UserWarning, match="sem-ucb has had to step"):
        fs.simulate(T=2 * 10**7, leap=True, **SMALL)


def results(seeds, **options):
    runs = [fs.simulate(seed=k, record="curve", **options) for k in range(seeds)]
    return np.array([(run.regret, run.graph_mse) for run in runs]).T


def agree(leapt, stepped, within):
    error = 3 * min(np.std(leapt - stepped), 1.5 * np.std(stepped)) / np.sqrt(leapt.size)
    return abs(leapt.mean() - stepped.mean()) <= max(within * stepped.mean(), error)


@pytest.mark.parametrize(
    ("policy", "world"),
    [
        *itertools.product(
            ["sem-ucb", "sem-ts", "sem-bayes", "regress-ts", "lin-ts"],
            [
                SMALL,
                SMALL | {"rewards": "bernoulli", "changes": 1},
                SMALL | {"cycles": True, "density": 0.2, "noise": 0.05},
                FLAT | {"means": [0.8, 0.6, 0.6, 0.6, 0.57]},
            ],
        ),
        ("sem-ucb", SMALL | {"baseline": 2}),
        ("known-graph", SMALL),
        ("cucb", SMALL | {"baseline": 1}),
        ("random", SMALL),
    ],
)
def test_regret_agrees_with_stepping(policy, world):
    leapt, stepped = (results(8, policy=policy, T=60_000, leap=x, **world) for x in (True, False))
    assert not np.array_equal(leapt[0], stepped[0])
    assert agree(leapt[0], stepped[0], 0.03 if policy.endswith(("-ts", "bayes")) else 0.01)


def test_far_too_large_an_epsilon_is_noticed(monkeypatch):
    options = {"T": 30_000, "rewards": "bernoulli", **FLAT}
    options["means"] = [0.9, 0.8, 0.5, 0.3, 0.1]
    stepped, leapt = (results(16, leap=x, **options)[0] for x in (False, True))
    monkeypatch.setattr(stretch, "INDEX_EPSILON", 100.0)
    # The points of the curve would cut the holds short.
    monkeypatch.setattr(curves, "curve_step", lambda t: 10**6)
    monkeypatch.setattr(environment, "curve_points", curves.curve_points.__wrapped__)
    assert agree(leapt, stepped, 0.03)
    assert not agree(results(16, leap=True, **options)[0], stepped, 0.03)


# The right model's error rests on its few edges, so it varies more between seeds.
@pytest.mark.parametrize(
    ("world", "seeds"), [({"noise": 0.2}, 64), (NOISY, 16)], ids=["right model", "wrong model"]
)
def test_graph_error_agrees_with_stepping(world, seeds):
    leapt, stepped = (results(seeds, T=100_000, leap=x, **SMALL, **world)[1] for x in (True, False))
    logs = np.log(leapt / stepped)
    assert abs(logs.mean()) < 3 * logs.std() / np.sqrt(seeds) + 0.02


def test_the_noise_of_held_rounds_has_its_true_size():
    """With one edge, and its cause always played, the estimate's variance is known."""
    options = {"graph": [[0, 0.5], [0, 0]], "means": [0.5, 0.5], "s": 2, "noise": 0.3, "lam": 0}
    runs = (fs.simulate(T=10**8, leap=True, seed=k, **options) for k in range(40))
    errors = np.array([run.estimate[0, 1] - 0.5 for run in runs])
    deviation = 0.3 / np.sqrt(1e8 * (0.5**2 + 0.1**2 + 0.3**2))
    assert stats.kstest(errors / deviation, "norm").pvalue > 0.01


@pytest.mark.parametrize("policy", ["sem-ts", "sem-bayes", "regress-ts", "lin-ts"])
@pytest.mark.parametrize(
    "world",
    [
        {"graph": [[0, -2], [0, 0]], "means": [0.5, 0.5], "s": 2},
        {"N": 6, "s": 6, "min_weight": -0.9, "max_weight": -0.5, "density": 0.6},
        {"means": [0, 0.9, 1, 0.3], "s": 2, "rewards": "bernoulli", "density": 0.5},
        {"means": [0.5] * 12, "density": 0, "s": 2},
        {"N": 10, "s": 3, "changes": 2, "seed": 1},
    ],
    ids=["one rests", "several rest", "one never pays", "all tie", "changes"],
)
def test_thompson_sampling_does_not_fall_back_to_steps(policy, world, monkeypatch):
    calls, play = itertools.count(), Leaper.play

    def counted(self, room):
        assert next(calls) < 3500
        return play(self, room)

    monkeypatch.setattr(Leaper, "play", counted)
    assert fs.simulate(policy=policy, T=10**9, leap=True, **world).complete


def test_counts_and_regret_hold_at_the_longest_horizon():
    run = fs.simulate(T=10**13, leap=True, policy="random", **SMALL)
    values = np.linalg.inv(np.eye(6) - run.adjacency).sum(axis=0) * run.means
    assert run.regret / 1e13 == pytest.approx(np.sort(values)[-2:].sum() - 2 * values.mean(), 1e-5)
    run = fs.simulate(T=10**13, leap=True, out="run.h5", **SMALL)
    with h5py.File("run.h5") as file:
        assert file["knowledge/policy.counts"][:].sum() == pytest.approx(2e13, rel=0.02)
    assert run.curve.t[-1] == 10**13 and (np.diff(run.curve.regret) >= 0).all()
    assert run.graph_mse < 1e-10 and run.summary["best_set_share"] > 0.999
    assert fs.plots.run(run).axes[0].get_xscale() == "log"


@pytest.mark.parametrize("policy", ["sem-ucb", "sem-ts", "sem-bayes", "lin-ts", "random"])
def test_cut_and_extended_runs_have_the_same_bits(policy, monkeypatch):
    options = {"policy": policy, "leap": True, "changes": [70_001], **SMALL, **NOISY}
    fs.simulate(T=10**7, out="whole.h5", **options)
    fs.simulate(T=123_457, out="extended.h5", **options)
    fs.resume("extended.h5", 10**6)
    fs.resume("extended.h5", 10**7)
    monkeypatch.setattr("fastsemucb._simulation.leaper.chunk_rounds", lambda n, is_shared: 50)
    simulate.start(configure(T=10**7, **options), Path("cut.h5"), time_limit=0)
    late = mock.patch("time.monotonic", side_effect=itertools.count(0, 0.1))
    while fs.load_run("cut.h5").summary["rounds"] < 10**5:
        with late:
            simulate.carry_on(Path("cut.h5"), None, None, time_limit=1.5)
    assert 10**4 < fs.load_run("cut.h5").summary["rounds"] < 10**7
    fs.resume("cut.h5")
    assert contents("whole.h5") == contents("extended.h5") == contents("cut.h5")
    assert fs.simulate(T=10**7, **options).regret == fs.load_run("whole.h5").regret


def test_the_commands_say_that_it_leapt(cli, one_job):
    assert "leapt" in cli("sim", "--N", 6, "--T", "1e9", "--leap", "--out", "run.h5").output
    assert json.loads(cli("info", "run.h5", "--json").stdout)["leap"]
    cli("export", "run.h5", "--out", "curve.csv")
    assert Path("curve.csv").read_text().splitlines()[-1].startswith("1000000000,")
    cli("tune", "--N", 6, "--T", "1e6", "--leap", "--grid", "0.1,1", "--seeds", 1)
    cli("compare", "--N", 6, "--T", "1e8", "--leap", "--policies", "sem-ts", "--seeds", 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"penalty": "dtv"}, "dtv"),
        ({"refit": "every"}, "--refit every"),
        ({"delay": 1}, "--delay"),
        ({"drift": 0.1}, "--drift"),
        ({"record": "rounds"}, "--record rounds"),
        ({"policy": "sem-ts-cd"}, "each round's feedback"),
        ({"policy": "cucb", "noise": 0.1}, "clips"),
        ({"policy": lambda *_, **__: None}, "each round's feedback"),
        ({"world": lambda *_, **__: None}, "your own world"),
    ],
)
def test_what_cannot_leap_is_refused(options, cause):
    with pytest.raises(fs.InputError, match=f"cannot --leap.*{cause}"):
        fs.simulate(leap=True, **options)


def test_studies_refuse_before_any_work():
    with pytest.raises(fs.InputError, match="ftrl cannot"):
        fs.compare(["sem-ucb", "ftrl"], leap=True, out="study")
    with pytest.raises(fs.InputError, match="ftrl cannot"):
        fs.sweep({"policy": ["sem-ucb", "ftrl"], "leap": True}, "study")
    with pytest.raises(fs.InputError, match="cannot --leap"):
        fs.tune(by="holdout", leap=True)
    assert not Path("study").exists()


def test_a_long_stepped_run_is_told_of_leaping():
    with pytest.warns(UserWarning, match="--leap"):
        leaping.suggest([configure(N=200, T=10**9)])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        leaping.suggest([configure(N=200, T=10**7), configure(T=10**12, delay=1)])


@uncached
def _fill(stream, trials, chance, counts, squares):
    for k in range(counts.size):
        counts[k] = draws.binomial(stream, trials, chance)
        squares[k] = draws.chi_square(stream, trials * chance)


@pytest.mark.parametrize(("trials", "chance"), [(7, 0.1), (300, 0.01), (10**12, 0.3)])
def test_binomial_and_chi_square_draws(trials, chance):
    counts, squares = np.zeros((2, 20_000))
    _fill(draws.new_streams(np.random.SeedSequence(0), 1)[0], trials, chance, counts, squares)
    law = stats.binom(trials, chance)
    smoothed = law.cdf(counts) - np.random.default_rng(0).random(counts.size) * law.pmf(counts)
    assert stats.kstest(smoothed, "uniform").pvalue > 0.01
    assert stats.kstest(squares, stats.chi2(trials * chance).cdf).pvalue > 0.01


def test_the_shape_of_a_truncated_reward():
    locations = np.array([-0.5, 0.0, 0.2, 0.5, 1.1])
    law = stats.truncnorm(-locations / 0.1, (1 - locations) / 0.1, locations, 0.1)
    variances, kurtoses = truncated_shape(locations, 0.1)
    np.testing.assert_allclose(variances, law.var(), rtol=1e-8)
    np.testing.assert_allclose(kurtoses, law.stats("k") + 3, rtol=1e-6)


@pytest.mark.parametrize("policy", ["lin-ts", "regress-ts", "sem-bayes"])
def test_a_regression_keeps_what_its_first_rounds_showed(policy):
    """Regret that grows as ln T gives 1.3. One seed can give twice that, after a near tie."""
    runs = (fs.simulate(policy=policy, N=12, s=4, T=10**13, leap=True, seed=x) for x in range(16))
    growth = [run.curve.regret[-1] / np.interp(1e10, run.curve.t, run.curve.regret) for run in runs]
    assert np.median(growth) < 1.5


@pytest.mark.parametrize(
    ("policy", "noise", "T"), [("sem-ts", 0, 10**6), ("sem-bayes", 0.1, 200_000)]
)
def test_coins_that_seldom_pay(policy, noise, T):
    world = {"means": np.random.default_rng(0).uniform(1e-4, 1e-3, 8), "rewards": "bernoulli"}
    options = {"policy": policy, "T": T, "s": 2, "noise": noise, **world}
    leapt, stepped = (results(16, leap=x, **options)[0].mean() for x in (True, False))
    assert 1 / 1.4 < leapt / stepped < 1.4
