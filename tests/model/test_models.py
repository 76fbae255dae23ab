"""Baselines, gains, signs, masks and projection, and the warnings when they are missing."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastsemucb as fs
import reference
from departures import PAPERS
from worlds import NINE, World, logged, random_graph, random_plays

quietly = pytest.mark.filterwarnings(
    "ignore::fastsemucb.ModelWarning", "ignore::fastsemucb.StabilityWarning"
)
terms = st.fixed_dictionaries(
    dict.fromkeys(("baseline", "gains", "signed", "projected"), st.booleans())
)


def real_feedback(rng, n, rounds, noise, density=0.3):
    graph = random_graph(rng, n, density) * rng.choice([1, 1, -1], (n, n))
    gains, levels = rng.uniform(0.5, 2, n), rng.uniform(0, 3, n)
    _, z = random_plays(rng, graph, rounds, max(1, min(6, n // 2)))
    z[::3] *= rng.random(z[::3].shape) < 0.7
    inputs = z * gains + levels + noise * rng.standard_normal(z.shape)
    return (graph, gains, levels), inputs @ reference.total_effects(graph).T, z


@quietly
@given(
    st.integers(0, 2**32),
    st.integers(1, 12),
    st.sampled_from([0.0, 1e-4, 0.3]),
    st.sampled_from(["upper", "cyclic", "dag"]),
    terms,
    st.booleans(),
    st.sampled_from(["batch", "auto", "every"]),
)
def test_every_model_matches_the_reference(seed, n, lam, structure, model, masked, how):
    rng = np.random.default_rng(seed)
    _, y, z = real_feedback(rng, n, 15 * n + 10, 0.1)
    allowed = rng.random((n, n)) < 0.6 if masked else None
    options = {"structure": structure, "allowed": allowed, "keep_outliers": True, **model}
    fit = fs.fit_graph(y, z, lam, **options)
    position = np.arange(n) if fit.order is None else np.argsort(fit.order)
    parents = (np.not_equal if structure == "cyclic" else np.less)(position, position[:, None])
    expected = reference.fit_model(
        y, z, lam, parents & (True if allowed is None else allowed), **model
    )
    for found, right in zip((fit.adjacency, fit.gains, fit.baseline), expected, strict=True):
        np.testing.assert_allclose(found, right, rtol=1e-7, atol=1e-7)
    if fit.stable:
        effects = reference.total_effects(fit.adjacency) * fit.gains
        np.testing.assert_allclose(fit.total_effects, effects, rtol=1e-7, atol=1e-9)
        np.testing.assert_allclose(fit.influence, effects.sum(axis=0), rtol=1e-7, atol=1e-9)
    if how != "batch":
        policy = fs.SemUCB(n, 1, lam, how, **options)
        for overall, own in zip(y, z, strict=True):
            policy.update(np.flatnonzero(own), own[own != 0], overall)
            policy.select()
        np.testing.assert_allclose(policy.adjacency, fit.adjacency, rtol=1e-7, atol=1e-7)


@quietly
@given(
    st.integers(0, 2**32),
    st.integers(2, 7),
    st.integers(1, 8),
    terms,
    st.sampled_from(["upper", "cyclic"]),
)
def test_too_few_rounds_still_fit_exactly(seed, n, rounds, model, structure):
    _, y, z = real_feedback(np.random.default_rng(seed), n, rounds, 0.0)
    model |= {"baseline": True, "gains": True, "signed": True}
    fit = fs.fit_graph(y, z, 0, structure=structure, **model)
    np.testing.assert_allclose(y @ fit.adjacency.T + z * fit.gains + fit.baseline, y, atol=1e-7)


@pytest.mark.parametrize(
    "model", [{"baseline": True}, {"baseline": True, "gains": True, "projected": True}]
)
def test_as_accurate_at_200_arms(model):
    rng = np.random.default_rng(1)
    graph = random_graph(rng, 200)
    y, z = random_plays(rng, graph, 3000, 6)
    fit = fs.fit_graph(y + reference.total_effects(graph) @ rng.random(200), z, 0, **model)
    np.testing.assert_allclose(fit.adjacency, graph, rtol=0, atol=1e-6)
    np.testing.assert_allclose(fit.influence, reference.influence(graph), rtol=1e-6)


@quietly
@pytest.mark.parametrize("world", ["η", "c, η", "g, ε", "cyclic, ε"])
def test_the_projected_fit_is_consistent_where_least_squares_is_not(world):
    run, log = logged(T=40_000, N=10, s=3, **NINE[world] | {"density": 0.25})

    def error(rounds, projected):
        model = {"structure": "cyclic", "baseline": True, "projected": projected}
        return np.abs(
            fs.fit_graph(log.y[:rounds], log.z[:rounds], **model).adjacency - run.adjacency
        ).max()

    assert error(40_000, True) < min(0.04, error(1000, True) / 3) and error(40_000, False) > 0.1


def test_a_mask_without_cycles_gives_dag_its_order():
    rng = np.random.default_rng(0)
    graph = random_graph(rng, 10, 0.4).T
    y, z = random_plays(rng, graph, 30, 5, 0.5)
    fit = fs.fit_graph(y, z, 1e-4, structure="dag", allowed=graph)
    np.testing.assert_allclose(
        fit.adjacency, reference.fit_model(y, z, 1e-4, graph != 0)[0], atol=1e-9
    )


def spoiled(kind, noise, rounds=300):
    rng = np.random.default_rng(0)
    graph = random_graph(rng, 12, 0.3)
    graph = {"order": graph.T, "signed": graph * rng.choice([1, -1], graph.shape)}.get(kind, graph)
    y, z = random_plays(rng, graph, rounds, 4, noise)
    y += {"baseline": 0.1, "projected": 0.3 * rng.standard_normal(y.shape)}.get(kind, 0)
    unit = 1e-3 if kind == "swamps" else 1
    return y * unit * (3 if kind == "gains" else 1), z * unit


@pytest.mark.parametrize("noise", [0.0, 0.03])
@pytest.mark.parametrize("kind", ["order", "signed", "baseline", "gains", "swamps"])
def test_a_model_that_does_not_fit_is_obeyed_and_names_the_option_once(kind, noise):
    y, z = spoiled(kind, noise)
    with pytest.warns(fs.ModelWarning, match=f"(does not fit|penalty).*{kind}") as caught:
        fs.fit_graph(y, z, 1e-4, **PAPERS)
    policy = fs.SemTS(12, 4, 1e-4, **PAPERS, reward_range=(0, 1))
    with pytest.warns(fs.ModelWarning, match=kind) as again:
        for overall, own in zip(y, z, strict=True):
            policy.update(np.flatnonzero(own), own[own != 0], overall)
            policy.select()
    assert len(caught) == len(again) == 1


def test_measurement_noise_and_too_few_rounds_are_named():
    with pytest.warns(fs.ModelWarning, match="does not fit.*projected"):
        fs.fit_graph(*spoiled("projected", 0, 3000), projected=False)
    with pytest.warns(fs.ModelWarning, match="fitted with projected=True"):
        fs.fit_graph(*spoiled("projected", 0, 3000))
    with pytest.warns(fs.ModelWarning, match="too few"):
        fs.fit_graph(*spoiled(None, 0, 8), 1e-4)
    with pytest.raises(fs.InputError, match="too few"):
        fs.fit_graph(*spoiled(None, 0, 8))


@pytest.mark.parametrize("noise", [0.0, 1e-6, 0.05, 0.5])
def test_a_model_that_fits_is_quiet(noise):
    with warnings.catch_warnings():
        warnings.simplefilter("error", fs.ModelWarning)
        for seed in range(15):
            for policy in (fs.SemUCB(20, 6), fs.SemTS(20, 6, structure="dag"), fs.SemTSCD(20, 6)):
                _, y, z = World(20, seed, noise).play(policy, 250)
                assert fs.fit_graph(y, z).converged and fs.fit_graph(y[:45], z[:45]).converged
