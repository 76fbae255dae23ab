"""A user's index is a whole policy, and a user's policy is told what ours are."""

import copy
import functools
import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from numba import njit
from numba.extending import register_jitable

import fastsemucb as fs
from fastsemucb.compiled import select
from worlds import EXAMPLES, World, python

pytestmark = pytest.mark.filterwarnings("ignore:The graph has")
BERNSTEIN = f"{EXAMPLES / 'own_index.py'}:bernstein"


@fs.index_policy
def paper(mean, count, t, s, *, c=1.0):
    return mean + c * math.sqrt((s + 1) * math.log(t) / count)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rewards": "bernoulli"},
        {"shuffle": True, "delay": 3},
        {"min_weight": -0.5, "noise": 0.1},
        {"structure": "dag", "shuffle": True},
        {"cycles": True, "density": 0.1},
        {"leap": True, "T": 10**9},
    ],
)
def test_the_papers_index_makes_the_choices_of_sem_ucb(options):
    ours, theirs = (fs.simulate(policy=x, **options) for x in (paper, "sem-ucb"))
    assert np.array_equal(ours.curve, theirs.curve) and ours.solves == theirs.solves


def test_an_index_gets_each_statistic():
    @fs.index_policy
    def probe(n_arms, variance, s, t, count, mean, T, which=0):
        return (mean, count, variance, t, float(s), float(n_arms), float(T))[which]

    for which in range(7):
        policy = probe(3, 2, which=which, T=77, lam=0)
        z = World(3, 0, density=0).play(policy, 9)[2]
        own = z[z[:, 0] != 0, 0]
        expected = (own.mean(), own.size, own.var(), 9, 2, 3, 77)[which]
        assert policy.scores()[0] == pytest.approx(expected)


def test_it_is_saved_copied_and_loaded_with_its_function():
    World(6, 0).play(policy := paper(6, 2, c=0.3, structure="dag"), 50)
    policy.save("policy.h5")
    twins = [paper.load("policy.h5"), pickle.loads(pickle.dumps(policy)), copy.deepcopy(policy)]
    expected = World(6, 1).play(policy, 30)[0]
    assert all(World(6, 1).play(twin, 30)[0] == expected for twin in twins)
    with pytest.raises(fs.InputError, match=r"no code\. Use paper\.load"):
        fs.Policy.load("policy.h5")


def test_its_state_works_in_compiled_code_of_another_process():
    from fastsemucb._studies.pickling import packed

    @fs.index_policy
    def least_played(count):
        return 1 / count

    World(6, 0, density=0).play(policy := least_played(6, 2), 20)
    out = np.zeros(2, np.int64)
    Path("state").write_bytes(packed(policy.state))
    njit(lambda state, out: select(state, out))(policy.state, out)
    code = "import pickle, numba, numpy; from fastsemucb.compiled import select\n"
    code += "state, out = pickle.load(open('state', 'rb')), numpy.zeros(2, int)\n"
    assert (
        python(code + "numba.njit(lambda x, y: select(x, y))(state, out); print(out)").stdout
        == f"{out}\n"
    )


@pytest.mark.parametrize(
    ("index", "words"),
    [
        (lambda mean, t: mean * math.sqrt(100 - t), "<lambda> gave NaN for arm 0 in round 102"),
        (lambda mean: mean.nothing, "<lambda> does not compile: Unknown attribute 'nothing'"),
        (lambda mean: "high", "<lambda> does not compile"),
        (lambda mu, n: mu, "the parameter 'mu'"),
        (lambda mean, lam=1: mean, "an argument 'lam'"),
    ],
)
def test_a_fault_names_the_function(index, words):
    with pytest.raises(fs.InputError, match=words):
        fs.simulate(policy=fs.index_policy(index))


def test_arguments_on_the_command_line_are_kept_for_resume(cli):
    def regret(*words):
        return json.loads(cli(*words, "--json").stdout)["regret"]

    whole = regret("sim", "--policy", BERNSTEIN + "(c=0.5)", "--T", "1e8", "--leap")
    assert whole != regret("sim", "--policy", BERNSTEIN, "--T", "1e8", "--leap")
    cli("sim", "--policy", BERNSTEIN + "(c=0.5)", "--T", "1e5", "--leap", "--out", "cut.h5")
    assert (
        "bernstein(c=0.5), not"
        in cli("resume", "cut.h5", "--T", "1e8", "--policy", BERNSTEIN + "(c=2)", code=2).stderr
    )
    assert regret("resume", "cut.h5", "--T", "1e8", "--policy", BERNSTEIN) == whole
    assert "takes no 'd'" in cli("sim", "--policy", BERNSTEIN + "(d=1)", code=2).stderr


def test_an_argument_is_an_axis(cli):
    grid = {"policy": {"mine": paper, "theirs": "sem-ucb"}, "c": [0.5, 2], "radius_scale": [0.5, 2]}
    table = fs.sweep(grid | {"T": [200, 500]}, "study", jobs=2).table.query("T == 500")
    assert table["policy"].tolist() == ["mine"] * 2 + ["theirs"] * 2
    assert (
        table["regret"].tolist()
        == [fs.simulate(policy=functools.partial(paper, c=c), T=500).regret for c in (0.5, 2)] * 2
    )
    words = ("sweep", "--policy", BERNSTEIN, "--c", "0.5,1", "--T", "100,200", "--jobs", 1)
    assert "c=0.5" in cli(*words).stdout
    assert "cannot vary 'nosie'" in cli("sweep", "--nosie", "1,2", code=2).stderr


def test_a_factory_is_told_what_it_names():
    told = {}

    def factory(n, size, seed, T, order, structure="none", lam=7.0, penalty="mine", **more):
        told.update(T=T, order=order, structure=structure, lam=lam, penalty=penalty, **more)
        return fs.RandomPolicy(n, size)

    run = fs.simulate(
        policy=functools.partial(factory, penalty="bound"), T=9, shuffle=True, lam=0.5
    )
    position, (effects, causes) = np.argsort(told.pop("order")), np.nonzero(run.adjacency)
    assert (position[causes] < position[effects]).all()
    assert told == {"T": 9, "structure": "upper", "lam": 0.5, "penalty": "bound"}


def test_a_policy_that_is_told_the_horizon_starts_over_for_another():
    moss = fs.index_policy(lambda mean, count, T: mean + math.sqrt(math.log(T) / count))
    fs.simulate(policy=moss, T=100, out="run.h5")
    assert fs.resume("run.h5", 900, policy=moss).regret == fs.simulate(policy=moss, T=900).regret


def test_a_wrapped_learner_stops_at_a_model_that_does_not_fit(cli):
    words = ("sim", "--policy", f"{EXAMPLES / 'own_jitclass.py'}:bernstein", "--T", 300)
    assert "does not fit" not in cli(*words, "--shuffle").stderr
    assert "with baseline=True" in cli(*words, "--baseline", 2, code=2).stderr


@pytest.mark.parametrize("policy", ["sem-kl-ucb", functools.partial(paper, c=0.2, identify=True)])
def test_a_first_reward_of_zero_does_not_hide_an_arm(policy):
    """The last arm has an influence of 51, and seldom pays."""
    graph = np.zeros((3, 3))
    graph[0, 2] = 50
    world = {"graph": graph, "means": [0.9, 0.9, 0.1], "s": 1, "rewards": "bernoulli", "T": 10**6}
    for seed in range(8):
        assert (
            fs.simulate(policy=policy, seed=seed, leap=True, **world).summary["best_set_share"]
            > 0.5
        )


def test_a_number_under_one_of_our_names_stays_the_users():
    def factory(n_arms, s, seed, order=2, penalty=0.1):
        assert (order, penalty) == (2, 0.1)
        return fs.RandomPolicy(n_arms, s)

    assert fs.simulate(policy=factory, T=3).complete


@njit
def squared(x):
    return x * x


@register_jitable
def halved(times):
    return 2**-times


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (lambda T: math.log(T**2) + math.log(squared(T)), 2 * math.log(10**24)),
        (lambda s, k=3: 2**-k + pow(2, -s) + halved(k), 0.75),
        (lambda k=1: (0.1, 0.2, 0.3)[2 * k] + (1 << k), 2.3),
    ],
)
def test_whole_numbers_mean_what_they_do_in_python(index, expected):
    horizon = {"T": 10**12} if "T" in index.__code__.co_varnames else {}
    World(1, 0).play(policy := fs.index_policy(index)(1, 1, **horizon), 3)
    assert policy.scores()[0] == pytest.approx(expected, rel=1e-15)


def test_a_product_that_must_be_an_integer_never_wraps():
    policy = fs.index_policy(lambda T, k=1: (0.1, 0.2, 0.3)[2 * k] * (T * T))(1, 1, T=10**12)
    with pytest.raises(OverflowError, match=r"Write float\(\)"):
        World(1, 0).play(policy, 3)


@pytest.mark.parametrize("whole", [int, round, math.ceil])
def test_a_whole_number_too_large_for_the_machine_is_an_error(whole):
    @fs.index_policy
    def huge(mean, T=10**12):
        return mean + whole(T**2 / 3) * 1e-30

    with pytest.raises(OverflowError, match="int64"):
        World(2, 0).play(huge(2, 1), 3)
