import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy import stats

import fastsemucb as fs
import reference
from fastsemucb._model import graphs as _graphs
from fastsemucb._model.edges import Edges
from fastsemucb._worlds.rewards import location_for, truncated_mean
from fastsemucb_kernels.bandit import tally
from fastsemucb_kernels.bandit.initialization import new_plan
from fastsemucb_kernels.bandit.top_s_selection import Ranking, rank
from fastsemucb_kernels.graph.nilpotent_series import update_effects
from fastsemucb_kernels.runtime import draws
from worlds import World, random_graph


@njit
def update_top(ranking):
    rank(ranking)


@given(st.data(), st.integers(1, 40))
def test_top_s_equals_a_full_sort_with_ties(data, n):
    s = data.draw(st.integers(1, n))
    ranking = Ranking(n, s)
    values = st.sampled_from([-math.inf, -1.0, 0.0, 0.5, 2.0, math.inf]) | st.floats(-3, 3)
    for _ in range(3):
        ranking.scores[:] = data.draw(st.lists(values, min_size=n, max_size=n))
        update_top(ranking)
        assert ranking.top.tolist() == reference.top(ranking.scores, s).tolist()


@given(st.integers(0, 2**32), st.integers(1, 25))
def test_incremental_inverse_equals_a_direct_one(seed, n):
    rng, order = np.random.default_rng(seed), np.arange(n)[::-1].copy()
    adjacency = random_graph(rng, n, 0.2)
    effects = _graphs.total_effects(_graphs.with_influence(Edges.of_matrix(adjacency), order))
    for row in rng.integers(n, size=10):
        adjacency[row] = random_graph(rng, n, 0.2)[row]
        graph = _graphs.with_influence(Edges.of_matrix(adjacency), order)
        direct = reference.total_effects(adjacency)
        recomputed = update_effects(graph, np.arange(n) == row, effects)
        assert recomputed == np.count_nonzero(direct[:, row] > 1e-12)
        assert np.array_equal(effects, _graphs.total_effects(graph))
        np.testing.assert_allclose(effects, direct, rtol=1e-12, atol=1e-14)
        np.testing.assert_allclose(graph.influence, direct.sum(axis=0), rtol=1e-12)


def test_a_policy_keeps_its_inverse_up_to_date():
    world, policy = World(15, 0, noise=0.1), fs.SemUCB(15, 4, lam=0.5)
    for _ in range(20):
        world.play(policy, 3)
        np.testing.assert_allclose(
            policy.total_effects, reference.total_effects(policy.adjacency), atol=1e-12
        )


@pytest.mark.parametrize(("n", "s"), [(1, 1), (9, 1), (9, 4), (9, 9)])
def test_initialization_matrix(n, s):
    matrix = np.zeros((n + 1, n), int)
    np.put_along_axis(matrix, new_plan(n, s, np.random.default_rng(0)).T, 1, axis=0)
    matrix = matrix[:n]
    assert np.diag(matrix).all() and not np.tril(matrix, -1).any()
    assert matrix.sum(axis=0).tolist() == [min(t + 1, s) for t in range(n)]


@njit
def sample(stream, kind, a, b, out):
    for i in range(out.size):
        if kind == 0:
            out[i] = draws.uniform(stream)
        elif kind == 1:
            out[i] = draws.normal(stream)
        elif kind == 2:
            out[i] = draws.truncated_normal(stream, a, b)
        else:
            out[i] = draws.beta(stream, a, b)
    return out


def new_stream():
    return draws.new_streams(np.random.SeedSequence(0), 1)[0]


def test_the_generator_is_numpys_sfc64():
    stream, generator = new_stream(), np.random.SFC64()
    generator.state = {**generator.state, "state": {"state": stream.copy()}}
    expected = np.random.Generator(generator).random(1000)
    assert np.array_equal(sample(stream, 0, 0.0, 0.0, np.empty(1000)), expected)


def truncated(location):
    return stats.truncnorm(-location / 0.1, (1 - location) / 0.1, location, 0.1)


@pytest.mark.parametrize(
    ("kind", "a", "b", "law"),
    [
        (1, 0.0, 0.0, stats.norm()),
        *((2, x, 0.1, truncated(x)) for x in (0.1, 0.9, -0.05, -2.0, 1.4)),
        *((3, a, b, stats.beta(a, b)) for a, b in ((1.0, 1.0), (2.5, 40.0))),
    ],
)
def test_draws_follow_their_laws(kind, a, b, law):
    assert stats.kstest(sample(new_stream(), kind, a, b, np.empty(200_000)), law.cdf).pvalue > 1e-3


def test_the_normal_has_its_tails():
    beyond = np.abs(sample(new_stream(), 1, 0.0, 0.0, np.empty(5_000_000))) > 3.8
    assert stats.binomtest(int(beyond.sum()), beyond.size, 2 * stats.norm.sf(3.8)).pvalue > 1e-3


@pytest.mark.parametrize("mean", [1e-4, 0.003, 0.05, 0.5, 0.7, 0.99])
def test_a_given_mean_is_the_mean_of_the_truncated_law(mean):
    location = location_for(mean, 0.1)
    assert truncated_mean(location, 0.1) == pytest.approx(mean, rel=1e-9)
    rewards = sample(new_stream(), 2, location, 0.1, np.empty(200_000))
    assert abs(rewards.mean() - mean) < 4 * stats.sem(rewards)


@njit
def record_many(counts, value, times):
    for _ in range(times):
        tally.record(counts, 0, value)


def test_counts_pass_32_bits_and_sums_stay_accurate():
    counts = tally.Tally(1)
    counts.counts[0], counts.sums[0] = 2**32, 2**32 * 0.1
    record_many(counts, 0.1, 10**7)
    assert counts.counts[0] == 2**32 + 10**7
    assert counts.means[0] == pytest.approx(0.1, rel=1e-15)


def test_a_helper_kernel_refuses_a_call_from_python():
    with pytest.raises(TypeError, match="compiled code"):
        draws.uniform(new_stream())
