import itertools
import runpy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastsemucb as fs
import reference
from fastsemucb._names import POLICIES
from fastsemucb._settings.config import configure
from fastsemucb._simulation import curves, environment, stepper
from fastsemucb._worlds.instance import draw_instance
from worlds import EXAMPLES, random_graph


def same(a, b):
    arrays = zip((*a.rounds, *a.curve), (*b.rounds, *b.curve), strict=True)
    return all(np.array_equal(x, y, equal_nan=True) for x, y in arrays) and np.array_equal(
        a.estimate, b.estimate
    )


@settings(max_examples=60)
@given(
    st.sampled_from(list(POLICIES)),
    st.sampled_from(["auto", "every", "spread"]),
    st.sampled_from([0, 0.1]),
    st.integers(1, 50),
    st.integers(1, 300),
)
def test_chunk_size_changes_nothing(policy, refit, noise, chunk, buffer):
    options = {
        "N": 9,
        "s": 3,
        "T": 1200,
        "policy": policy,
        "refit": refit,
        "noise": noise,
        "changes": 1,
    }
    expected = fs.simulate(**options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(environment, "block_rows", lambda s: buffer)
        patch.setattr(stepper, "chunk_rounds", lambda n, is_shared: chunk)
        assert same(fs.simulate(**options), expected)


@pytest.mark.parametrize("refit", ["auto", "every"])
def test_the_simulator_plays_as_the_class_does(refit):
    def through_python(n_arms, s, seed):
        return fs.SemUCB(n_arms, s, refit=refit, seed=seed)

    built_in = fs.simulate(T=1000, noise=0.1, seed=4, refit=refit)
    own = fs.simulate(T=1000, noise=0.1, seed=4, policy=through_python)
    assert np.array_equal(built_in.rounds.arms, own.rounds.arms) and built_in.regret == own.regret


def test_noise_enters_each_equation():
    seen = []

    class Watcher(fs.RandomPolicy):
        def update(self, arms, rewards, y):
            super().update(arms, rewards, y)
            seen.append((y, np.bincount(arms, rewards, 20)))

    run = fs.simulate(policy=Watcher, noise=0.2, shuffle=True)
    y, z = map(np.array, zip(*seen, strict=True))
    errors = y - y @ run.adjacency.T - z
    np.testing.assert_allclose(np.cov(errors.T), 0.04 * np.eye(20), atol=0.004)


@pytest.mark.parametrize("rewards", ["normal", "bernoulli"])
@pytest.mark.parametrize("means", [None, [0.0, 0.02, 0.5, 0.95, 1.0]])
def test_rewards_have_the_stated_means(rewards, means):
    run = fs.simulate(N=5, s=5, T=100_000, rewards=rewards, means=means, policy="random")
    drawn = run.rounds.rewards
    assert drawn.min() >= 0 and drawn.max() <= 1
    assert (np.abs(drawn.mean(axis=0) - run.means) <= 4 * drawn.std(axis=0) / 100_000**0.5).all()


def test_policies_that_share_a_seed_meet_the_same_world():
    a, b = (fs.simulate(policy=policy, seed=5, T=500) for policy in ("sem-ucb", "random"))
    assert np.array_equal(a.adjacency, b.adjacency) and np.array_equal(a.means, b.means)
    first = [run.rounds.rewards[run.rounds.arms == 19][:50] for run in (a, b)]
    assert np.array_equal(*first) and first[0].size == 50


def test_drawn_graphs():
    adjacency = draw_instance(configure(N=600, degree=3)).segments[0].adjacency
    weights = adjacency[adjacency > 0]
    assert weights.size / 600 == pytest.approx(3, rel=0.08) and not np.tril(adjacency).any()
    assert 0.4 <= weights.min() < 0.41 and 0.69 < weights.max() <= 0.7
    assert [configure(N=n).density for n in (20, 200, 300)] == [0.15, 0.15, 0.1]


def test_a_given_graph_may_be_in_any_order():
    rng = np.random.default_rng(0)
    places = rng.permutation(15)
    graph = random_graph(rng, 15, 0.3)[np.ix_(places, places)]
    run = fs.simulate(graph=graph, T=500, lam=0, out="run.h5")
    assert np.array_equal(run.adjacency, graph)
    np.testing.assert_allclose(run.estimate, graph, atol=1e-9)
    assert same(fs.simulate(**run.config), run)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(("n", "s", "horizon"), [(1, 1, 5), (5, 5, 30), (20, 6, 3), (2, 1, 1)])
def test_small_cases(policy, n, s, horizon):
    run = fs.simulate(policy=policy, N=n, s=s, T=horizon, out="run.h5")
    assert run.complete and run.curve.t[-1] == horizon and run.rounds.arms.shape == (horizon, s)
    assert run.regret == pytest.approx(run.rounds.regret.sum())
    assert s < n or not run.rounds.regret[n - 1 :].any()


def test_the_curve_is_bounded():
    t, points = 1, 0
    while t < 10**9:
        t, points = t + curves.curve_step(t), points + 1
    assert t == 10**9 and points < 3000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"s": 21}, "more than the number of arms"),
        ({"N": 0}, "at least 1"),
        ({"T": 2.5}, "whole number"),
        ({"noise": float("nan")}, "noise must be"),
        ({"density": 1.5}, "from 0 to 1"),
        ({"density": 0.1, "degree": 2}, "only one"),
        ({"N": 400, "density": 0.2}, "--degree"),
        ({"N": 10**6, "lam": 0}, "GiB of memory"),
        ({"T": 10**13, "record": "rounds"}, "disk"),
        ({"graph": [[0, 1], [1, 0]]}, "cycle: 0 -> 1 -> 0"),
        ({"graph": [[1]]}, "cycle"),
        ({"graph": [[0, -2], [1, 0]]}, "spectral radius is 1.414"),
        ({"graph": [[0]], "cycles": True}, "--cycles shapes a drawn graph"),
        ({"min_weight": 0.8}, "above --max-weight"),
        ({"delay": -1}, "at least 0"),
        ({"graph": [[0, 1]]}, "square"),
        ({"graph": [[0]], "N": 2}, "N is 2"),
        ({"means": [0.5, 1.5]}, r"means\[1\]"),
        ({"changes": [10, 5]}, "must increase"),
        ({"policy": "ucb"}, "sem-ucb, sem-kl-ucb"),
        ({"horizon": 5}, "not an option"),
    ],
)
@pytest.mark.filterwarnings("ignore:The graph has cycles", "ignore:Playing every round")
def test_bad_input_is_refused_before_any_file_is_touched(options, message, tmp_path):
    (tmp_path / "run.h5").write_text("earlier")
    with pytest.raises(fs.InputError, match=message):
        fs.simulate(out="run.h5", force=True, **options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    ("choice", "message"), [([0, 0], "repeated"), (range(7), "at most 6"), ([20], "unknown")]
)
def test_a_users_policy_is_checked(choice, message):
    class Wrong(runpy.run_path(EXAMPLES / "own_policy.py")["EpsilonGreedy"]):
        def select(self):
            return list(choice)

    with pytest.raises(fs.InputError, match=message):
        fs.simulate(policy=Wrong)


@given(st.integers(0, 2**32), st.integers(1, 7), st.booleans())
def test_the_bound_matches_an_enumeration(seed, n, ties):
    rng = np.random.default_rng(seed)
    s = int(rng.integers(1, n + 1))
    adjacency = random_graph(rng, n, 0.0 if ties else 0.5)
    means = rng.integers(1, 4, n) / 4 if ties else rng.random(n)
    influence = reference.influence(adjacency)
    sets = (list(arms) for k in range(s + 1) for arms in itertools.combinations(range(n), k))
    payoffs = np.array([(influence * means)[arms].sum() for arms in sets])
    gaps = (payoffs.max() - payoffs)[payoffs < payoffs.max()]
    path = sum(np.linalg.matrix_power(adjacency, k).any() for k in range(1, n))
    first = 4 * influence.max() ** 2 * s**2 * (s + 1) * n * np.log(4000) / gaps.min() ** 2
    bound = fs.regret_bound(adjacency, means, s, 4000)
    assert bound.longest_path == path
    assert bound.value == pytest.approx((first + n + np.pi**2 / 3 * s**path * n) * gaps.max())


def test_the_bound_survives_overflow():
    bound = fs.regret_bound(0.5 * np.eye(500, k=1), np.linspace(0.1, 0.9, 500), 10, 1000)
    assert bound.value == np.inf and bound.longest_path == 499
    assert bound.log10 == pytest.approx(499 + np.log10(np.pi**2 / 3 * 500 * bound.delta_max))
