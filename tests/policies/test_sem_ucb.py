import copy
import pickle
import runpy

import numpy as np
import pytest

import fastsemucb as fs
import reference
from variants import VARIANTS, build
from worlds import EXAMPLES, World, random_graph


@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_every_plays_the_reference_sets_for_4000_rounds(noise):
    ours, _, _ = World(20, 3, noise).play(fs.SemUCB(20, 6, refit="every"), 4000)
    plan = [np.array(arms) for arms in ours[:20]]
    theirs, _, _ = World(20, 3, noise).play(reference.SemUCB(plan, 6, 1e-4), 4000)
    assert ours == theirs


def shortfall(arms, y, z, lam, s, penalty="l1"):
    """How far the set's index is below the best, under an exact solve on y and z."""
    index = reference.ucb_index(
        reference.fit(y, z, lam, penalty), z.sum(0), (z > 0).sum(0), len(y), s
    )
    return 1 - index[arms].sum() / index[reference.top(index, s)].sum()


@pytest.mark.parametrize("lam", [1e-4, 0.1, 10.0])
@pytest.mark.filterwarnings("ignore:The penalty swamps")
def test_auto_keeps_its_promise_in_every_round(lam):
    policy = fs.SemUCB(20, 6, lam)
    sets, y, z = World(20, 1).play(policy, 400)
    assert max(shortfall(sets[t], y[:t], z[:t], lam, 6) for t in range(20, 400)) < 1e-3
    assert lam > 1e-4 or policy.solves < 40


@pytest.mark.parametrize(
    ("n", "lam", "penalty", "seed", "t"),
    [(20, 1.0, "l1", 58, 76), (20, 1e-4, "dtv", 9, 866), (60, 10.0, "l1", 11, 130)],
)
def test_auto_keeps_its_promise_where_the_penalty_keeps_moving_the_estimate(
    n, lam, penalty, seed, t
):
    run = fs.simulate(N=n, T=t + 10, lam=lam, penalty=penalty, seed=seed)
    arms = run.rounds.arms
    y, z = reference.feedback(run.adjacency, arms, run.rounds.rewards)
    assert (
        max(shortfall(arms[k], y[:k], z[:k], lam, 6, penalty) for k in range(t - 10, t + 10)) < 1e-3
    )


@pytest.mark.parametrize("seed", [0, 1])
def test_the_headline_run_is_right(seed):
    run = fs.simulate(N=200, T=100_000, seed=seed, out="run.h5")
    arms, rewards, regret = run.rounds
    y, z = reference.feedback(run.adjacency, arms, rewards)
    np.testing.assert_allclose(run.estimate, reference.fit(y, z, 1e-4), rtol=0, atol=1e-6)
    for t in (213, 1500, 99_999):
        assert shortfall(arms[t], y[:t], z[:t], 1e-4, 6) < 1e-3
    values = reference.influence(run.adjacency) * run.means
    gaps = np.sort(values)[-6:].sum() - np.append(values, 0)[arms].sum(axis=1)
    np.testing.assert_allclose(regret, gaps, rtol=0, atol=1e-12 * values.max())
    assert run.regret == pytest.approx(gaps.sum(), rel=1e-10)
    np.testing.assert_allclose(run.curve.regret, regret.cumsum()[run.curve.t - 1], rtol=1e-10)


@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_contradicting_feedback_prompts_a_solve(noise):
    world, policy = World(20, 0, noise), fs.SemUCB(20, 6, keep_outliers=True)
    world.play(policy, 5000)
    policy.select()
    before = policy.solves
    world.play(policy, 5)
    assert policy.solves == before
    world.set_graph(random_graph(world.rng, 20))
    world.play(policy, 2)
    assert policy.solves == before + 1
    world.play(policy, 20)
    assert policy.solves > before + 8


@pytest.mark.parametrize("rounds", [5, 150])
@pytest.mark.parametrize(("name", "options"), VARIANTS)
def test_saved_pickled_and_copied_policies_continue_identically(name, options, rounds):
    policy = build(name, **options)
    World(12, 0).play(policy, rounds)
    policy.select()
    policy.save("policy.h5")
    twins = [type(policy).load("policy.h5"), pickle.loads(pickle.dumps(policy)), copy.copy(policy)]
    expected, _, _ = World(12, 0, 0.05).play(policy, 100)
    for twin in twins:
        assert World(12, 0, 0.05).play(twin, 100)[0] == expected
        assert pickle.dumps(twin.__getstate__()["state"]) == pickle.dumps(
            policy.__getstate__()["state"]
        )


@pytest.mark.parametrize(("name", "options"), VARIANTS)
def test_reading_and_asking_twice_change_nothing(name, options):
    quiet, watched, world = build(name, **options), build(name, **options), World(12, 0)
    for _ in range(120):
        arms = quiet.select()
        for attribute in ("adjacency", "influence", "total_effects", "counts", "means"):
            getattr(watched, attribute, np.zeros(1))[:] = 0
        watched.select()[:] = 0
        assert watched.select().tolist() == arms.tolist() == sorted(set(arms.tolist()))
        feedback = world.respond(arms)
        quiet.update(arms, *feedback)
        watched.update(arms, *feedback)
    assert pickle.dumps(quiet) == pickle.dumps(watched)


def test_attributes_reflect_all_updates():
    policy = fs.SemUCB(10, 3, 1e-4)
    _, y, z = World(10, 0, 0.1).play(policy, 333)
    expected = reference.fit(y, z, 1e-4)
    np.testing.assert_allclose(policy.adjacency, expected, atol=1e-11)
    np.testing.assert_allclose(policy.influence, reference.influence(expected))
    assert policy.counts.tolist() == (z > 0).sum(axis=0).tolist()
    np.testing.assert_allclose(policy.means, z.sum(axis=0) / policy.counts)


def test_any_set_is_accepted_and_unseen_arms_come_first():
    policy = fs.SemUCB(4, 2)
    for _ in range(3):
        policy.update([], [], np.zeros(4))
        policy.update(np.array([3, 0, 2], np.uint8), np.float32([0.5, 1, 0]), [1, 0, 0, 0.5])
    assert policy.counts.tolist() == [3, 0, 3, 3]
    assert policy.means.tolist() == [1, 0, 0, 0.5]
    assert policy.select().tolist() == [0, 1]


@pytest.mark.parametrize("as_arrays", [False, True])
@pytest.mark.parametrize(
    ("arms", "rewards", "y", "message"),
    [
        ([0, 0], [0.5, 0.5], [1.0, 1, 1], "repeated arm 0"),
        ([2, 1, 2], [0.5] * 3, [1.0, 1, 1], "repeated arm 2"),
        ([3], [0.5], [1.0, 1, 1], "unknown arm 3"),
        ([-1], [0.5], [1.0, 1, 1], "unknown arm -1"),
        ([0.5], [0.5], [1.0, 1, 1], "integers"),
        ([True, False], [0.5, 0.5], [1.0, 1, 1], "integers"),
        ([0], [0.5, 0.5], [1.0, 1, 1], "2 values for 1 arms"),
        ([0], [np.nan], [1.0, 1, 1], "is nan"),
        ([0], [1.5], [1.0, 1, 1], "reward_range"),
        ([0], [-0.1], [1.0, 1, 1], "reward_range"),
        ([0], [0.5], [1.0, 1], "each of the 3 arms"),
        ([0], [0.5], [1, 1, np.inf], "is inf"),
        ([0], [0.5], [np.nan, 1, 1], "is nan"),
        ([0], [0.5], [[1.0, 1, 1]], "dimension"),
    ],
)
def test_a_refused_update_changes_nothing(arms, rewards, y, message, as_arrays):
    policy = fs.SemUCB(3, 2)
    World(3, 0).play(policy, 10)
    before = pickle.dumps(policy)
    with pytest.raises(fs.InputError, match=message):
        policy.update(*map(np.array if as_arrays else list, (arms, rewards, y)))
    assert pickle.dumps(policy) == before


def test_a_stated_range_scales_the_radius():
    unit, wide = fs.SemUCB(8, 3, lam=0), fs.SemUCB(8, 3, lam=0, reward_range=(0, 64))
    world = World(8, 0)
    for _ in range(300):
        arms = unit.select()
        assert wide.select().tolist() == arms.tolist()
        rewards, y = world.respond(arms)
        unit.update(arms, rewards, y)
        wide.update(arms, 64 * rewards, 64 * y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"s": 4}, "more than the number of arms"),
        ({"s": 0}, "at least 1"),
        ({"n_arms": 10**7, "lam": 0}, "GiB"),
        ({"refit": "never"}, "auto, every"),
        ({"seed": -1}, "at least 0"),
        ({"reward_range": (1, 0)}, "the lower first"),
        ({"reward_range": (0, np.inf)}, "radius_scale"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.SemUCB(**{"n_arms": 3, "s": 2, **options})


def test_an_unconverged_solve_warns_in_select():
    policy = fs.SemUCB(20, 6, max_iter=0)
    with pytest.warns(fs.ConvergenceWarning):
        World(20, 0, 0.3).play(policy, 30)
    assert not policy.converged


def test_the_compiled_example_matches_the_python_steps():
    example = runpy.run_path(EXAMPLES / "njit_loop.py")
    adjacency, effects, means = example["make_world"](20, 0)
    compiled, plain, rng = fs.SemUCB(20, 6), fs.SemUCB(20, 6), np.random.default_rng(1)
    example["play"](compiled.state, 6, effects, means, 2000, np.random.default_rng(1))
    for _ in range(2000):
        arms = plain.select()
        rewards = means[arms] + rng.uniform(-0.1, 0.1, arms.size)
        plain.update(arms, rewards, effects[:, arms] @ rewards)
    assert compiled.counts.tolist() == plain.counts.tolist()
    np.testing.assert_allclose(compiled.adjacency, adjacency, atol=1e-3)

    with pytest.raises(ValueError, match="reward_range"):
        example["play"](compiled.state, 6, effects, means + 2, 1, rng)
    with pytest.raises(ValueError, match="room for s arms"):
        example["play"](compiled.state, 5, effects, means, 1, rng)
    assert compiled.rounds == 2000
    with pytest.raises(RuntimeError, match="did not converge"):
        example["play"](fs.SemUCB(20, 6, 1.0, max_iter=0).state, 6, effects, means, 99, rng)


@pytest.mark.parametrize(("refit", "stuck"), [("auto", 0), ("every", 1)])
def test_a_first_reward_of_0_hides_no_influence_for_good(refit, stuck):
    graph = np.zeros((12, 12))
    graph[:4, 11], graph[:4, 10] = 20, 10
    effects, policy = reference.total_effects(graph), fs.SemUCB(12, 1, refit=refit)
    for t in range(300):
        arms = policy.select()
        rewards = np.full(1, 0.0 if t == 11 else 0.9)
        policy.update(arms, rewards, effects[:, arms] @ rewards)
    assert (policy.counts[11] == 1) == stuck and (policy.counts.argmax() == 11) != stuck


def test_coins_give_no_linear_regret():
    for seed in range(6):
        ours, told = (
            fs.simulate(policy=x, N=60, T=10**8, rewards="bernoulli", leap=True, seed=seed).regret
            for x in ("sem-ucb", "known-graph")
        )
        assert ours < 2 * told
