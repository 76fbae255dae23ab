import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastsemucb as fs
import reference
from departures import AS_GIVEN
from fastsemucb._counts.covid import read_covid
from fastsemucb_kernels.runtime.threads import one_thread
from worlds import random_graph, random_plays

pytestmark = pytest.mark.filterwarnings("ignore::fastsemucb.StabilityWarning")

seeds = st.integers(0, 2**32)
lams = st.sampled_from([0.0, 1e-4, 0.05, 3.0])
penalties = st.sampled_from(["l1", "dtv"])
structures = st.sampled_from(["upper", "cyclic"])


def streamed(y, z, lam, penalty, structure, refit, **options):
    """Â of a policy that solves between its updates."""
    bounds = {"reward_range": (-np.inf, np.inf), "radius_scale": 1, **options}
    policy = fs.SemUCB(y.shape[1], 1, lam, refit, penalty=penalty, structure=structure, **bounds)
    for overall, own in zip(y, z, strict=True):
        policy.update(np.flatnonzero(own), own[own != 0], overall)
        policy.select()
    return policy.adjacency


@given(seeds, st.integers(1, 24), lams, penalties, structures, st.sampled_from([0.0, 0.1]))
@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
def test_weights_match_the_reference(seed, n, lam, penalty, structure, noise):
    rng = np.random.default_rng(seed)
    y, z = random_plays(rng, random_graph(rng, n, 0.3), 12 * n, max(1, n // 2), noise)
    fit = fs.fit_graph(y, z, lam, penalty, structure)
    assert fit.converged and fit.optimality < 1e-12
    expected = reference.fit(y, z, lam, penalty, structure)
    np.testing.assert_allclose(fit.adjacency, expected, rtol=0, atol=1e-9)


@st.composite
def degenerate_feedback(draw):
    """Few rounds, small whole numbers, and columns that are zero, repeated or sums of others."""
    rng = np.random.default_rng(draw(seeds))
    n, rounds = draw(st.integers(2, 6)), draw(st.integers(1, 12))
    low = draw(st.sampled_from([0, -2]))
    y = rng.integers(low, 4, (rounds, n)) * draw(st.sampled_from([1.0, 0.1]))
    for _ in range(draw(st.integers(0, 3))):
        a, b, c = rng.integers(n, size=3)
        y[:, a] = y[:, b] * draw(st.sampled_from([0, 1, 2, 0.3])) + y[:, c] * rng.integers(2)
    return y, rng.integers(0, 2, (rounds, n)) * rng.random((rounds, n))


@given(
    degenerate_feedback(), lams, penalties, structures, st.sampled_from(["batch", "auto", "every"])
)
@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
def test_objective_matches_on_rank_deficient_data(data, lam, penalty, structure, how):
    y, z = data
    if how == "batch":
        found = fs.fit_graph(y, z, lam, penalty, structure, **AS_GIVEN).adjacency
    else:
        found = streamed(y, z, lam, penalty, structure, how, **AS_GIVEN)
    assert found.min() >= 0 and not np.diag(found).any()
    assert structure == "cyclic" or not np.tril(found).any()
    best = reference.fit_any_rank(y, z, lam, penalty, structure)
    ours, theirs = (reference.objective(a, y, z, lam, penalty) for a in (found, best))
    assert ours == pytest.approx(theirs, abs=1e-10 * ((y - z) ** 2).sum() + 1e-30)


@given(
    seeds,
    lams,
    penalties,
    structures,
    st.sampled_from(["auto", "every"]),
    st.sampled_from([0, 1e-9, 0.1]),
)
@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
def test_streaming_equals_batch(seed, lam, penalty, structure, refit, noise):
    rng = np.random.default_rng(seed)
    y, z = random_plays(rng, random_graph(rng, 9, 0.4), 300, 3, noise)
    found = streamed(y, z, lam, penalty, structure, refit)
    np.testing.assert_allclose(
        found, fs.fit_graph(y, z, lam, penalty, structure).adjacency, rtol=0, atol=1e-11
    )
    np.testing.assert_allclose(
        found, reference.fit(y, z, lam, penalty, structure), rtol=0, atol=1e-11
    )


@given(seeds, st.integers(-30, 30), penalties)
def test_units_do_not_matter(seed, exponent, penalty):
    rng = np.random.default_rng(seed)
    y, z = random_plays(rng, random_graph(rng, 12, 0.3), 60, 4, 0.05)
    unit = 10.0**exponent
    scaled = fs.fit_graph(y * unit, z * unit, 0.01 * unit ** (2 if penalty == "l1" else 1), penalty)
    np.testing.assert_allclose(
        scaled.adjacency, fs.fit_graph(y, z, 0.01, penalty).adjacency, atol=1e-11
    )


def test_explained_rounds_skip_the_factor_and_noisy_ones_do_not():
    waiting = {}
    for noise in (0.0, 1e-9):
        rng, policy = np.random.default_rng(0), fs.SemUCB(30, 4)
        for y, z in zip(*random_plays(rng, random_graph(rng, 30), 2000, 4, noise), strict=True):
            policy.update(np.flatnonzero(z), z[z != 0], y)
        waiting[noise] = np.trace(policy.state.learner.stats.shortcut.explained[:, 30:])
    assert waiting[0.0] > 0.8 * 2000 * 4 * 0.37
    assert waiting[1e-9] == 0


@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_ill_conditioned_data_at_200_arms_on_any_number_of_threads(noise):
    rng = np.random.default_rng(1)
    y, z = random_plays(rng, random_graph(rng, 200), 1500, 6, noise)
    assert np.linalg.cond(y) > 1e7
    fit, selected = fs.fit_graph(y, z, 1e-4), fs.fit_graph(y, z)
    np.testing.assert_allclose(fit.adjacency, reference.fit(y, z, 1e-4), rtol=0, atol=1e-6)
    with one_thread():
        assert np.array_equal(fs.fit_graph(y, z, 1e-4).adjacency, fit.adjacency)
        assert np.array_equal(fs.fit_graph(y, z).adjacency, selected.adjacency)


@pytest.mark.parametrize("lam", [0.0, 1e-4, 10.0, 1000.0])
@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
def test_italian_counts_match_the_reference(italy, lam):
    counts = read_covid(italy / "dpc-covid19-ita-regioni.csv")
    y = counts.clip(lower=0).rolling(7).mean()["2020-08-11":"2020-10-15"].to_numpy()
    rng = np.random.default_rng(0)
    z = y * rng.random(y.shape) * (rng.random(y.shape).argsort(axis=1) < 6)
    fit = fs.fit_graph(y, z, lam, "dtv", "cyclic", **AS_GIVEN)
    assert fit.converged and y.shape == (66, 21)
    np.testing.assert_allclose(fit.adjacency, reference.fit(y, z, lam, "dtv", "cyclic"), atol=1e-8)


@pytest.mark.parametrize(("lam", "rounds"), [(1e-4, 40), (None, 22)])
def test_a_solve_that_stops_early_says_so(lam, rounds):
    rng = np.random.default_rng(0)
    y, z = random_plays(rng, random_graph(rng, 20), rounds, 6, 0.3)
    with pytest.warns(fs.ConvergenceWarning):
        fit = fs.fit_graph(y, z, lam, max_iter=0)
    assert not fit.converged and fit.optimality > 1e-6


def test_cycles_are_inverted_and_an_unstable_graph_is_reported():
    loop, z = np.array([[0, 0.5], [0.8, 0]]), np.eye(2)
    fit = fs.fit_graph(reference.total_effects(loop).T, z, 0, structure="cyclic")
    assert fit.stable
    np.testing.assert_allclose(fit.influence, [3.0, 2.5])
    np.testing.assert_allclose(fit.total_effects, reference.total_effects(loop))
    with pytest.warns(fs.StabilityWarning, match="spectral radius 2,"):
        fit = fs.fit_graph(reference.total_effects(2 * np.eye(2)[::-1]).T, z, 0, structure="cyclic")
    assert not fit.stable
    np.testing.assert_allclose(fit.influence, [100, 100], rtol=1e-6)
    np.testing.assert_allclose(fit.total_effects.sum(axis=0), fit.influence)


def test_any_array_layout_and_a_given_order():
    rng = np.random.default_rng(0)
    adjacency = random_graph(rng, 8, 0.4)
    y, z = random_plays(rng, adjacency, 50, 3)
    y.flags.writeable = False
    np.testing.assert_allclose(
        fs.fit_graph(y, np.asfortranarray(z), 0).adjacency, adjacency, atol=1e-12
    )
    flipped = fs.fit_graph(y[:, ::-1], z[:, ::-1].tolist(), 0, order=range(8))
    np.testing.assert_allclose(flipped.adjacency[::-1, ::-1], adjacency, atol=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": [[1.0, np.nan]]}, r"y\[0, 1\] is nan"),
        ({"z": [[np.inf, 0.0]]}, r"z\[0, 0\] is inf"),
        ({"y": [1.0, 2.0]}, "2 dimension"),
        ({"y": [[1.0, 2.0, 3.0]]}, "share one shape"),
        ({"y": [["a", "b"]]}, "real numbers"),
        ({"y": [[1j, 0]]}, "real numbers"),
        ({"lam": -1}, "lam must be"),
        ({"lam": 10**400}, "lam must be"),
        ({"lam": np.nan}, "lam must be"),
        ({"penalty": "l2"}, "l1, dtv"),
        ({"order": [0]}, "all 2 arms"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(fs.InputError, match=message):
        fs.fit_graph(**{"y": [[1.0, 2.0]], "z": [[1.0, 0.0]], **change})
