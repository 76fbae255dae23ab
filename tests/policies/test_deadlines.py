"""Live loops: solves in shares, and warnings that must and must not come."""

import pickle
import warnings

import numpy as np
import pytest

import fastsemucb as fs
from worlds import World


def play(policy, rounds, noise=0.0, spoil=lambda t, rewards, y: None):
    """Returns the rounds in which a solve ended."""
    world, rng, ended = World(len(policy.influence), 3), np.random.default_rng(0), []
    for t in range(1, rounds + 1):
        before = policy.solves
        arms = policy.select()
        rewards, y = (np.array(x) for x in world.respond(arms))
        y += world.effects @ rng.normal(0, noise, len(y))
        spoil(t, rewards, y)
        policy.update(arms, rewards, y)
        ended += [t] * (policy.solves > before)
    return ended


@pytest.mark.parametrize("kind", [fs.SemUCB, fs.SemTS])
@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("trickle", [0, 1e-6])
def test_zeros_before_a_launch_are_no_wrong_model(kind, noise, trickle):
    def silence(t, rewards, y):
        rewards *= t > 60
        y[:] = y if t > 60 else trickle * np.sin(t * np.arange(20))

    for seed in range(5):
        policy = kind(20, 6, seed=seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            play(policy, 500, noise, silence)
        assert not caught


@pytest.mark.parametrize("refit", ["auto", "every", "spread"])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_late_typo_is_named(refit, noise):
    def typo(t, rewards, y):
        y[7] = 1e9 if t == 1000 else y[7]

    with pytest.warns(fs.ModelWarning, match="The y of arm 7 in round 1000 "):
        play(fs.SemUCB(20, 6, refit=refit), 1400, noise, typo)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_an_early_typo_is_named_and_hides_no_later_ones(noise):
    def typos(t, rewards, y):
        y[{15: [3], 1000: [7, 9]}.get(t, [])] = 1e9

    with pytest.warns(fs.ModelWarning, match="arm 3 in round 15 |arm 9 in round 1000 ") as caught:
        play(policy := fs.SemUCB(20, 6), 1400, noise, typos)
    assert len(caught) == policy.set_aside == 2
    np.testing.assert_allclose(policy.adjacency, World(20, 3).adjacency, atol=0.1)


@pytest.mark.parametrize("structure", ["upper", "dag"])
def test_the_first_solve_is_shared_out(structure):
    whole, spread = (
        play(fs.SemUCB(40, 6, refit=x, structure=structure), 120)[0] for x in ("auto", "spread")
    )
    assert whole == 41
    assert spread >= whole + 5


def test_policies_that_start_together_part():
    last = {play(fs.SemUCB(20, 6, refit="spread", seed=k), 1500)[-1] for k in range(6)}
    assert len(last) >= 5


def test_sem_bayes_learns_as_well_under_a_deadline():
    options = {"N": 30, "noise": 0.05, "T": 3000, "policy": "sem-bayes"}
    auto, spread = (
        np.mean([fs.simulate(refit=x, seed=k, **options).regret for k in range(12)])
        for x in ("auto", "spread")
    )
    assert spread != auto
    assert spread < 1.5 * auto


def test_a_silent_start_puts_no_solve_off():
    def silence(t, rewards, y):
        rewards *= t > 75
        y *= t > 75

    assert sum(t > 150 for t in play(fs.SemBayes(64, 4), 700, 0.1, silence)) >= 2


@pytest.mark.parametrize("when", [1, 5, 400])
def test_a_typo_is_named_among_values_of_one_size(when):
    def typo(t, rewards, y):
        y += 50
        y[4] = 1e9 if t == when else y[4]

    with pytest.warns(fs.ModelWarning) as caught:
        play(fs.SemUCB(10, 3, baseline=True), 600, 0.05, typo)
    assert any(f"The y of arm 4 in round {when} " in str(x.message) for x in caught)


def warnings_of_a_typo(reload=False, gaps=False):
    policy, world = fs.SemUCB(10, 3, gaps=gaps), World(10, 3)
    with pytest.warns(fs.ModelWarning) as caught:
        for t in range(1, 71):
            policy = pickle.loads(pickle.dumps(policy)) if reload else policy
            arms = policy.select()
            rewards, y = world.respond(arms)
            y[4] = 1e9 if t == 60 else y[4]
            policy.update(arms, rewards, None if gaps and t % 20 == 15 else y)
    return " ".join(str(x.message) for x in caught)


def test_a_policy_that_is_loaded_in_each_round_names_a_typo():
    assert "The y of arm 4 in round 60 " in warnings_of_a_typo(reload=True)


def test_rounds_without_a_y_count_towards_the_number_of_a_typo():
    assert "The y of arm 4 in round 60 " in warnings_of_a_typo(gaps=True)


def test_a_change_of_units_is_no_typo():
    def small_at_first(t, rewards, y):
        rewards *= 1e-4 if t < 40 else 1
        y *= 1e-4 if t < 40 else 1

    with pytest.warns(fs.ModelWarning, match="as their unit") as caught:
        play(policy := fs.SemUCB(10, 3), 140, spoil=small_at_first)
    assert len(caught) == 1 and policy.set_aside == 0
    np.testing.assert_allclose(policy.adjacency, World(10, 3).adjacency, atol=1e-3)


@pytest.mark.parametrize("later", [1e6, 1e18])
def test_the_first_of_two_typos_in_a_batch_is_named(later):
    policy, world, arms = fs.SemUCB(10, 3), World(10, 3), np.arange(3)
    world.play(policy, 50)
    rewards, y = map(np.array, zip(*[world.respond(arms) for _ in range(30)], strict=True))
    y[9, 4], y[19, 7] = 1e12, later
    with pytest.warns(fs.ModelWarning) as caught:
        policy.update_many([arms] * 30, rewards, y)
        world.play(policy, 30)
    assert any("The y of arm 4 in round 60 " in str(x.message) for x in caught)
