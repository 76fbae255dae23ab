"""An option that was left unset is chosen from the feedback, and one that was set is obeyed."""

import pickle

import numpy as np
import pytest
from numba import njit

import fastsemucb as fs
from departures import PAPERS, RIGHT, Departure
from fastsemucb.compiled import update
from worlds import Clicks, World

MISFITS = [kind for kind, right in RIGHT.items() if right]
quietly = pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")


def log_of(world, rounds, s=4):
    """The arms, rewards and y of random sets."""
    arms = np.sort(world.rng.random((rounds, world.means.size)).argsort(axis=1)[:, :s], axis=1)
    return arms, *map(np.array, zip(*map(world.respond, arms), strict=True))


def dense(arms, rewards, y):
    z = np.zeros(y.shape)
    np.put_along_axis(z, arms, rewards, axis=1)
    return y, z


@pytest.mark.parametrize("refit", ["auto", "spread"])
@pytest.mark.parametrize("kind", MISFITS)
def test_a_policy_finds_the_right_model_and_says_so_once(kind, refit):
    world, policy = Departure(kind, 0), fs.SemUCB(12, 4, refit=refit)
    loss, (said,) = world.play(policy, 600)
    told = fs.SemUCB(12, 4, refit=refit, **PAPERS | RIGHT[kind])
    assert loss < 1.5 * Departure(kind, 0).play(told, 600)[0]
    np.testing.assert_allclose(policy.influence, world.influence, rtol=1e-3)
    chosen = ", ".join(f"{name}={x!r}" for name, x in sorted(RIGHT[kind].items()))
    assert ("unit" if kind == "thousandths" else f"uses {chosen}.") in said


@pytest.mark.parametrize("kind", ["another order", "a baseline"])
@pytest.mark.parametrize(
    ("build", "refit"),
    [(fs.SemUCB, "every"), (fs.SemTS, "auto"), (fs.SemKLUCB, "auto"), (fs.SemTSCD, "auto")],
)
def test_so_does_each_policy_on_the_learner_under_noise(kind, build, refit):
    world, policy = Departure(kind, 1, noise=0.05), build(12, 4, refit=refit)
    assert len(world.play(policy, 600)[1]) == 1
    np.testing.assert_allclose(policy.influence, world.influence, rtol=0.25)


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("kind", MISFITS)
def test_fit_graph_finds_the_right_model(kind, noise, recwarn):
    world = Departure(kind, 0, noise)
    fit = fs.fit_graph(*dense(*log_of(world, 1000)))
    np.testing.assert_allclose(fit.influence, world.influence, rtol=0.05 if noise else 1e-4)
    assert len(recwarn) == (kind != "thousandths")


@quietly
def test_a_penalty_that_erases_the_graph_is_lifted():
    world = Departure("the paper's", 0)
    y, z = dense(*log_of(world, 200))
    np.testing.assert_allclose(fs.fit_graph(1e-4 * y, z).adjacency, world.adjacency, atol=1e-9)


@pytest.mark.parametrize("given", [{"structure": "upper"}, {"order": range(11, -1, -1)}])
def test_an_option_that_was_set_is_obeyed(given):
    (said,) = Departure("another order", 0).play(policy := fs.SemUCB(12, 4, **given), 300)[1]
    assert "does not fit" in said and not np.tril(policy.adjacency).any()


@pytest.mark.parametrize("noise", [0, 0.1])
def test_feedback_that_fits_changes_no_choice(noise):
    for seed in range(5):
        unset, given = fs.SemUCB(20, 6), fs.SemUCB(20, 6, **PAPERS, keep_outliers=True)
        assert (
            World(20, seed, noise).play(unset, 300)[0] == World(20, seed, noise).play(given, 300)[0]
        )


def test_noise_that_comes_in_few_rounds_is_no_wrong_model(recwarn):
    for seed in range(1000, 1020):
        world, policy = Clicks(20, 6, seed), fs.SemUCB(20, 6, seed=seed)
        for _ in range(600):
            policy.update(arms := policy.select(), *world.respond(arms))
    assert not [x for x in recwarn if "refutes" in str(x.message)]


@quietly
def test_a_batch_a_loop_and_a_policy_that_is_loaded_in_each_round_agree():
    world = Departure("another order and a baseline", 0, typo=20)
    feedback, batch, live = log_of(world, 80), fs.SemUCB(12, 4), fs.SemUCB(12, 4)
    batch.update_many(*feedback)
    for one in zip(*feedback, strict=True):
        live = pickle.loads(pickle.dumps(live))
        live.update(*one)
    np.testing.assert_allclose(batch.influence, world.influence, rtol=1e-3)
    assert np.array_equal(batch.influence, live.influence) and batch.set_aside == 1


@njit
def teach(state, arms, rewards, y):
    for t in range(len(y)):
        update(state, arms[t], rewards[t], y[t])


def test_a_compiled_loop_stops_and_names_the_option():
    feedback = log_of(world := Departure("a baseline", 0), 100)
    with pytest.raises(fs.InputError, match="Build the policy with baseline=True"):
        teach(fs.SemUCB(12, 4).state, *feedback)
    teach((policy := fs.SemUCB(12, 4, baseline=True)).state, *feedback)
    np.testing.assert_allclose(policy.influence, world.influence, rtol=1e-3)


@pytest.mark.parametrize("when", [1, 60])
def test_a_compiled_loop_sets_a_typo_aside(when):
    world, policy = Departure("the paper's", 0, typo=when), fs.SemUCB(12, 4)
    with pytest.warns(fs.ModelWarning, match=f"in round {when} "):
        teach(policy.state, *log_of(world, 100))
    np.testing.assert_allclose(policy.influence, world.influence, rtol=1e-3)


@quietly
def test_a_state_taken_early_follows_a_change_of_model():
    world, policy = Departure("another order", 0), fs.SemUCB(12, 4)
    state = policy.state
    policy.update_many(*log_of(world, 50))
    teach(state, *log_of(world, 50))
    assert policy.state.learner.stats.rounds == 100
    np.testing.assert_allclose(policy.influence, world.influence, rtol=1e-3)


@pytest.mark.parametrize("when", [1, 150, 300])
def test_fit_graph_sets_a_typo_aside_wherever_it_is(when):
    world = Departure("the paper's", 0, noise=0.02, typo=when, size=10)
    y, z = dense(*log_of(world, 300))
    with pytest.warns(fs.ModelWarning, match=f"1 of 300 .* row {when - 1},"):
        fit = fs.fit_graph(y, z)
    rest = fs.fit_graph(*(np.delete(x, when - 1, axis=0) for x in (y, z)))
    assert np.array_equal(fit.adjacency, rest.adjacency)
    kept = fs.fit_graph(y, z, **PAPERS, keep_outliers=True)
    assert not np.allclose(kept.adjacency, rest.adjacency, atol=1e-3)


@quietly
@pytest.mark.parametrize("world", [{"baseline": 3}, {"outliers": 0.01}])
def test_the_simulator_keeps_the_published_method(world):
    def published(n_arms, s, seed, lam):
        return fs.SemUCB(n_arms, s, lam, seed=seed, **PAPERS, keep_outliers=True)

    ours, told = (fs.simulate(policy=x, T=500, lam=1e-4, **world) for x in ("sem-ucb", published))
    assert np.array_equal(ours.rounds.arms, told.rounds.arms)


@quietly
def test_a_copy_made_during_a_check_in_pieces_chooses_the_same():
    def sets(is_copied):
        world, policy, chosen = Departure("another order", 0), fs.SemUCB(12, 4, refit="spread"), []
        for _ in range(120):
            policy = pickle.loads(pickle.dumps(policy)) if is_copied else policy
            chosen.append((arms := policy.select()).tolist())
            policy.update(arms, *world.respond(arms))
        return chosen, policy.adjacency.tolist()

    assert sets(True) == sets(False)


@quietly
@pytest.mark.parametrize("change", [126, 200])
def test_a_restart_during_a_check_in_pieces(change):
    world, policy = World(12, 0, density=0.3), fs.SemTSCD(12, 4, refit="spread")
    world.play(policy, change)
    world.set_graph(World(12, 50, density=0.3).adjacency)
    world.play(policy, 300)
    np.testing.assert_allclose(policy.adjacency, world.adjacency, atol=0.01)


@quietly
@pytest.mark.parametrize("kind", ["a quiet hub", "measurement noise"])
def test_edges_too_faint_to_keep_hide_no_best_arm(kind):
    """Arm 19 is the best by its 15 edges, and each of them is lost in the noise of one play."""
    graph, played = np.zeros((20, 20)), []
    graph[:15, 19] = 0.15 if kind == "a quiet hub" else 0.4
    for seed in range(8):
        world, policy = World(20, seed), fs.SemTS(20, 4, seed=seed)
        world.set_graph(graph)
        world.means[19] = 0.5
        for _ in range(600):
            rewards, y = world.respond(arms := policy.select())
            noise = 0.5 * world.rng.standard_normal(20)
            noise *= np.repeat([1, 0.02], [15, 5]) if kind == "a quiet hub" else 0.3
            policy.update(arms, rewards, y + noise)
        played.append(policy.counts[19] > 300)
    assert sum(played) >= 6


@quietly
def test_a_policy_saved_before_any_y_still_checks_its_model():
    world, policy = Departure("another order", 0), fs.SemUCB(12, 4, gaps=True)
    policy.update([0], [0.5], None)
    world.play(policy := pickle.loads(pickle.dumps(policy)), 100)
    np.testing.assert_allclose(policy.influence, world.influence, rtol=1e-3)
