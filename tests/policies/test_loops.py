"""Policies in a user's own loop: absent arms, scores, batches and gaps."""

import copy
import pickle
import runpy

import numpy as np
import pandas as pd
import pytest
from numba import njit

import fastsemucb as fs
import reference
from fastsemucb._names import POLICIES
from fastsemucb._storage.state import flatten
from fastsemucb.compiled import select, update
from variants import VARIANTS, build
from worlds import EXAMPLES, World

GRAPH_POLICIES = ["sem-ucb", "sem-ts", "sem-ts-cd", "sem-bayes"]


def same_state(first, second):
    ours, theirs = flatten(first.state), flatten(second.state)
    return all(np.array_equal(ours[name], theirs[name], equal_nan=True) for name in ours)


@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
@pytest.mark.parametrize(("name", "options"), VARIANTS)
def test_select_takes_the_top_scores_and_reading_them_changes_nothing(name, options):
    policy, untouched, rng = (
        build(name, **options),
        build(name, **options),
        np.random.default_rng(0),
    )
    world = World(12, 0)
    for t in range(700 if name == "sem-ts-cd" else 150):
        scores, arms, available = policy.scores(), policy.select(), rng.random(12) < 0.5
        ranked = np.argsort(-scores, kind="stable")
        assert arms.tolist() == sorted(ranked[: arms.size]) == untouched.select().tolist()
        assert arms.size == policy.s or scores[ranked[arms.size]] < 0
        assert np.array_equal(scores, policy.scores()) and scores.min() > -np.inf
        among = policy.select(available)
        assert among.tolist() == sorted(ranked[available[ranked]][: among.size])
        assert among.size == min(arms.size, available.sum()) or options.get("signed")
        assert among.tolist() == policy.select(available=np.flatnonzero(available)).tolist(), t
        feedback = world.respond(arms)
        policy.update(arms, *feedback)
        untouched.update(arms, *feedback)
    assert policy.select([]).size == 0


def test_scores_under_every_come_from_an_exact_solve():
    policy, world = fs.SemUCB(12, 3, 0.1, "every"), World(12, 0)
    for t in (200, 400):
        world.play(policy, 200)
        index = policy.influence * (policy.means + np.sqrt(4 * np.log(t) / policy.counts))
        np.testing.assert_allclose(policy.scores(), index, rtol=1e-12)


def share_of_the_best(policy, world, rounds, available):
    values, got, best = reference.influence(world.adjacency) * world.means, [], []
    for t in range(rounds):
        arms = policy.select(mask := available(t))
        assert mask[arms].all()
        policy.update(arms, *world.respond(arms))
        got.append(values[arms].sum())
        best.append(np.sort(values[mask])[-policy.s :].sum())
    return np.array(got), np.array(best)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("noise", [0.0, 0.05])
@pytest.mark.parametrize("name", GRAPH_POLICIES)
def test_with_two_arms_in_five_away_it_nears_the_best_available(name, noise):
    for seed in range(3):
        policy, rng = getattr(fs, POLICIES[name][1])(20, 6, seed=seed), np.random.default_rng(seed)
        world = World(20, seed, noise)
        got, best = share_of_the_best(policy, world, 3000, lambda _, r=rng: r.random(20) > 0.4)
        assert got.sum() > 0.95 * best.sum()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("noise", [0.0, 0.05])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in GRAPH_POLICIES),
        ("sem-ucb", {"refit": "every"}),
        ("sem-ucb", {"signed": True, "gains": True, "structure": "dag"}),
    ],
)
def test_a_late_arm_is_learned_and_a_retired_one_is_let_go(name, options, noise):
    policy, world = getattr(fs, POLICIES[name][1])(30, 3, **options), World(30, 4, noise, 0.2)
    retired, late = np.argsort(reference.influence(world.adjacency) * world.means)[-2:]
    away = [np.arange(30) != arm for arm in (late, retired)]
    got, best = share_of_the_best(policy, world, 2500, lambda t: away[t >= 2000])
    assert policy.counts[late] > 450 and got[2000:].sum() > 0.85 * best[2000:].sum()


@njit
def choose_among(state, masks, out):
    for t in range(len(masks)):
        count = select(state, out[t], available=masks[t])
        count = count if t % 2 else select(state, out[t], np.flatnonzero(masks[t]))
        y = np.full(masks.shape[1], np.nan if t % 7 == 3 else 0.0)
        y[out[t, :count]] += 0.5
        update(state, out[t, :count], np.full(count, 0.5), y)


@pytest.mark.parametrize(("name", "options"), [("sem-ucb", {"refit": "every"}), ("ftrl", {})])
def test_the_compiled_steps_take_absent_arms_and_gaps(name, options):
    policy, compiled = (build(name, gaps=True, **options) for _ in range(2))
    masks, out = np.random.default_rng(0).random((80, 12)) < 0.4, np.zeros((80, policy.s), np.int64)
    choose_among(compiled.state, masks, out)
    for t, mask in enumerate(masks):
        arms = policy.select(mask)
        assert arms.tolist() == out[t, : arms.size].tolist()
        y = 0.5 * np.isin(np.arange(12), arms)
        policy.update(arms, y[arms], None if t % 7 == 3 else y)
    with pytest.raises(ValueError, match="one value for each arm"):
        choose_among(compiled.state, masks[:, :5].copy(), out)


@pytest.mark.parametrize(
    ("available", "message"),
    [([True] * 3, "mask of 3"), ([1, 0, 1, 1], "boolean"), ([4], "unknown arm 4"), ("a", "list")],
)
def test_a_wrong_available_is_refused(available, message):
    with pytest.raises(fs.InputError, match=message):
        fs.SemUCB(4, 2).select(available)


def history(rounds=60):
    sets, y, z = World(12, 0, 0.05).play(fs.SemUCB(12, 3), rounds)
    return sets, [z[t, arms] for t, arms in enumerate(sets)], y, z


@pytest.mark.parametrize("name", POLICIES)
def test_update_many_equals_single_updates_in_every_form(name):
    (sets, rewards, y, z), names = history(), [f"arm {k}" for k in range(12)]
    single = build(name, names=names)
    for one in zip(sets, rewards, y, strict=True):
        single.update(*one)
    padded = np.array([arms + [-1] * (3 - len(arms)) for arms in sets], np.int32)
    frames = [pd.DataFrame(x, columns=names) for x in (z != 0, z, y)]
    for batch in (
        (sets, rewards, y),
        (padded, np.take_along_axis(z, padded, 1), y),
        (z != 0, np.where(z != 0, z, np.nan), np.asfortranarray(y)),
        (frames[0].iloc[:, ::-1], frames[1].iloc[::-1], frames[2].iloc[::-1, ::-1]),
        ([[names[arm] for arm in arms] for arms in sets], rewards, frames[2].iloc[:, ::-1]),
    ):
        policy = build(name, names=names)
        policy.update_many([], [], [])
        policy.update_many(*batch)
        assert same_state(policy, single)


@pytest.mark.parametrize("fault", ["reward", "y", "repeat", "arm", "length"])
@pytest.mark.parametrize("form", [np.array, list])
def test_a_refused_batch_changes_nothing(fault, form):
    arms, rewards, y = (np.array(part[2:]) for part in history()[:3])
    target, value = {"reward": (rewards, 1.5), "y": (y, np.nan), "arm": (arms, 12)}.get(
        fault, (arms, arms[50, 0] if fault == "repeat" else arms[50, 1])
    )
    target[50, 1], policy = value, fs.SemUCB(12, 3)
    with pytest.raises(
        fs.InputError, match="58, 58 and 57 rows" if fault == "length" else "Row 50"
    ):
        policy.update_many(form(arms), form(rewards), form(y[: 58 - (fault == "length")]))
    assert same_state(policy, fs.SemUCB(12, 3))


@pytest.mark.parametrize("name", POLICIES)
def test_a_round_with_a_gap_teaches_the_means_alone(name):
    policy, whole, world = build(name, gaps=True), build(name), World(12, 0)
    seen = []
    for t in range(200):
        rewards, y = world.respond(arms := policy.select())
        if t % 3:
            whole.update(arms, rewards, y)
        else:
            y[np.setdiff1d(np.arange(12), arms)[0]] = np.nan
            with pytest.raises(fs.InputError, match="gaps=True"):
                whole.update(arms, rewards, y)
        policy.update(arms, rewards, y)
        seen.append(np.bincount(arms, rewards, 12))
        policy = pickle.loads(pickle.dumps(policy)) if t == 100 else policy
    assert policy.rounds == 200 and np.isfinite(policy.means).all()
    if name in GRAPH_POLICIES:
        np.testing.assert_allclose(policy.means * policy.counts, np.sum(seen, axis=0))
        np.testing.assert_allclose(policy.adjacency, whole.adjacency, atol=1e-9)
        np.testing.assert_allclose(
            policy.adjacency, world.adjacency, atol=1e-3 + (name == "sem-bayes")
        )
    before = copy.copy(policy)
    with pytest.raises(fs.InputError, match="inf"):
        policy.update([0], [0.5], [np.inf] + [np.nan] * 11)
    assert same_state(policy, before)


@pytest.mark.parametrize("name", ["sem-ucb", "sem-bayes"])
def test_feedback_may_come_in_any_order(name):
    sets, rewards, y, _ = history(150)
    ordered, shuffled = build(name), build(name)
    ordered.update_many(sets, rewards, y)
    for t in np.random.default_rng(0).permutation(150):
        shuffled.update(sets[t], rewards[t], y[t])
    np.testing.assert_allclose(shuffled.influence, ordered.influence, rtol=1e-7)


def test_a_seed_may_be_none_or_a_generator():
    def sets(policy):
        return World(12, 0).play(policy, 10)[0]

    first, second = (fs.RandomPolicy(12, 3, np.random.default_rng(5)) for _ in range(2))
    assert sets(first) == sets(second)
    fresh = fs.SemUCB(12, 3, seed=None)
    fresh.save("policy.h5")
    assert sets(fs.Policy.load("policy.h5")) == sets(fresh) != sets(fs.SemUCB(12, 3, seed=None))
    run = fs.simulate(T=30, seed=np.random.default_rng(5))
    assert fs.simulate(**run.config).regret == run.regret != fs.simulate(T=30).regret


def test_the_budget_example(capsys):
    runpy.run_path(EXAMPLES / "budget.py", run_name="__main__")
    played, best = (line.partition(": ")[2] for line in capsys.readouterr().out.splitlines())
    assert played == best == "mail radio search"
