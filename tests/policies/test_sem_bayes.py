import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numba import njit
from scipy import sparse

import fastsemucb as fs
import reference
from fastsemucb.compiled import defer, select, update
from worlds import NINE, World

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:The graph has")


def regret(policy, seeds=6, **options):
    return np.mean([fs.simulate(policy=policy, seed=k, **options).regret for k in range(seeds)])


def test_it_is_near_the_best_in_every_world_and_far_ahead_in_sum():
    ours, *rivals = (
        np.array([regret(policy, T=2000, **world) for world in NINE.values()])
        for policy in ("sem-bayes", "sem-ts", "regress-ts")
    )
    assert (ours <= 1.5 * np.min(rivals, axis=0)).all()
    assert ours.sum() <= 0.5 * np.sum(rivals, axis=1).min()


@pytest.mark.parametrize(("options", "share"), [({}, 0.6), ({"N": 200}, 0.2), ({"delay": 20}, 0.6)])
def test_it_saves_the_initialization(options, share):
    assert regret("sem-bayes", **options) < share * regret("sem-ts", **options)


@pytest.mark.parametrize("noise", [0.0, 0.1])
@pytest.mark.parametrize("unit", [2.0**-20, 2.0**20])
def test_units_change_no_choice(unit, noise):
    plain, scaled, world = fs.SemBayes(12, 4), fs.SemBayes(12, 4), World(12, 1, noise)
    for _ in range(400):
        arms = plain.select()
        assert scaled.select().tolist() == arms.tolist()
        rewards, y = world.respond(arms)
        plain.update(arms, rewards, y + 1)
        scaled.update(arms, unit * rewards, unit * (y + 1))


@pytest.mark.parametrize(
    "means", [[0.0] * 8, [1.0] * 8, [0, 1, 0, 0, 1, 1, 0, 1]], ids=["nothing", "constant", "mixed"]
)
def test_rewards_that_never_vary(means):
    run = fs.simulate(
        policy="sem-bayes", means=means, s=3, density=0.5, rewards="bernoulli", T=40_000
    )
    assert run.rounds.regret[-10_000:].mean() < 0.02


def test_an_arm_whose_cap_is_wrong_is_still_found():
    graph = np.zeros((10, 10))
    graph[0, 0], graph[0, 1:] = 0.95, 0.001
    run = fs.simulate(policy="sem-bayes(gains=False)", graph=graph, means=[0.3] + [0.8] * 9, s=2)
    assert 0 in run.summary["best_set"] and (run.rounds.arms[-100:, 0] == 0).all()


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(2, 10))
def test_its_posterior_is_that_of_the_regression_under_the_prior(seed, n):
    policy = fs.SemBayes(n, n // 2, order=range(n - 1, -1, -1))
    _, y, z = World(n, seed, 0.2, 0.4).play(fs.RandomPolicy(n, n // 2, seed), 30 * n)
    for overall, own in zip(y, z, strict=True):
        policy.update(np.flatnonzero(own), own[own != 0], overall)
    policy.select()
    state, (slopes, covariance) = policy.state, reference.regression(y, z)
    assume(not (state.level.moving or policy.set_aside))
    source, parents = int(state.source), np.triu(np.ones((n, n), bool), 1)
    if source:
        graph = reference.fit_model(y, z, 0, parents, baseline=True, projected=source == 2)[0]
        np.testing.assert_allclose(state.prior, reference.influence(graph), rtol=1e-8)
    least = 0.2 * np.exp(np.log(state.prior).mean())
    shares = np.maximum(state.tau, (source == 2) / np.sqrt(policy.counts + 1))
    prior = np.diag((shares * np.maximum(state.prior, least)) ** 2)
    covariance *= 1 + 3 / (len(y) - n - 1)
    mean = state.prior + prior @ np.linalg.solve(prior + covariance, slopes - state.prior)
    np.testing.assert_allclose(policy.influence, mean, rtol=1e-6)


@njit
def late_loop(state, effects, rewards, played):
    for t in range(len(rewards)):
        select(state, played[t])
        defer(state)
        if t >= 2:
            arms = played[t - 2]
            y = np.zeros(len(effects))
            for k in range(arms.size):
                y += effects[:, arms[k]] * rewards[t - 2, k]
            update(state, arms, rewards[t - 2], y + 0.1 * np.sin(t * np.arange(y.size)))


def test_the_compiled_steps_match_the_methods():
    effects, rewards = World(8, 0, density=0.4).effects, np.random.default_rng(0).random((200, 3))
    played, policy = np.zeros((200, 3), np.int64), fs.SemBayes(8, 3)
    late_loop(fs.SemBayes(8, 3).state, effects, rewards, played)
    for t in range(200):
        assert policy.select().tolist() == played[t].tolist()
        policy.defer()
        if t >= 2:
            y = effects[:, played[t - 2]] @ rewards[t - 2] + 0.1 * np.sin(t * np.arange(8))
            policy.update(played[t - 2], rewards[t - 2], y)


def test_large_sets_do_not_blow_the_regression_up():
    options = {"N": 200, "s": 40, "noise": 0.1, "baseline": 2, "T": 3000, "seed": 2}
    ours, theirs = (fs.simulate(policy=x, **options).regret for x in ("sem-bayes", "regress-ts"))
    assert ours < theirs


@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
def test_a_contradiction_ends_a_long_wait_for_a_solve():
    world, policy = World(64, 0, density=0.05), fs.SemBayes(64, 6)
    world.play(policy, 3000)
    before = policy.solves
    world.play(policy, 60)
    assert policy.solves == before
    for _ in range(60):
        rewards, y = world.respond(arms := policy.select())
        policy.update(arms, rewards, y + 1)
    assert policy.solves > before and not policy.detections


@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
def test_with_many_arms_no_solve_comes_before_noise():
    world, policy = World(260, 0, density=0.01), fs.SemBayes(260, 6, order=range(259, -1, -1))
    world.play(policy, 1200)
    assert policy.solves == 0
    np.testing.assert_allclose(policy.influence, reference.influence(world.adjacency), rtol=1e-6)
    world.noise = 0.1
    world.play(policy, 60)
    assert policy.solves > 0


def test_with_many_arms_a_quiet_run_leaps_without_solves():
    run = fs.simulate(policy="sem-bayes", N=260, degree=2, T=10**8, leap=True)
    assert run.summary["solves"] == 1 and run.summary["graph_mse"] < 1e-20
    assert run.summary["best_set_share"] > 0.99


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_with_many_arms_a_copy_continues_bit_for_bit(noise):
    policy = fs.SemBayes(260, 6)
    World(260, 0, noise, 0.01).play(policy, 100)
    twin = pickle.loads(pickle.dumps(policy))
    for player in (policy, twin):
        World(260, 0, noise, 0.01).play(player, 50)
    assert np.array_equal(twin.scores(), policy.scores())


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (fs.SemBayes, {}),
        (fs.RegressTS, {}),
        (fs.LinTS, {}),
        (fs.DFLCSR, {"adjacency": sparse.coo_array((10**6, 10**6)), "y_max": 1.0}),
    ],
)
def test_a_dense_policy_refuses_a_million_arms_and_names_one_that_can(kind, options):
    with pytest.raises(fs.InputError, match=rf"^{kind.name}, .* GiB\. Use .*sem-(ts|ucb)"):
        kind(10**6, 6, **options)
