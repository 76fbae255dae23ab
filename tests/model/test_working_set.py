"""The working set against the SciPy reference and the shared factor, at sizes that both can do."""

import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import fastsemucb as fs
import reference
from departures import AS_GIVEN
from fastsemucb._model import graphs, models, solving
from fastsemucb_kernels.learning.learner import Learner
from worlds import World, random_graph, random_plays

seeds = st.integers(0, 2**32)


def working_set(n, **options) -> Learner:
    learner = solving.new_learner(models.check_model(n, None, **options)._replace(sparse=True))
    learner.working_set.takes_noise = True
    return learner


def fitted(y, z, **options):
    learner = solving.teach(working_set(y.shape[1], **options), y, z)
    assert not solving.is_too_dense(learner) and not learner.unconverged
    return learner


def graph_of(rng, n, structure, degree=2):
    if structure == "cyclic":
        graph = rng.uniform(0.4, 0.7, (n, n)) * (rng.random((n, n)) < degree / n) * (1 - np.eye(n))
        return graph / np.maximum(np.count_nonzero(graph, axis=1), 1)[:, None]
    graph, order = random_graph(rng, n, 2 * degree / n), rng.permutation(n)
    return graph[order][:, order] if structure == "dag" else graph


def one_by_one(rng, graph, gains=1.0):
    """y and z of an initialization matrix, in which each round brings one new arm."""
    n = len(graph)
    z = rng.uniform(0.1, 1, (n, n)) * (np.tril(rng.random((n, n)) < 3 / n) | np.eye(n, dtype=bool))
    return (z * gains) @ reference.total_effects(graph).T, z


@settings(max_examples=60)
@given(seeds, st.integers(20, 70), st.sampled_from(["upper", "dag", "cyclic"]), st.booleans())
def test_exact_rounds_give_the_reference_graph(seed, n, structure, is_initialization):
    rng = np.random.default_rng(seed)
    graph = graph_of(rng, n, structure)
    y, z = one_by_one(rng, graph) if is_initialization else random_plays(rng, graph, 8 * n, 4)
    learner = fitted(y, z, structure=structure)
    expected = reference.fit(y, z, 0.0, structure="upper" if structure == "upper" else "cyclic")
    np.testing.assert_allclose(graphs.dense(learner.graph), expected, rtol=0, atol=1e-9)
    np.testing.assert_allclose(learner.graph.influence, reference.influence(graph), rtol=1e-9)
    np.testing.assert_array_equal(graphs.dense(learner.graph) != 0, graph != 0)
    assert learner.stats.exact and not solving.is_refuted(learner)


@settings(max_examples=25)
@given(seeds, st.integers(30, 60), st.sampled_from([1e-6, 0.1]), st.sampled_from([1500, 9000]))
def test_noisy_rounds_give_least_squares_on_the_true_edges(seed, n, noise, rounds):
    """The longer run folds its buffer twice."""
    rng = np.random.default_rng(seed)
    graph = graph_of(rng, n, "upper")
    y, z = random_plays(rng, graph, rounds, 4, noise)
    found = graphs.dense(fitted(y, z).graph)
    assert (found > 0)[graph > 0].all() and np.count_nonzero(found) <= np.count_nonzero(graph) + 3
    # A false edge that shows only after a fold costs its row the rounds before.
    rows = ((found != 0) == (graph != 0)).all(axis=1)
    expected = reference.fit_model(y, z, 0.0, graph != 0)[0]
    np.testing.assert_allclose(
        found[rows], expected[rows], rtol=0, atol=1e-9 if rounds < 4000 else 0.02
    )
    assert np.median(abs(found - expected)[graph != 0]) < 1e-9


@settings(max_examples=20)
@given(seeds, st.sampled_from(["upper", "cyclic"]))
def test_gains_and_negative_edges_are_found(seed, structure):
    rng = np.random.default_rng(seed)
    graph = graph_of(rng, 40, structure) * rng.choice([-1, 1], (40, 40))
    gains = rng.uniform(0.5, 2, 40)
    learner = fitted(*one_by_one(rng, graph, gains), structure=structure, gains=True, signed=True)
    np.testing.assert_allclose(graphs.dense(learner.graph), graph, atol=1e-9)
    np.testing.assert_allclose(learner.graph.influence, gains * reference.influence(graph))


@pytest.mark.parametrize("fault", ["some arms", "three digits", "single precision"])
def test_noise_beside_exact_rows_is_not_fitted(fault):
    rng = np.random.default_rng(0)
    graph = graph_of(rng, 300, "upper")
    y, z = random_plays(rng, graph, 1500, 3, 0.1 * (np.arange(300) % 2) * (fault == "some arms"))
    y = {"three digits": y.round(3), "single precision": y.astype("f4").astype(float)}.get(fault, y)
    learner = fitted(y, z)
    np.testing.assert_array_equal(graphs.dense(learner.graph) > 0.05, graph > 0)
    assert not solving.is_refuted(learner)


def test_a_hub_gets_all_its_faint_parents():
    rng = np.random.default_rng(0)
    graph = graph_of(rng, 400, "cyclic", 1)
    graph[0, 1:] = (rng.random(399) < 0.4) * 1e-5
    found = graphs.dense(fitted(*one_by_one(rng, graph), structure="cyclic").graph)
    np.testing.assert_allclose(found, graph, rtol=1e-6, atol=0)


def test_a_lone_hub_refutes_nothing():
    graph = np.zeros((600, 600))
    graph[0, 1:300] = 0.5
    learner = fitted(*one_by_one(np.random.default_rng(0), graph))
    assert learner.graph.sizes[0] == 299 and learner.stats.exact and not solving.is_refuted(learner)


def test_a_parent_that_shows_after_a_fold_is_found():
    rng = np.random.default_rng(0)
    graph = graph_of(rng, 30, "upper")
    graph[0, 29] = 0.03
    y, z = random_plays(rng, graph, 18_000, 3, 0.1)
    # Its own noise hardly shows so faint an edge, and its plays come late.
    plays = np.where(np.arange(18_000) < 9000, 0.0, 3.0) - z[:, 29]
    y, z[:, 29] = y + np.outer(plays, reference.total_effects(graph)[:, 29]), z[:, 29] + plays
    assert graphs.dense(fitted(y, z).graph)[0, 29] == pytest.approx(0.03, abs=0.002)


def test_edges_that_no_buffer_shows_are_found_in_time():
    """An edge has a t of 1.6 in one buffer, and needs 4."""
    rng = np.random.default_rng(0)
    graph = 0.025 * (graph_of(rng, 50, "upper") > 0)
    y, z = random_plays(rng, graph, 150_000, 1, 1.0)
    found = graphs.dense(fitted(y, z).graph)
    assert np.mean(found[graph > 0] > 0) > 0.95 and np.count_nonzero(found[graph == 0]) <= 2
    assert found[found * graph > 0].mean() == pytest.approx(0.025, rel=0.05)


def test_an_unstable_graph_is_damped_as_the_shared_factor_damps_it():
    rng = np.random.default_rng(0)
    graph = 2.5 * graph_of(rng, 30, "cyclic", 3)
    y, z = random_plays(rng, graph, 200, 4)
    learner = fitted(y, z, structure="cyclic")
    assert learner.damping == pytest.approx(0.99 / abs(np.linalg.eigvals(graph)).max(), rel=1e-3)
    expected = reference.influence(learner.damping * graph)
    np.testing.assert_allclose(learner.graph.influence, expected, rtol=1e-9)


@pytest.fixture
def wide(few_are_many):
    few_are_many(20)


@pytest.mark.usefixtures("wide")
class TestBeyondTheDenseLimit:
    @pytest.mark.parametrize("noise", [0.0, 0.1])
    @pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.coo_matrix])
    def test_fit_graph_takes_sparse_rounds(self, noise, form):
        rng = np.random.default_rng(0)
        graph = graph_of(rng, 60, "upper")
        y, z = random_plays(rng, graph, 2000, 3, noise)
        fit = fs.fit_graph(form(y), form(z))
        np.testing.assert_allclose(fit.sparse_adjacency.toarray(), graph, atol=1e-9 + noise)
        np.testing.assert_array_equal(fit.adjacency, fit.sparse_adjacency.toarray())
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit)).adjacency, fit.adjacency)

    @pytest.mark.parametrize(
        ("structure", "sign", "level", "words"),
        [
            ("dag", 1, 0, "structure='dag'"),
            ("cyclic", 1, 0, "structure='cyclic'"),
            ("upper", -1, 0, "signed=True"),
            ("upper", 1, 3, "baseline=True"),
        ],
    )
    @pytest.mark.filterwarnings("ignore:.*set aside")
    def test_unset_options_are_chosen(self, structure, sign, level, words):
        world = World(60, 0)
        world.set_graph(sign * graph_of(world.rng, 60, structure))
        y, z = random_plays(world.rng, world.adjacency, 400, 3)
        with pytest.warns(fs.ModelWarning, match=f"with {words}\\.$"):
            fit = fs.fit_graph(sparse.csr_array(y + level), z)
        np.testing.assert_allclose(fit.adjacency, world.adjacency, atol=1e-3 if level else 1e-9)
        if not level:
            policy = fs.SemUCB(60, 3)
            with pytest.warns(fs.ModelWarning, match=f"uses {words}\\.$"):
                world.play(policy, 200)
            np.testing.assert_allclose(policy.adjacency, world.adjacency, atol=1e-9)

    def test_a_model_that_is_given_and_wrong_warns_once(self):
        world, policy = World(60, 0), fs.SemUCB(60, 3, **AS_GIVEN, structure="upper")
        world.set_graph(graph_of(world.rng, 60, "dag"))
        with pytest.warns(fs.ModelWarning, match="does not fit") as said:
            world.play(policy, 600)
        assert len(said) == 1

    @pytest.mark.parametrize("noise", [0.0, 0.05])
    def test_a_dense_graph_goes_to_the_shared_factor(self, noise):
        world, policy = World(60, 0, noise, density=0.3 if noise else 0.9), fs.SemUCB(60, 3)
        world.set_graph(world.adjacency / (1 if noise else 10))
        assert policy.state.learner.sparse
        world.play(policy, 3000 if noise else 200)
        assert not policy.state.learner.sparse
        # The shared factor's λ shrinks the edges of an arm whose few rewards were small.
        assert np.quantile(abs(policy.influence / world.effects.sum(0) - 1), 0.8) < 1e-3 + noise
        twin = pickle.loads(pickle.dumps(policy))
        assert (
            World(60, 0, noise, 0.6).play(twin, 20)[0]
            == World(60, 0, noise, 0.6).play(policy, 20)[0]
        )

    def test_the_shared_factor_finds_an_order_under_noise(self):
        world, policy = World(60, 0, 0.1), fs.SemUCB(60, 3, structure="dag")
        world.set_graph(graph_of(world.rng, 60, "dag"))
        world.play(policy, 61)
        assert not policy.state.learner.sparse

    def test_an_arm_that_noise_does_not_reach_is_played_until_its_edge_shows(self):
        """The best arm's one edge is lost in its effect's noise for some dozens of plays."""
        world = World(60, 0, 0.5 * (np.arange(60) < 59))
        graph = np.zeros((60, 60))
        graph[:20, 20], graph[20, 59] = 0.5, 0.6
        world.set_graph(graph)
        world.means[:], world.means[20], world.means[59] = 0.5, 0.3, 0.9
        sets = world.play(fs.SemKLUCB(60, 1, structure="upper", keep_outliers=True), 1500)[0]
        assert sets[-500:].count([59]) > 450

    def test_rounded_feedback_is_not_set_aside(self):
        world, policy = World(60, 0, density=0.05), fs.SemUCB(60, 3)
        for _ in range(600):
            rewards, y = world.respond(arms := policy.select())
            policy.update(arms, rewards, y.round(4))
        assert policy.set_aside == 0
        np.testing.assert_allclose(policy.influence, world.effects.sum(0), rtol=0.02)

    def test_arms_that_do_not_contend_are_still_drawn(self):
        world, policy, played = World(60, 0, density=0.05), fs.SemTS(60, 1), set()
        world.play(policy, 100)
        scores = []
        for _ in range(20):
            scores.append(policy.scores()[:5])
            arms = policy.select(range(5))
            policy.update(arms, *world.respond(arms))
            played.add(arms[0])
        assert policy.state.sampler.count < 55 and len(played) < 5
        assert all(len(set(column)) > 5 for column in np.transpose(scores))

    def test_rows_beyond_the_stored_graph_are_refused(self, tmp_path):
        policy = fs.SemUCB(60, 3)
        World(60, 0, density=0.05).play(policy, 100)
        policy.state.learner.working_set.rooms[:] = 1000
        policy.save(tmp_path / "policy.h5")
        with pytest.raises(fs.InputError, match="damaged"):
            fs.Policy.load(tmp_path / "policy.h5")

    @pytest.mark.parametrize("noise", [0.0, 0.1])
    def test_a_typo_is_set_aside(self, noise):
        world, policy = World(60, 0, noise, density=0.05), fs.SemUCB(60, 3)
        world.play(policy, 1500)
        rewards, y = world.respond(arms := policy.select())
        y[7] += 50
        with pytest.warns(fs.ModelWarning, match="arm 7 in round 1501"):
            policy.update(arms, rewards, y)
        world.play(policy, 500)
        assert policy.set_aside == 1
        np.testing.assert_allclose(policy.adjacency, world.adjacency, atol=1e-9 + noise)

    @pytest.mark.parametrize("kind", [fs.SemUCB, fs.SemKLUCB, fs.SemTS, fs.SemTSCD])
    def test_a_sparse_y_is_its_dense_form(self, kind):
        world, ours, theirs = World(60, 0, density=0.05), kind(60, 3), kind(60, 3)
        for _ in range(200):
            np.testing.assert_array_equal(arms := ours.select(), theirs.select())
            rewards, y = world.respond(arms)
            ours.update(arms, rewards, sparse.coo_array(y))
            theirs.update(arms, rewards, y)
        np.testing.assert_allclose(ours.sparse_adjacency.toarray(), world.adjacency, atol=1e-12)
        for y in (sparse.coo_array(np.full(60, np.inf)), sparse.coo_array(np.ones(59))):
            with pytest.raises(fs.InputError, match="y"):
                ours.update(arms, rewards, y)
        assert ours.rounds == 200

    @pytest.mark.parametrize("rounds", [40, 300, 5000])
    @pytest.mark.parametrize("noise", [0.0, 0.1])
    @pytest.mark.parametrize("kind", [fs.SemUCB, fs.SemKLUCB, fs.SemTS])
    def test_a_saved_policy_goes_on(self, kind, noise, rounds, tmp_path):
        policy = kind(60, 3)
        World(60, 0, noise, 0.05).play(policy, rounds)
        policy.save(tmp_path / "policy.h5")
        loaded, twin = fs.Policy.load(tmp_path / "policy.h5"), object.__new__(kind)
        twin.__setstate__(policy.__getstate__() | {"layout": "another", "state": {}})
        with warnings.catch_warnings(action="error"):
            np.testing.assert_allclose(
                twin.adjacency, policy.adjacency, atol=1e-9 + noise * (rounds < 1000) * 10
            )
        np.testing.assert_array_equal(twin.counts, policy.counts)
        sets = [World(60, 0, noise, 0.05).play(x, 100)[0] for x in (policy, loaded)]
        assert sets[0] == sets[1]
