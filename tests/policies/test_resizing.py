"""Arms that are added to a policy, or removed from it."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fastsemucb as fs
from fastsemucb._model import solving
from variants import VARIANTS, build
from worlds import World

NAMES = list("abcdefghijkl")
OLD, ALL = np.arange(12), np.arange(14)
REST = np.delete(OLD, [3, 7])


@fs.index_policy
def hoeffding(mean, count, t):
    return mean + math.sqrt(0.5 * math.log(t) / count)


class Part(World):
    """The world of some of n arms. With `level`, each has a baseline of up to that size."""

    def __init__(self, arms, n=14, noise=0.0, level=0.0, density=0.3):
        super().__init__(n, 1, noise, density)
        self.levels = level * self.rng.uniform(0.5, 1, n)[arms]
        self.means = self.means[arms]
        self.set_graph(self.adjacency[np.ix_(arms, arms)])

    def respond(self, arms):
        rewards, y = super().respond(arms)
        return rewards, y + self.effects @ self.levels


def played(policy, rounds, **world):
    Part(np.arange(policy.n_arms), **world).play(policy, rounds)
    return policy


def made(name, options):
    if name == "index":
        return hoeffding(12, 4, names=NAMES)
    return build(name, names=NAMES, **options)


def variants(*without):
    more = [("index", {}), ("sem-ts", {"refit": "spread"}), ("sem-bayes", {"refit": "spread"})]
    chosen = [x for x in [*VARIANTS, *more] if x[0] not in without]
    return pytest.mark.parametrize(("name", "options"), chosen)


def assert_continues_from_a_file(policy, arms):
    policy.save("policy.h5")
    copy = type(policy).load("policy.h5")
    assert copy.names == policy.names
    assert Part(arms).play(copy, 150)[0] == Part(arms).play(policy, 150)[0]


@variants("known-graph", "dfl-csr")
@pytest.mark.parametrize("rounds", [0, 5, 13, 400])
def test_added_arms_are_tried_and_the_others_are_still_known(name, options, rounds):
    policy = played(made(name, options), rounds)
    counts, means = policy.counts, policy.means
    policy.add_arms(["m", "n"])
    assert policy.names == (*NAMES, "m", "n") and policy.rounds == rounds
    assert policy.counts.tolist() == [*counts, 0, 0] and policy.means.tolist() == [*means, 0, 0]
    assert_continues_from_a_file(policy, ALL)
    assert policy.counts[12:].all() and not getattr(policy, "set_aside", 0)


@variants("known-graph")
@pytest.mark.parametrize("rounds", [0, 5, 13, 400])
def test_the_arms_that_stay_are_still_known(name, options, rounds):
    policy = played(made(name, options), rounds)
    counts, means = policy.counts, policy.means
    policy.remove_arms(["h", 3])
    assert policy.names == tuple(NAMES[arm] for arm in REST) and policy.rounds == rounds
    assert np.array_equal(policy.counts, counts[REST]) and np.array_equal(policy.means, means[REST])
    assert_continues_from_a_file(policy, REST)
    assert not getattr(policy, "set_aside", 0)


def at_random(policy, world, rounds, among=None):
    for _ in range(rounds):
        arms = world.rng.choice(policy.n_arms if among is None else among, policy.s, replace=False)
        policy.update(arms, *world.respond(arms))
    return policy


@pytest.mark.parametrize(
    ("kind", "options", "level"),
    [
        (fs.SemUCB, {"lam": 0}, 0),
        (fs.SemUCB, {"lam": 0, "order": OLD[::-1]}, 0),
        (fs.SemUCB, {"lam": 0, "allowed": np.triu(np.ones((12, 12)))}, 0),
        (fs.SemTS, {"lam": 0, "baseline": True, "structure": "dag"}, 50),
        (fs.SemBayes, {}, 50),
    ],
)
def test_the_graph_that_is_left_is_exact(kind, options, level):
    policy = at_random(kind(12, 4, **options), Part(OLD, level=level), 500)
    before, world = policy.influence, Part(REST, level=level)
    policy.remove_arms([3, 7])
    for rounds in (0, 100):
        world.play(policy, rounds)
        np.testing.assert_allclose(policy.adjacency, world.adjacency, atol=1e-7)
        np.testing.assert_allclose(policy.influence, world.effects.sum(axis=0), atol=1e-6)
    assert np.abs(before[REST] - policy.influence).max() > 0.4 and policy.set_aside == 0


@pytest.mark.parametrize("order", [None, OLD[::-1]])
def test_the_edges_of_a_new_arm_are_learned(order):
    policy = played(fs.SemUCB(12, 4, 0, order=order), 100)
    policy.add_arms(2)
    (world := Part(ALL)).play(policy, 10)
    assert world.adjacency[:, 12:].any()
    np.testing.assert_allclose(policy.adjacency, world.adjacency, atol=1e-9)


@pytest.mark.parametrize("kind", [fs.SemBayes, fs.SemTS, fs.SemTSCD, fs.RegressTS, fs.LinTS])
def test_a_level_that_leaves_is_no_outlier_and_misleads_no_choice(kind):
    options = {"baseline": True} if kind in (fs.SemTS, fs.SemTSCD) else {}
    policy = played(kind(12, 4, **options), 1500, noise=0.02, level=100)
    # Arm 0 is no arm's cause, and a policy without a graph cannot know what paths it ends.
    arms = OLD[1:] if kind in (fs.RegressTS, fs.LinTS) else REST
    policy.remove_arms(np.setdiff1d(OLD, arms))
    world = Part(arms, noise=0.02, level=100)
    sets, values = world.play(policy, 500)[0], world.effects.sum(axis=0) * world.means
    assert values[sets].sum(axis=1).mean() > 0.95 * np.sort(values)[-4:].sum()
    assert not getattr(policy, "set_aside", 0) and not getattr(policy, "detections", [])


def test_a_fall_in_one_y_alone_is_no_outlier():
    policy, before, after = fs.SemBayes(12, 4), Part(OLD, level=100), Part(OLD[1:], level=100)
    before.set_graph(0.5 * np.outer(OLD == 5, OLD == 0))
    after.set_graph(np.zeros((11, 11)))
    before.play(policy, 100)
    policy.remove_arms([0])
    after.play(policy, 100)
    assert policy.set_aside == 0


def test_an_arm_may_leave_while_the_level_moves():
    policy, worlds = fs.SemBayes(12, 4), [Part(x, noise=0.01, level=100) for x in (OLD, REST)]
    for t in range(600):
        if t == 500:
            assert policy.state.level.moving
            before = policy.set_aside
            policy.remove_arms([3, 7])
        worlds[t >= 500].levels += 0.002
        at_random(policy, worlds[t >= 500], 1)
    np.testing.assert_allclose(policy.influence, worlds[1].effects.sum(axis=0), atol=0.1)
    assert policy.set_aside == before


def test_a_level_that_joins_is_not_taken_for_influence():
    policy = played(fs.SemTS(12, 4, 0, baseline=True), 300, level=100)
    policy.add_arms(2)
    at_random(policy, world := Part(ALL, level=100), 30)
    np.testing.assert_allclose(policy.influence, world.effects.sum(axis=0), atol=1e-6)
    assert policy.set_aside == 0


@pytest.mark.parametrize("kind", [fs.RegressTS, fs.LinTS])
def test_a_settled_regression_soon_tries_new_arms(kind):
    policy = played(kind(12, 4), 3000, noise=0.02, level=100)
    policy.add_arms(2)
    assert played(policy, 20, noise=0.02, level=100).counts[12:].all()


@pytest.mark.parametrize("gone", [2, 8], ids=["played", "unplayed"])
def test_the_initialization_goes_on(gone):
    policy = played(fs.SemUCB(12, 4, 0), 6)
    policy.remove_arms([gone])
    policy.add_arms(2)
    sets = (world := Part(np.delete(ALL, gone))).play(policy, 10)[0]
    assert [max(arms) for arms in sets[:7]] == list(range(6, 13))
    np.testing.assert_allclose(policy.adjacency, world.adjacency, atol=1e-9)


def test_an_arm_is_identified_again_if_only_a_removed_one_showed_its_effects():
    policy = at_random(fs.SemUCB(12, 4), Part(OLD), 100, among=np.delete(OLD, 3))
    span = policy.state.span
    assert span.rank == 11 and Part(OLD).adjacency[3].any()
    policy.remove_arms([3])
    assert policy.state.span.rank == 10
    policy.add_arms(1)
    assert policy.state.span.rank == 10 and policy.state.span.unseen[11, 11] == 1


@pytest.mark.parametrize("removes", [False, True])
def test_the_model_is_still_checked(removes):
    policy, arms = fs.SemUCB(12, 4), REST if removes else ALL

    def play(arms, rounds):
        world = Part(arms)
        world.set_graph(world.adjacency * -0.5)
        world.play(policy, rounds)
        return world

    play(OLD, 20)
    policy.remove_arms([3, 7]) if removes else policy.add_arms(2)
    with pytest.warns(fs.ModelWarning, match="signed=True"):
        world = play(arms, 250)
    np.testing.assert_allclose(policy.adjacency, world.adjacency, atol=1e-2)
    policy.remove_arms([0])
    np.testing.assert_allclose(policy.adjacency, world.adjacency[1:, 1:], atol=1e-2)


def test_detections_follow_their_arms():
    policy, world = fs.SemTSCD(12, 12), Part(OLD)
    world.play(policy, 300)
    world.means[[3, 9]] = np.where(world.means[[3, 9]] > 0.5, 0.05, 0.95)
    world.play(policy, 100)
    found = {arm: t for t, arm in policy.detections}
    policy.add_arms(2)
    policy.remove_arms([3])
    assert found.keys() == {3, 9} and policy.detections == [(found[9], 8)]


@pytest.mark.parametrize("rounds", [0, 25, 300])
def test_a_working_set_keeps_its_graph(rounds, few_are_many):
    few_are_many(10)
    policy, rest = played(fs.SemUCB(40, 4), rounds, n=42, density=0.06), np.r_[:9, 10:21, 22:42]
    policy.remove_arms([9, 21])
    if rounds > 40:
        expected = Part(rest[:-2], 42, density=0.06).adjacency
        np.testing.assert_allclose(policy.adjacency, expected, atol=1e-9)
    policy.add_arms(2)
    (world := Part(rest, 42, density=0.06)).play(policy, 100)
    assert solving.is_exact(policy.state.learner) and policy.counts.all()
    np.testing.assert_allclose(policy.adjacency, world.adjacency, atol=1e-9)


def test_a_learner_keeps_its_kind_where_a_new_policy_would_have_another(monkeypatch):
    monkeypatch.setattr("fastsemucb.policies.planned.SPARSE_FROM", 12)
    options = dict.fromkeys(("baseline", "gains", "signed", "projected"), False)
    for n, arms in ((12, REST), (11, ALL)):
        policy = played(fs.SemUCB(n, 4, structure="upper", keep_outliers=True, **options), 60)
        policy.remove_arms([3, 7]) if n == 12 else policy.add_arms(3)
        (world := Part(arms)).play(policy, 60)
        assert policy.state.learner.sparse == (n == 12)
        np.testing.assert_allclose(policy.adjacency, world.adjacency, atol=1e-2)
        assert_continues_from_a_file(policy, arms)


def test_what_a_working_set_cannot_carry_is_refused(few_are_many):
    few_are_many(13)
    with pytest.raises(fs.InputError, match=r"cannot go from 12 to 14.*available"):
        fs.SemUCB(12, 4).add_arms(2)
    noisy = played(fs.SemUCB(14, 4, order=ALL[::-1]), 100, noise=0.05, density=0.1)
    with pytest.raises(fs.InputError, match=r"Under noise.*available"):
        noisy.add_arms(1)


@pytest.mark.parametrize(
    ("name", "options", "method", "argument", "message"),
    [
        ("sem-ucb", {}, "add_arms", ["m"], "no names"),
        ("sem-ucb", {}, "add_arms", -1, "at least 0"),
        ("sem-ucb", {"names": NAMES}, "add_arms", 2, "list of new names"),
        ("sem-ucb", {"names": NAMES}, "add_arms", "mn", "must be a list"),
        ("sem-ucb", {"names": NAMES}, "add_arms", {"m", "n"}, "a set has none"),
        ("sem-ucb", {"names": NAMES}, "add_arms", ["m", "a"], "named 'a'"),
        ("sem-ucb", {"names": NAMES}, "add_arms", ["m", "m"], "named 'm'"),
        ("sem-ucb", {"names": NAMES}, "remove_arms", ["m"], "unknown arm 'm'"),
        ("sem-ucb", {"names": NAMES}, "remove_arms", ["a", 0], "repeated arm"),
        ("sem-ucb", {}, "remove_arms", range(9), "leave 3 of the 12"),
        ("sem-ucb", {"allowed": np.ones((12, 12))}, "add_arms", 1, "allowed.*available"),
        ("dfl-csr", {}, "add_arms", 1, "told the graph.*available"),
        ("known-graph", {}, "add_arms", 1, "told.*available"),
        ("known-graph", {}, "remove_arms", [1], "told.*available"),
    ],
)
def test_a_refused_call_changes_nothing(name, options, method, argument, message):
    policy = played(build(name, **options), 20)
    before = pickle.dumps(policy)
    with pytest.raises(fs.InputError, match=message):
        getattr(policy, method)(argument)
    assert pickle.dumps(policy) == before


def test_a_subclass_keeps_its_attributes_and_an_open_file_its_lock():
    class Mine(fs.RandomPolicy):
        _notes = None

    Mine(4, 2).save("policy.h5")
    with Mine.open("policy.h5") as policy:
        policy._notes = "mine"
        policy.add_arms(1)
    assert policy._notes == "mine" and Mine.load("policy.h5").n_arms == 5


def test_other_threads_see_the_arms_of_before_or_after():
    policy = fs.RandomPolicy(3, 2, names=NAMES[:3])

    def resize():
        for _ in range(100):
            policy.add_arms(NAMES[3:])
            policy.remove_arms(NAMES[3:])

    with ThreadPoolExecutor(1) as pool:
        resizing = pool.submit(resize)
        while not resizing.done():
            assert policy.select(available=["a", "c"]).tolist() == [0, 2]
    resizing.result()
