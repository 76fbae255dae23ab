"""Each baseline against a plain version of its rule."""

import numpy as np
import pytest
from scipy import optimize, stats

import fastsemucb as fs
import reference
from worlds import World

N, S, Y_MAX = 12, 4, 4.0


def generator_like(policy):
    bits = np.random.SFC64()
    bits.state = {**bits.state, "state": {"state": policy.state.core.stream.copy()}}
    return np.random.Generator(bits)


def follow(policy, index, observed, value=lambda y, z: np.clip(y / Y_MAX, 0, 1)):
    """Check that the policy plays the top s of index(means, counts, t) in every round."""
    world, sums, counts = World(N, 0), np.zeros(N), np.zeros(N)
    for t in range(1, 1500):
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = np.where(counts > 0, index(sums / counts, counts, t), np.inf)
        arms = policy.select()
        assert arms.tolist() == reference.top(scores, S).tolist()
        rewards, y = world.respond(arms)
        policy.update(arms, rewards, y)
        seen = observed(arms)
        sums[seen] += value(y, np.bincount(arms, rewards, N))[seen]
        counts[seen] += 1


def test_cucb():
    follow(fs.CUCB(N, S, y_max=Y_MAX), lambda y, m, t: y + np.sqrt(3 * np.log(t) / (2 * m)), list)


def test_dfl_csr():
    adjacency = World(N, 0).adjacency
    related = adjacency + adjacency.T + np.eye(N) > 0
    follow(
        fs.DFLCSR(N, S, adjacency=adjacency, y_max=Y_MAX),
        lambda y, m, t: y + np.sqrt(np.maximum(np.log(t ** (2 / 3) / (N * m)), 0) / m),
        lambda arms: related[arms].any(axis=0),
    )


def test_known_graph():
    adjacency = World(N, 0).adjacency
    follow(
        fs.KnownGraph(N, S, adjacency=adjacency),
        lambda b, m, t: reference.influence(adjacency) * (b + np.sqrt((S + 1) * np.log(t - 1) / m)),
        list,
        lambda y, z: z,
    )


def frequencies(policy, draws=20_000):
    """How often each arm is chosen while the policy learns nothing."""
    counts = np.zeros(policy.n_arms)
    for _ in range(draws):
        arms = policy.select()
        assert np.unique(arms).size == policy.s
        counts[arms] += 1
        policy.update([], [], np.zeros(policy.n_arms))
    return counts / draws


def test_cts():
    policy, world = fs.CTS(N, S, y_max=Y_MAX), World(N, 0)
    wins, counts = np.zeros(N), np.zeros(N)
    for _ in range(60):
        arms = policy.select()
        rewards, y = world.respond(arms)
        wins[arms] += generator_like(policy).random(S) < y[arms] / Y_MAX
        counts[arms] += 1
        policy.update(arms, rewards, y)
    np.testing.assert_allclose(policy.means * policy.counts, wins)
    samples = np.random.default_rng(0).beta(1 + wins, 1 + counts - wins, (200_000, N))
    expected = (stats.rankdata(-samples, axis=1) <= S).mean(axis=0)
    np.testing.assert_allclose(frequencies(policy), expected, atol=0.015)


def test_random():
    np.testing.assert_allclose(frequencies(fs.RandomPolicy(N, S)), S / N, atol=0.015)


def ftrl_slope(x, gamma):
    return -0.5 / np.sqrt(x) - gamma * (np.log1p(-x) + 1)


def ftrl_marginals(losses, t, s, gamma):
    def at(level):
        low, high = np.zeros(N), np.ones(N)
        for _ in range(50):
            middle = (low + high) / 2
            under = losses / np.sqrt(t) + ftrl_slope(middle, gamma) < level
            low, high = np.where(under, middle, low), np.where(under, high, middle)
        return low

    return at(optimize.brentq(lambda level: at(level).sum() - s, -1e3, 1e3, xtol=1e-13))


@pytest.mark.parametrize(("s", "gamma"), [(1, 1.0), (4, 1.0), (11, np.log(12) ** -0.5)])
def test_ftrl_is_optimal_and_samples_systematically(s, gamma):
    policy, world, losses = fs.FTRL(N, s, y_max=Y_MAX), World(N, 0), np.zeros(N)
    for t in range(1, 600):
        offset, arms = generator_like(policy).random(), policy.select()
        x = policy.state.marginals.copy()
        assert x.sum() == pytest.approx(s, abs=1e-9)
        assert np.ptp(losses / np.sqrt(t) + ftrl_slope(x, gamma)) < 1e-6
        assert arms.tolist() == np.searchsorted(x.cumsum(), offset + np.arange(s), "right").tolist()
        if t % 100 == 1:
            np.testing.assert_allclose(x, ftrl_marginals(losses, t, s, gamma), atol=1e-8)
        rewards, y = world.respond(arms)
        policy.update(arms, rewards, y)
        losses[arms] += (1 - np.minimum(y[arms] / Y_MAX, 1)) / x[arms]


def test_ftrl_sets_have_its_marginals():
    policy = fs.FTRL(N, S, y_max=Y_MAX)
    World(N, 0).play(policy, 3000)
    counts = np.zeros(N)
    for _ in range(20_000):
        policy.state.core.chosen = -1
        counts[policy.select()] += 1
    assert np.ptp(policy.state.marginals) > 0.5
    np.testing.assert_allclose(counts / 20_000, policy.state.marginals, atol=0.015)


def test_ftrl_survives_marginals_that_round_to_one():
    run = fs.simulate(policy="ftrl", graph=np.zeros((4, 4)), means=[1, 1, 0, 0], s=2, T=300_000)
    assert run.summary["best_set_share"] > 0.999


@pytest.mark.parametrize("name", ["RegressTS", "LinTS"])
def test_the_regressions_draw_from_their_posterior(name):
    policy, world = getattr(fs, name)(N, S, signed=True, sharpness=1), World(N, 0, noise=0.1)
    _, y, z = world.play(fs.RandomPolicy(N, S), 300)
    z[::2, :3] = 0
    for own, overall in zip(z, y, strict=True):
        policy.update(np.flatnonzero(own), own[own != 0], overall)
    design = np.column_stack([np.ones(300), z if name == "RegressTS" else z != 0])
    mean, (square,), *_ = np.linalg.lstsq(design, y.sum(axis=1))
    covariance = square / (300 - N - 1) * np.linalg.inv(design.T @ design)
    draws, policy.state.sampler.kept = [], 0.0
    for _ in range(20_000):
        policy.select(), policy.defer()
        draws.append(policy.state.belief.draw.copy())
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), (np.array(draws) - mean).T)
    np.testing.assert_allclose(whitened.mean(axis=1), 0, atol=0.03)
    np.testing.assert_allclose(np.cov(whitened), np.eye(N + 1), atol=0.04)
