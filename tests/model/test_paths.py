"""Each faster path of the learner against the SciPy reference, on both sides of its threshold."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastsemucb as fs
import reference
from departures import AS_GIVEN
from fastsemucb._model import equivalents, graphs, models, solving
from fastsemucb_kernels.learning import paths
from fastsemucb_kernels.learning.steps import take_rounds
from fastsemucb_kernels.runtime.threads import one_thread
from worlds import World, random_graph, random_plays

pytestmark = pytest.mark.filterwarnings(
    "ignore::fastsemucb.ModelWarning", "ignore::fastsemucb.StabilityWarning"
)
seeds = st.integers(0, 2**32)


def teach(policy, y, z):
    for overall, own in zip(y, z, strict=True):
        policy.select()
        policy.update(np.flatnonzero(own), own[own != 0], overall)
    return policy


@pytest.mark.parametrize("n", [5, 48])
@settings(max_examples=12)
@given(seeds, st.sampled_from([0, 1e-9, 0.1]), st.integers(0, 1500), st.booleans())
def test_the_statistics_keep_every_sum_of_products(n, seed, noise, quiet, baseline):
    """The first `quiet` rounds have no noise, so one learner takes both ways."""
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, n, 3 / n)
    parts = random_plays(rng, graph, quiet, 3), random_plays(rng, graph, 1500 - quiet, 3, noise)
    y, z = map(np.vstack, zip(*parts, strict=True))
    policy = teach(fs.SemUCB(n, 3, **AS_GIVEN | {"structure": "dag", "baseline": baseline}), y, z)
    rows = equivalents.extract(policy.state.learner)
    ones = np.ones((1500, int(baseline)))
    found, real = np.hstack([rows["y"], rows["z"]]), np.hstack([y, ones, z, ones])
    lengths = np.linalg.norm(real, axis=0)
    error = (found.T @ found - real.T @ real) / np.outer(lengths, lengths)
    assert np.abs(error).max() < 1e-11


@settings(max_examples=8)
@given(seeds, st.sampled_from([1e-4, 1.0]), st.sampled_from([1e-5, 0.05, 3.0]))
def test_noisy_rounds_give_the_reference_graph(seed, lam, noise):
    policy = fs.SemUCB(48, 4, lam)
    _, y, z = World(48, seed, noise).play(policy, 1200)
    np.testing.assert_allclose(policy.adjacency, reference.fit(y, z, lam), rtol=0, atol=1e-9)


@settings(max_examples=3)
@given(seeds, st.sampled_from([1e-4, 0.5]), st.sampled_from([0.05, 0.0]))
def test_many_arms_give_the_reference_graph(seed, lam, noise):
    policy = fs.SemUCB(320, 6, lam)
    _, y, z = World(320, seed, noise, density=0.02).play(policy, 900)
    np.testing.assert_allclose(policy.adjacency, reference.fit(y, z, lam), rtol=0, atol=1e-10)


@pytest.mark.parametrize("room", [0, paths.KEPT_BYTES], ids=["rows built anew", "rows kept"])
@settings(max_examples=12)
@given(seeds, st.integers(3, 40), st.sampled_from([1e-4, 0.1]), st.sampled_from([0, 1e-6, 0.05]))
def test_the_bound_spares_no_solve_that_the_reference_needs(room, seed, n, lam, noise):
    s = 1 + seed % min(n - 1, 6)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paths, "KEPT_BYTES", room)
        policy = fs.SemUCB(n, s, lam, "every")
    assert bool(policy.state.learner.kept.members.size) == bool(room)
    sets, y, z = World(n, seed, noise).play(policy, n + 300)
    for t in range(n + seed % 7, len(y), 7):
        estimate = reference.fit(y[:t], z[:t], lam)
        index = reference.ucb_index(estimate, z[:t].sum(0), (z[:t] > 0).sum(0), t, s)
        assert index[sets[t]].sum() == pytest.approx(np.sort(index)[-s:].sum(), rel=1e-10)


@settings(max_examples=60)
@given(
    seeds,
    st.sampled_from(["upper", "cyclic", "dag"]),
    st.booleans(),
    st.sampled_from(["even", "tiny", "some arms", "shared", "changes"]),
)
def test_a_policy_ends_with_the_graph_of_a_batch(seed, structure, baseline, kind):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, 10, 0.4)
    noise = {"tiny": 1e-7, "some arms": 0.1 * (np.arange(10) % 2), "shared": 0}.get(kind, 0.1)
    y, z = random_plays(rng, graph, 1500, 3, noise)
    if kind == "shared":
        y += 0.1 * rng.standard_normal((1500, 1)) * reference.total_effects(graph).sum(axis=1)
    if kind == "changes":
        y[1000:] = 1e3 * z[1000:] @ reference.total_effects(random_graph(rng, 10)).T + y[1000:]
    options = AS_GIVEN | {"structure": structure, "baseline": baseline}
    policy = teach(fs.SemUCB(10, 3, 1e-4, **options), y[:990] + baseline, z[:990])
    found = teach(policy, y[990:] + baseline, z[990:]).adjacency
    if structure == "dag" and kind != "even":
        # Where some equations hold exactly, several orders tie, and rounding picks one.
        options |= {"order": policy._solved().graph.order, "structure": "upper"}
    expected = fs.fit_graph(y + baseline, z, 1e-4, **options).adjacency
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_noisy_rounds_at_200_arms_stay_accurate():
    policy = fs.SemUCB(200, 6, 1e-4)
    _, y, z = World(200, 1, 0.05).play(policy, 6000)
    np.testing.assert_allclose(policy.adjacency, reference.fit(y, z, 1e-4), rtol=0, atol=1e-6)
    twin = pickle.loads(pickle.dumps(policy))
    assert World(200, 1, 0.05).play(twin, 300)[0] == World(200, 1, 0.05).play(policy, 300)[0]


def test_a_solve_gives_the_same_bits_on_any_number_of_threads():
    options = {"N": 320, "T": 700, "measurement_noise": 0.05}
    with one_thread():
        alone = fs.simulate(**options).estimate
    np.testing.assert_array_equal(fs.simulate(**options).estimate, alone)


def test_a_solve_drops_a_parent_that_a_new_order_puts_later():
    n, rng = 60, np.random.default_rng(0)
    y, z = random_plays(rng, random_graph(rng, n, 2 / n), 2 * n + 40, n // 5, 0.1)
    learner = solving.new_learner(models.check_model(n, 1e-4, structure="dag"))
    for part in (slice(40), slice(40, None)):
        take_rounds(learner, y[part], z[part], np.zeros(n, np.int64), np.zeros(n))
        solving.Solver(learner)()
    found, position = graphs.dense(learner.graph), learner.problem.position
    assert not found[position >= position[:, None]].any()
    np.testing.assert_allclose(
        found, fs.fit_graph(y, z, 1e-4, structure="dag").adjacency, atol=1e-9
    )
