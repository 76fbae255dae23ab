"""With λ unset, noisy feedback keeps the edges that stand out, and does not shrink them."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastsemucb as fs
import reference
from worlds import World, random_graph, random_plays


def t_squared(x, target, columns):
    """Least squares on these columns, and each one's t², in its form for few rounds."""

    def left(kept):
        return np.square(target - x[:, kept] @ np.linalg.lstsq(x[:, kept], target)[0]).sum()

    without = np.array([left(np.delete(columns, m)) for m in range(len(columns))])
    weights = np.linalg.lstsq(x[:, columns], target)[0]
    return weights, (len(x) - len(columns)) * np.log(without / left(columns))


@pytest.mark.filterwarnings(
    "ignore::fastsemucb.ModelWarning", "ignore::fastsemucb.StabilityWarning"
)
@given(
    st.integers(0, 2**32),
    st.integers(2, 12),
    st.sampled_from([1e-6, 0.05, 0.5]),
    st.sampled_from(["upper", "dag", "cyclic"]),
    st.booleans(),
)
def test_each_edge_stands_out_and_has_its_least_squares_weight(seed, n, noise, structure, signed):
    rng = np.random.default_rng(seed)
    y, z = random_plays(rng, random_graph(rng, n, 0.4), 10 * n, max(1, n // 3), noise)
    fit = fs.fit_graph(
        y,
        z,
        structure=structure,
        signed=signed,
        baseline=False,
        gains=False,
        projected=False,
        keep_outliers=True,
    )
    assert fit.converged and (signed or fit.adjacency.min() >= 0)
    for arm, row in enumerate(fit.adjacency):
        weights, squares = t_squared(y, y[:, arm] - z[:, arm], np.flatnonzero(row))
        np.testing.assert_allclose(row[row != 0], weights, rtol=1e-8)
        assert (squares > 4 * np.log(n) * (1 - 1e-6)).all()


@pytest.mark.parametrize(
    "model", [{}, {"structure": "dag"}, {"baseline": True}, {"gains": True}, {"signed": True}]
)
def test_noise_adds_no_edges_and_inflates_no_influence(model):
    rng = np.random.default_rng(0)
    graph = random_graph(rng, 150, 0.04)
    y, z = random_plays(rng, graph, 2000, 6, 0.1)
    fit, influence = fs.fit_graph(y, z, **model), reference.influence(graph)
    assert np.count_nonzero((fit.adjacency != 0) != (graph != 0)) <= 1
    assert np.sqrt(np.mean(np.square(fit.influence / influence - 1))) < 0.05


def test_the_papers_dense_graph_is_found_under_noise():
    rng = np.random.default_rng(0)
    graph = random_graph(rng, 200)
    fit = fs.fit_graph(*random_plays(rng, graph, 1000, 6, 0.05))
    assert np.count_nonzero((fit.adjacency != 0) != (graph != 0)) <= 2


def test_many_parents_do_not_hide_each_other():
    graph = np.zeros((60, 60))
    graph[0, 1:] = 0.5
    world, policy = World(60, 0, 0.001), fs.SemUCB(60, 6)
    world.set_graph(graph)
    world.play(policy, 120)
    assert np.count_nonzero(policy.adjacency[0]) == 59


@pytest.mark.parametrize("options", [{"lam": 1e-4}, {"refit": "every"}])
def test_a_given_lam_and_every_keep_the_papers_objective(options):
    policy = fs.SemUCB(12, 4, **options)
    _, y, z = World(12, 0, 0.1).play(policy, 150)
    np.testing.assert_allclose(policy.adjacency, reference.fit(y, z, 1e-4), atol=1e-9)


def test_noise_costs_the_simulators_sem_ucb_next_to_nothing():
    noisy, quiet = (fs.simulate(N=150, degree=3, T=2000, noise=x) for x in (0.1, 0))
    assert noisy.config["lam"] is None and quiet.config["lam"] == 1e-4
    assert noisy.regret < 1.05 * quiet.regret


def test_a_study_tells_an_unset_lam_from_a_given_one():
    fs.compare(["sem-ucb"], 1, N=4, T=200, noise=0.1, lam=100, out="study")
    study = fs.compare(["sem-ucb"], 1, N=4, T=200, noise=0.1, out="study")
    assert study.table["regret"].tolist() == [fs.simulate(N=4, T=200, noise=0.1).regret]


@pytest.mark.parametrize("n", [2, 6])
def test_a_projected_fit_of_few_arms_keeps_its_strong_edges(n):
    rng = np.random.default_rng(0)
    graph = random_graph(rng, n, 1.0)
    y, z = random_plays(rng, graph, 5000, n // 2)
    y += 0.1 * rng.standard_normal(y.shape)
    fit = fs.fit_graph(y, z, projected=True, gains=True)
    np.testing.assert_allclose(fit.influence, reference.influence(graph), rtol=0.05)


def test_a_projected_policy_keeps_no_crowd_of_false_edges():
    rng, policy = np.random.default_rng(0), fs.SemUCB(40, 6, projected=True)
    graph = random_graph(rng, 40, 0.1)
    y, z = random_plays(rng, graph, 2000, 6)
    policy.update_many(z != 0, z, y + 0.2 * rng.standard_normal(y.shape))
    assert np.sqrt(np.mean(np.square(policy.influence / reference.influence(graph) - 1))) < 0.1


def test_the_simulator_keeps_its_penalty_beside_a_level_that_is_not_fitted():
    """Without it, the level is credited to the played arms, and random play does better."""
    options = {"baseline": 3, "noise": 0.2, "T": 2000}
    with warnings.catch_warnings(action="ignore"):
        ours, random = (
            sum(fs.simulate(policy=x, seed=k, **options).regret for k in range(6))
            for x in ("sem-ucb", "random")
        )
    assert ours < 0.5 * random
    assert fs.simulate(policy="sem-ucb(baseline=True)", **options).config["lam"] is None
