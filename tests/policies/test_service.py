"""Policies where the world changes, arms come and go, y has gaps, or units differ."""

import pickle
import warnings

import numpy as np
import pytest

import fastsemucb as fs
from service import Service, Shop
from worlds import NINE, World

SMALL = {"n": 40, "replaced": 2, "day": 500, "days": 4}


def graph_changes(policy):
    return [t for t, arm in policy.detections if arm is None]


@pytest.mark.parametrize("change", ["means", "graph", "both"])
@pytest.mark.parametrize("leap", [False, True])
def test_sem_bayes_learns_anew_what_changed(change, leap):
    options = {"T": 40_000, "changes": 3, "change": change}
    ours = [fs.simulate(policy="sem-bayes", seed=k, leap=leap, **options) for k in range(4)]
    theirs = [fs.simulate(policy="sem-ts-cd", seed=k, **options) for k in range(4)]
    assert sum(x.regret for x in ours) < 2 * sum(x.regret for x in theirs)
    for run in ours:
        found = np.array(graph_changes(run))
        assert found.size == 3 * (change != "means") and (found % 10_000 < 100).all()
        assert (len(run.detections) > found.size) == (change != "graph")


@pytest.mark.parametrize("world", NINE)
@pytest.mark.filterwarnings("ignore:The graph has cycles")
def test_a_world_at_rest_shows_no_change(world):
    for seed in range(2):
        assert not fs.simulate(policy="sem-bayes", seed=seed, T=20_000, **NINE[world]).detections


@pytest.mark.parametrize("change", ["both", "graph"])
@pytest.mark.filterwarnings("ignore:.*set aside")
def test_a_service_recovers_on_the_day_of_a_change(change):
    world = Service(0, **SMALL, change_on=3, change=change)
    shares = world.play(policy := fs.SemBayes(world.size, 5))
    assert shares[2] > 0.85 and shares[3] > 0.95
    assert 1000 < graph_changes(policy)[0] < 1200


@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
def test_arms_that_come_and_go_do_not_restart_sem_ts_cd():
    world = Service(0, **SMALL, change_on=0)
    world.play(policy := fs.SemTSCD(world.size, 5, reward_range=(0, 90)))
    assert not policy.detections


@pytest.mark.parametrize("kind", [*Shop.COMING, *Shop.GAPS, *Shop.UNITS])
@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
def test_sem_bayes_finds_the_best_arms(kind):
    for seed in range(4):
        run = Shop(seed, kind).play(fs.SemBayes(8, 3, seed=seed, gaps=kind in Shop.GAPS), 1500)
        assert not run.has_failed and not run.policy.detections
        if kind != Shop.COMING[0]:
            assert run.policy.influence[7] == pytest.approx(run.influence[7], rel=0.15)


@pytest.mark.parametrize("kind", Shop.GAPS[:2])
@pytest.mark.parametrize("policy", [fs.SemBayes, fs.SemTS, fs.SemKLUCB, fs.RegressTS])
def test_a_y_that_never_comes_warns_once_and_locks_no_policy_in(policy, kind):
    options = {} if policy in (fs.SemBayes, fs.RegressTS) else {"baseline": True}
    with pytest.warns(fs.ModelWarning, match="The last 11 rounds") as said:
        run = Shop(0, kind).play(policy(8, 3, gaps=True, reward_range=(0, 6), **options), 1500)
    assert run.share > 0.95 and sum("The last" in str(x.message) for x in said) == 1


@pytest.mark.filterwarnings("error")
def test_an_added_arm_brings_its_own_level():
    """It is the worst, and is played as soon as it is there."""
    rng, policy, means = np.random.default_rng(0), fs.SemBayes(3, 2), np.array([1, 2, 3, 0.5])
    for t in range(600):
        if t == 300:
            policy.add_arms(1)
        arms, y = policy.select(), rng.normal(5, 0.2, policy.n_arms)
        rewards = rng.normal(means[arms], 0.2)
        y[arms] += rewards
        policy.update(arms, rewards, y)
    assert policy.counts[3] < 20 and policy.influence[3] < 2 and not policy.detections


def test_a_policy_goes_on_alike_from_any_round_of_a_change():
    worlds, policy = (World(8, 0, 0.05, 0.3), World(8, 1, 0.05, 0.3)), fs.SemBayes(8, 3)
    worlds[0].play(policy, 500)
    with warnings.catch_warnings(action="ignore"):
        for _ in range(30):
            twin, world = pickle.loads(pickle.dumps((policy, worlds[1])))
            assert world.play(twin, 5)[0] == worlds[1].play(policy, 5)[0]
    assert graph_changes(policy) and twin.detections == policy.detections


@pytest.mark.parametrize("kind", [fs.SemBayes, fs.SemUCB])
def test_every_round_that_is_set_aside_is_reported(kind):
    world, policy = World(8, 0, 0.1, 0.3), kind(8, 3)
    with pytest.warns(fs.ModelWarning) as said:
        for t in range(1, 901):
            rewards, y = world.respond(arms := policy.select())
            policy.update(arms, rewards, y + 40 * (t % 250 == 0) * (np.arange(8) == 2))
    assert policy.set_aside == 3
    assert [str(x.message).split()[7] for x in said] == ["250", "500", "750"]


def test_an_arm_that_reopens_with_zeros_is_listed_once():
    policy, rng = fs.SemBayes(3, 2), np.random.default_rng(0)
    for _ in range(20):
        policy.update(policy.select(), [1, 1], rng.uniform(3, 4, 3))
    for arms, rewards, y in (([1, 2], [1, 1], [0, 3, 3]), ([0, 1], [0, 1], [0, 3, 0])):
        policy.select(arms)
        policy.update(arms, rewards, y)
    absence = policy.state.core.absence
    assert absence.arms[: absence.count].tolist() == [0, 1, 2]


def test_a_policy_that_is_loaded_in_each_round_makes_the_same_passes():
    world, policy = World(8, 0, 0.05, 0.3), fs.SemBayes(8, 2)
    world.play(policy, 1000)
    world.means[policy.select()[0]] -= 0.3
    world.play(policy, 490)
    twin, other = pickle.loads(pickle.dumps((policy, world)))
    for _ in range(60):
        twin = pickle.loads(pickle.dumps(twin))
        assert other.play(twin, 1)[0] == world.play(policy, 1)[0]
    assert policy.state.changes.passes == 1


@pytest.mark.parametrize("kind", [fs.SemBayes, fs.SemTS])
def test_an_arm_that_is_added_while_no_y_comes_is_not_kept(kind):
    rng, means = np.random.default_rng(0), np.array([0.4, 0.6, 0.8, 0.1])
    policy = kind(3, 2, gaps=True)
    with pytest.warns(fs.ModelWarning, match="no y"):
        for t in range(1000):
            if t == 300:
                policy.add_arms(1)
            arms, y = policy.select(), rng.normal(0, 0.05, policy.n_arms)
            rewards = means[arms] + rng.uniform(-0.1, 0.1, arms.size)
            y[arms] += rewards
            policy.update(arms, rewards, y if t < 250 else None)
    assert policy.counts[3] < 70


@pytest.mark.parametrize("fault", ["a typo", "a blank report"])
@pytest.mark.filterwarnings("ignore:.*set aside")
def test_a_bad_round_before_a_closure_leaves_no_trace(fault):
    class Misled(fs.SemBayes):
        def update(self, arms, rewards, y):
            factors = np.append(np.ones(7), 1000) if fault == "a typo" else 0
            super().update(arms, rewards, y * factors if self.rounds == 580 else y)

    run = Shop(0, Shop.COMING[1]).play(Misled(8, 3), 1500)
    assert run.policy.influence[7] == pytest.approx(run.influence[7], rel=0.1)
    assert run.policy.set_aside == 1 and not run.policy.detections
