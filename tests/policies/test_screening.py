"""What `SemBayes` sets aside, and what it must not."""

import copy

import numpy as np
import pytest

import fastsemucb as fs
from worlds import Clicks, World


@pytest.mark.parametrize("noise", [0.0, 0.2])
@pytest.mark.parametrize("value", ["z", "y"])
@pytest.mark.parametrize("rounds", [12, 300])
def test_a_wild_round_has_no_effect_and_is_named(value, noise, rounds):
    policy, world = (
        fs.SemBayes(8, 3, names="abcdefgh".replace("", " ").split()),
        World(8, 0, noise, 0.3),
    )
    world.play(policy, rounds)
    arms, twin = policy.select(), copy.deepcopy(policy)
    rewards, y = world.respond(arms)
    (rewards if value == "z" else y)[1] += 10_000
    named = policy.names[arms[1] if value == "z" else 1]
    with pytest.warns(
        fs.ModelWarning, match=f"The {value} of arm '{named}' in round {rounds + 1} "
    ):
        policy.update(arms, rewards, y)
        sets = World(8, 0, noise, 0.3).play(policy, 500)[0]
    assert sets == World(8, 0, noise, 0.3).play(twin, 500)[0]
    assert (policy.set_aside, twin.set_aside) == (1, 0)
    assert np.array_equal([policy.means, policy.influence], [twin.means, twin.influence])


@pytest.mark.filterwarnings("error")
def test_keep_outliers_turns_it_off_and_is_saved():
    World(8, 0).play(policy := fs.SemBayes(8, 3, keep_outliers=True), 100)
    policy = copy.deepcopy(policy)
    policy.update([0], [1e4], np.ones(8))
    assert policy.set_aside == 0 and policy.means[0] > 90


@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
def test_rare_clicks_are_no_typos():
    policies = [fs.SemBayes(20, 6, seed) for seed in range(20)]
    for seed, policy in enumerate(policies):
        world = Clicks(20, 6, seed)
        for _ in range(1500):
            policy.update(arms := policy.select(), *world.respond(arms))
    assert sum(x.set_aside > 0 for x in policies) <= 1


@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
def test_the_rate_of_false_alarms_holds_for_exponential_tails():
    """It is 1%. Seven normal deviations would set a round aside in about one run of ten."""
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(300):
        policy, z = fs.SemBayes(1, 1), rng.random((2000, 1))
        policy.update_many(np.zeros((2000, 1), int), z, z + rng.laplace(size=z.shape))
        alarms += policy.set_aside > 0
    assert alarms <= 7


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("noise", [0.0, 0.2])
def test_a_quiet_start_is_no_yardstick(noise):
    for seed in range(10):
        policy = fs.SemBayes(8, 3, seed)
        for _ in range(60):
            policy.update(policy.select(), np.zeros(3), np.zeros(8))
        World(8, seed, noise, 0.3).play(policy, 400)
        assert policy.set_aside == 0


def test_zeros_before_a_launch_are_no_evidence_against_an_arm():
    for seed in range(6):
        policy, rng = fs.SemBayes(4, 2, seed), np.random.default_rng(seed)
        for t in range(1200):
            arms, (z, noise) = (
                policy.select(),
                rng.poisson([[20, 40, 60, 80], [50] * 4]) * (t >= 200),
            )
            policy.update(arms, z[arms], np.bincount(arms, z[arms], 4) + noise)
        assert policy.counts[2:].min() > 700


@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
@pytest.mark.parametrize(("worth", "most"), [(1, 0), (30, 2)])
def test_rare_events_beside_rewards_that_are_no_counts(worth, most):
    policy, rng = fs.SemBayes(4, 2), np.random.default_rng(0)
    for _ in range(3000):
        arms, z = policy.select(), rng.random(2)
        policy.update(arms, z, np.bincount(arms, z, 4) + worth * rng.poisson(0.002, 4))
    assert policy.set_aside <= most
