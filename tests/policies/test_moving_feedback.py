"""`SemBayes` where the level moves, and where values are wrong."""

import functools
import warnings

import numpy as np
import pytest

import fastsemucb as fs
import reference
from worlds import Moving, World

NAMES = list("abcdefgh")


@functools.cache
def regret(kind):
    world = functools.partial(Moving, kind=kind)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        runs = [
            fs.simulate(policy="sem-bayes", N=16, s=4, T=1500, world=world, seed=k)
            for k in range(8)
        ]
    return np.array([run.regret for run in runs]), np.median([run.graph_mse for run in runs])


@pytest.mark.parametrize("kind", Moving.KINDS[1:])
def test_regret_and_graph_stay_near_those_at_rest(kind):
    excess = regret(kind)[0] - 2 * regret("at rest")[0]
    # Eight seeds show the factor of 2 only within a standard error. `make bench` has forty.
    assert excess.mean() < excess.std() / np.sqrt(excess.size) and np.median(excess) < 100
    assert regret(kind)[1] < 3 * regret("at rest")[1]


@pytest.mark.parametrize("world", [{"drift": 0.012}, {"outliers": 0.01}])
@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
def test_the_simulator_upsets_others_but_not_it(world):
    options = {"baseline": 10, "noise": 0.1, "N": 10, "s": 3, "seeds": 8, "jobs": 1}
    calm, upset = (fs.compare(["sem-bayes", "regress-ts"], **options, **x) for x in ({}, world))
    ours, theirs = (
        upset.regret[x][:, -1].mean() / calm.regret[x][:, -1].mean() for x in calm.regret
    )
    assert ours < 2 and theirs > 3


def test_what_drift_and_outliers_do_to_y():
    def seen(**options):
        rows = []

        class Idle:
            select = staticmethod(lambda: [0])
            update = staticmethod(lambda arms, rewards, y: rows.append(y))

        run = fs.simulate(policy=lambda *_, **__: Idle, N=5, noise=0.1, density=0.5, **options)
        return np.array(rows), run

    (plain, run), (walking, _), (wild, _) = seen(), seen(drift=0.3), seen(outliers=0.1)
    steps = np.diff((walking - plain) @ (np.eye(5) - run.adjacency).T, axis=0)
    assert np.ptp(steps, axis=1).max() < 1e-9 and steps.std() == pytest.approx(0.3, rel=0.05)
    changed = wild != plain
    assert changed.sum(axis=1).max() == 1 and changed.mean(axis=0) == pytest.approx(0.02, abs=0.007)
    np.testing.assert_allclose(wild[changed], 10 * plain[changed])


def test_a_run_with_upsets_can_be_extended():
    options = {"policy": "sem-bayes", "N": 6, "drift": 0.1, "outliers": 0.02, "baseline": 5}
    fs.simulate(T=300, out="run.h5", **options)
    assert np.array_equal(
        fs.resume("run.h5", 2000).estimate, fs.simulate(T=2000, **options).estimate
    )


def play(policy, world, rounds, change):
    for t in range(1, rounds + 1):
        arms = policy.select()
        rewards, y = world.respond(arms)
        policy.update(arms, rewards, change(t, y))


@pytest.mark.parametrize(("level", "noise"), [(20, 0.1), (20, 0.0), (0.3, 0.0)])
def test_it_warns_with_the_round_and_the_arm(level, noise):
    policy, world = fs.SemBayes(8, 3, names=NAMES), World(8, 0, noise, 0.3)
    with pytest.warns(fs.ModelWarning, match="arm 'c' in round (150|300)") as caught:
        play(
            policy,
            world,
            400,
            lambda t, y: (y + level) * np.where((t % 150 == 0) & (np.arange(8) == 2), 10, 1),
        )
    best = policy.select()
    assert len(caught) == 2
    np.testing.assert_allclose(
        policy.influence[best], reference.influence(world.adjacency)[best], rtol=2 * noise + 1e-6
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_a_step_is_no_wild_value(noise):
    policy, world = fs.SemBayes(8, 3), World(8, 1, noise, 0.3)
    play(policy, world, 3000, lambda t, y: y + 10 + 5 * (t > 200))
    best = policy.select()
    np.testing.assert_allclose(
        policy.influence[best], reference.influence(world.adjacency)[best], rtol=noise + 1e-6
    )


@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
def test_noise_that_grows_is_believed():
    policy, world = fs.SemBayes(8, 3), World(8, 1, 0.001, 0.3)
    world.play(policy, 200)
    world.noise = 1.0
    world.play(policy, 1000)
    assert policy.state.screen.skipped < 50


def test_overrated_arms_among_many_are_no_sign_of_a_moving_level():
    policy = fs.SemBayes(500, 6, order=range(500), seed=1)
    World(500, 1, 0.1, density=6 / 500).play(policy, 800)
    assert not policy.state.level.spell


def test_a_step_is_seen_though_rewards_hardly_vary():
    world, policy, rng = World(12, 0), fs.SemBayes(12, 4), np.random.default_rng(0)
    step = 0.15 * np.linalg.norm(world.effects.sum(axis=0)) / 12
    for t in range(3040):
        arms, z = policy.select(), np.zeros(12)
        z[arms] = world.means[arms] + 0.01 * rng.standard_normal(4)
        y = world.effects @ (z + 0.1 * rng.standard_normal(12)) + step * (t >= 3000)
        assert t != 3000 or not policy.state.level.moving
        policy.update(arms, z[arms], y)
    assert policy.state.level.moving
