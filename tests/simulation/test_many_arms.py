"""The forms that many arms take, against the plain ones on the same few arms."""

import itertools
import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import fastsemucb as fs
from fastsemucb._settings.config import configure
from fastsemucb._simulation import simulate
from fastsemucb_kernels.bandit import initialization
from fastsemucb_kernels.statistics import span
from worlds import World, contents

SPARSE = {"N": 400, "degree": 2, "s": 3}


@fs.index_policy
def falling(mean, count, t, n_arms):
    return mean + math.sqrt(n_arms / 100 * (2 + 50 / math.sqrt(t)) / count)


@pytest.mark.parametrize("world", [{}, {"min_weight": -0.7}, {"delay": 7}], ids=str)
@pytest.mark.parametrize("policy", ["sem-ucb", "known-graph", "cucb", falling])
@pytest.mark.filterwarnings("ignore:The graph has negative")
def test_a_shortlist_and_a_walk_change_no_choice(policy, world, few_are_many):
    options = SPARSE | world | {"T": 20_000, "policy": policy}
    plain = fs.simulate(**options)
    few_are_many(100)
    listed = fs.simulate(**options)
    np.testing.assert_array_equal(listed.rounds.arms, plain.rounds.arms)


@pytest.mark.parametrize("kind", [fs.SemUCB, fs.SemKLUCB])
def test_a_shortlist_allows_for_plays_that_it_did_not_choose(kind, few_are_many):
    few_are_many(100)
    world, policy = World(400, 0, density=0.005), kind(400, 2)
    for t in range(2500):
        arms = policy.select()
        if t > 400:
            np.testing.assert_array_equal(arms, np.sort(np.argsort(-policy.scores())[:2]))
            arms = world.rng.choice(400, 2, replace=False) if t % 3 == 0 else arms
        rewards, y = world.respond(arms)
        policy.update(arms, rewards, y)
    assert policy.state.core.shortlist.last == 2


@pytest.mark.parametrize(
    "world", [{}, {"shuffle": True}, {"structure": "dag"}, {"cycles": True}], ids=str
)
@pytest.mark.filterwarnings("ignore:The graph has cycles", "ignore:.*does not receive")
def test_a_y_that_is_not_formed_would_have_taught_nothing(world, few_are_many):
    few_are_many(100)
    options = SPARSE | world | {"T": 5000}
    run = fs.simulate(**options)
    # A user's class is given every y.
    told = {"structure": run.config["structure"], "keep_outliers": True}
    told |= {"order": run._instance.order} if told["structure"] == "upper" else {}
    formed = fs.simulate(policy=lambda n, s, seed: fs.SemUCB(n, s, seed=seed, **told), **options)
    np.testing.assert_array_equal(run.rounds.arms, formed.rounds.arms)
    np.testing.assert_allclose(run.estimate, run.adjacency, rtol=0, atol=1e-12)


def mean_regret(seeds=6, **options):
    return np.mean([fs.simulate(seed=k, record="curve", **options).regret for k in range(seeds)])


@pytest.mark.parametrize("policy", ["sem-ucb", "sem-kl-ucb", "sem-ts"])
def test_regret_is_that_of_the_shared_factor(policy, few_are_many):
    shared = mean_regret(**SPARSE, T=20_000, policy=policy, lam=1e-4)
    few_are_many(100)
    assert mean_regret(**SPARSE, T=20_000, policy=policy) == pytest.approx(shared, rel=0.01)


@pytest.mark.parametrize("world", [{}, {"noise": 0.1}, {"rewards": "bernoulli"}], ids=str)
def test_a_leap_agrees_with_stepping(world, few_are_many):
    few_are_many(20)
    options = {"N": 80, "degree": 2, "s": 3, "T": 150_000, **world}
    assert mean_regret(3, leap=True, **options) == pytest.approx(
        mean_regret(3, **options), rel=0.05
    )


@pytest.mark.parametrize("world", [{"changes": 1}, {"cycles": True, "baseline": 1}], ids=str)
@pytest.mark.parametrize("policy", ["known-graph", "cucb"])
def test_a_shortlist_and_a_walk_change_no_leap(policy, world, few_are_many):
    options = SPARSE | world | {"T": 10**7, "leap": True, "policy": policy}
    plain = fs.simulate(**options).regret
    few_are_many(100)
    assert fs.simulate(**options).regret == pytest.approx(plain, rel=1e-9)


def test_a_graph_that_changes_is_learned_anew(few_are_many):
    few_are_many(20)
    run = fs.simulate(policy="sem-ts-cd", N=80, degree=2, T=3000, changes=1, change="graph")
    np.testing.assert_allclose(run.estimate, run.segments[1].adjacency, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    "world", [{}, {"noise": 0.1}, {"rewards": "bernoulli"}, {"leap": True}], ids=str
)
@pytest.mark.parametrize("policy", ["sem-ucb", "sem-kl-ucb", "sem-ts"])
def test_a_run_that_is_cut_short_goes_on_with_the_same_bits(policy, world, few_are_many, tmp_path):
    few_are_many(100)
    options = SPARSE | world | {"T": 3000}
    fs.simulate(policy=policy, out=tmp_path / "whole.h5", **options)
    cut, stops = tmp_path / "cut.h5", 0
    with mock.patch("time.monotonic", side_effect=itertools.count(0, 0.01)):
        simulate.start(configure(policy, **options), cut, time_limit=0.035)
        while not fs.load_run(cut).complete:
            simulate.carry_on(cut, None, None, time_limit=0.035 * 2**stops)
            stops += 1
    ours, theirs = contents(cut), contents(tmp_path / "whole.h5")
    results = [name for name in theirs if name.startswith(("curve", "rounds", "estimate"))]
    assert stops > 1 and all(ours[name] == theirs[name] for name in results)


def test_coins_hide_no_edge_for_good(few_are_many):
    few_are_many(100)
    run = fs.simulate(**SPARSE, T=4000, rewards="bernoulli")
    np.testing.assert_allclose(run.estimate, run.adjacency, rtol=0, atol=1e-12)


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.integers(3, 12))
def test_a_window_never_identifies_an_arm_early(seed, window):
    rng, state, seen = np.random.default_rng(seed), span.Span(12, window=window), []
    for _ in range(60):
        arms = np.sort(rng.choice(12, 3, replace=False))
        rewards = rng.integers(2, size=3).astype(float)
        span._widen(state, arms, rewards)
        seen.append(np.bincount(arms, rewards, 12))
        determined = np.diag(np.linalg.pinv(seen) @ seen) > 1 - 1e-9
        found = state.slots == -2
        assert state.rank == found.sum() and determined[found].all()
        assert window < 12 or (found == determined).all()


def test_late_rows_of_a_long_plan_are_drawn_evenly(monkeypatch):
    monkeypatch.setattr(initialization, "SCANNED_UP_TO", 10)
    plan = initialization.new_plan(4000, 4, np.random.default_rng(0))[4:]
    assert (np.diff(plan) > 0).all() and (plan[:, -1] == np.arange(4, 4000)).all()
    shares = np.histogram(plan[:, :-1] / plan[:, -1:], 4, (0, 1))[0] / plan[:, :-1].size
    np.testing.assert_allclose(shares, 0.25, atol=0.015)


def test_random_sets_of_many_arms_are_uniform():
    run = fs.simulate(policy="random", N=40_000, degree=1, T=20_000, s=3)
    arms = run.rounds.arms
    assert (np.diff(arms) > 0).all()
    # The k-th of three uniform values has the mean k/4.
    np.testing.assert_allclose(arms.mean(axis=0) / 40_000, [0.25, 0.5, 0.75], atol=0.006)


@pytest.mark.parametrize(
    "options", [{"lam": 1e-4}, {"refit": "every"}, {"policy": "sem-bayes"}], ids=str
)
def test_a_run_past_its_limit_is_refused_with_a_policy_that_can(options):
    with pytest.raises(fs.InputError, match=r"GiB of memory.*sem-ucb"):
        fs.simulate(N=1_000_000, degree=3, T=10, **options)


def test_a_leap_teaches_the_learner_that_has_taken_over():
    run = fs.simulate(N=320, degree=1, noise=0.1, T=10**7, leap=True)
    edges = run.adjacency > 0
    assert np.median(abs(run.estimate - run.adjacency)[edges]) < 1e-3
    assert run.curve.graph_mse[-2] < 1e-3 * run.curve.graph_mse[run.curve.t == 400]


def test_a_hub_that_needs_the_shared_factor_is_refused_before_the_first_round():
    causes = np.arange(1, 3000)
    star = sparse.coo_array((np.full(2999, 0.5), (0 * causes, causes)), (200_000, 200_000))
    with pytest.raises(fs.InputError, match="hub of 2,048 parents"):
        fs.simulate(graph=star, T=1)
