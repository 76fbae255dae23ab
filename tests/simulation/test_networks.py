"""Families of graphs, any network as a world, and the figures that a study of them reports."""

import functools
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import fastsemucb as fs
from fastsemucb._model.edges import Edges
from fastsemucb._model.graphs import edge_scores, longest_path
from fastsemucb._names import FAMILIES
from fastsemucb._settings.config import configure
from fastsemucb._worlds import rewards
from fastsemucb._worlds.instance import draw_instance
from worlds import TESTS

WORLD = """
import numpy as np

class Flat:
    def __init__(self, n_arms, s, seed, level=0.5):
        self.z, self.adjacency = np.linspace(0.1, level, n_arms), np.eye(n_arms, k=1) / 2
        self.effects = np.linalg.inv(np.eye(n_arms) - self.adjacency)
        self.rng = np.random.default_rng(seed)

    def values(self):
        return self.effects.sum(axis=0) * self.z

    def respond(self, arms):
        z = self.z[arms] * self.rng.uniform(0.9, 1.1, arms.size)
        return z, self.effects[:, arms] @ z
"""


def drawn(**options):
    return draw_instance(configure("random", **options)).segments[0].edges


@pytest.mark.parametrize("n", [1, 2, 500, 3000, 30_001])
@pytest.mark.parametrize("family", FAMILIES)
def test_each_seed_draws_its_own_acyclic_graph(family, n):
    options = {"family": family, "N": n, "degree": min(2.5, (n - 1) / 2)}
    first, again, other = (drawn(**options, seed=seed) for seed in (0, 0, 1))
    assert (first.causes > first.effects).all() and np.array_equal(first.keys, again.keys)
    if n > 2:
        assert first.keys.size == pytest.approx(n - 1 if family == "tree" else 2.5 * n, rel=0.1)
        assert not np.array_equal(first.keys, other.keys)


def test_each_family_has_its_shape():
    graphs = {x: drawn(family=x, N=3000, degree=3) for x in FAMILIES}
    parents = {x: np.bincount(edges.effects) for x, edges in graphs.items()}
    clustering = {x: nx.transitivity(nx.Graph(edges.csr())) for x, edges in graphs.items()}
    assert parents["scale-free"].max() > 4 * parents["random"].max()
    assert clustering["small-world"] > 0.35 > 0.02 > clustering["random"]
    assert (graphs["layered"].causes // 600 - graphs["layered"].effects // 600 == 1).all()
    assert longest_path(drawn(family="layered", N=100, depth=7)) == 7
    assert nx.is_tree(nx.Graph(graphs["tree"].csr()))
    assert parents["tree"][parents["tree"] > 0].mean() == pytest.approx(3.5, abs=0.6)


@pytest.mark.parametrize(
    "options",
    [
        {"family": "tree", "cycles": True},
        {"family": "tree", "depth": 2},
        {"family": "tree", "graph": np.eye(3, k=1)},
        {"direction": "both"},
        {"sigma": 0.2, "rewards": "bernoulli"},
        {"sigma": 0},
    ],
)
def test_options_that_would_do_nothing_are_refused(options):
    with pytest.raises(fs.InputError, match=next(iter(options))):
        fs.simulate(**options)


def test_any_network_is_a_world_that_repeats():
    star = nx.Graph([("a10", "a2", {"weight": 0.6}), ("a2", "b", {"weight": 0.4})])
    star.add_edge("b", "b", weight=0.1)
    run = fs.simulate(graph=star, direction="acyclic", normalize=True, T=30, s=1, out="run.h5")
    edges = {(a, b): x for a, b, x in run.to_networkx().edges(data="weight")}
    assert edges == {("a10", "a2"): 0.3, ("b", "a2"): 0.2}
    assert np.array_equal(fs.simulate(**run.config).adjacency, run.adjacency)
    both = drawn(graph=[[0, 0.5, 0.2], [0, 0, 0], [0.3, 0, 0]], direction="both").dense()
    assert both.tolist() == [[0, 0.5, 0.2], [0.5, 0, 0], [0.3, 0, 0]]


def test_too_much_influence_names_a_remedy_that_works():
    graph = np.triu(np.ones((90, 90)), 1)
    with pytest.raises(fs.InputError, match="--normalize") as caught:
        drawn(graph=graph)
    assert "--degree" not in str(caught.value)
    assert drawn(graph=graph, normalize=True).dense().sum(axis=1)[:-1] == pytest.approx(1)


@pytest.mark.parametrize("sigma", [0.001, 0.02, 0.3, 1])
def test_sigma_is_that_of_a_truncated_normal(sigma):
    means = np.array([1e-4, 0.03, 0.4, 0.5, 0.9])
    for solve in (rewards.location_for, rewards.quick_location):
        at = rewards.locations_for(means, sigma, solve)
        assert [rewards.truncated_mean(x, sigma) for x in at] == pytest.approx(means, rel=1e-9)
    law = stats.truncnorm(-at[1:] / sigma, (1 - at[1:]) / sigma, at[1:], sigma)
    assert law.mean() == pytest.approx(means[1:], rel=1e-6)
    assert rewards.truncated_shape(at[1:], sigma)[0] == pytest.approx(law.var(), rel=1e-4)
    run = fs.simulate(means=[0.4], sigma=sigma, policy="random", T=4000)
    assert run.rounds.rewards.std() == pytest.approx(law.std()[1], rel=0.05)


def test_sigma_reaches_the_floor_and_a_leap():
    options = {"policy": "sem-ts", "T": 10**7, "leap": True}
    narrow, wide = (fs.simulate(**options, sigma=x) for x in (0.01, 0.3))
    assert wide.summary["regret_floor"] > 10 * narrow.summary["regret_floor"]
    assert wide.summary["regret_floor"] == fs.regret_floor(wide.adjacency, wide.means, 6, sigma=0.3)


@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
def test_relative_regret_follows_each_segment():
    run = fs.simulate(N=6, s=2, T=100, changes=[31], baseline=1, policy="random", out="run.h5")
    total = 0
    for segment, rounds in zip(run.segments, (30, 90), strict=True):
        influence = np.linalg.inv(np.eye(6) - segment.adjacency).sum(axis=0)
        total += rounds * (np.sort(influence * segment.means)[-2:].sum() + influence @ run.baseline)
    longer = fs.resume("run.h5", 120)
    assert longer.summary["relative_regret"] == pytest.approx(longer.regret / total)
    assert longer.summary["cpu_seconds"] > run.summary["cpu_seconds"] > 0


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise": 0.05},
        {"leap": True},
        {"policy": "sem-ts-cd", "changes": [300]},
        {"refit": "every"},
    ],
)
def test_recovery_does_not_depend_on_cuts(options, monkeypatch):
    options = {"N": 12, "s": 3, "density": 0.3} | options
    whole = fs.simulate(T=900, **options).summary["recovered_at"]
    assert options.get("changes", [0])[0] < whole < 900
    for module in ("stepper", "leaper"):
        monkeypatch.setattr(f"fastsemucb._simulation.{module}.chunk_rounds", lambda n, **_: 1)
    fs.simulate(T=400, out="run.h5", **options)
    assert fs.resume("run.h5", 900).summary["recovered_at"] == whole


def test_wrong_edges_have_no_round_of_recovery():
    assert fs.simulate(T=5, density=0.5).summary["recovered_at"] is None
    assert fs.simulate(T=50, policy="cucb").summary["recovered_at"] is None


def test_an_earlier_run_gains_what_can_be_known():
    run = fs.load_run(TESTS / "stored/v3/run.h5")
    again = fs.simulate(**run.config).summary
    assert run.summary["edges"] == again["edges"] and run.summary["cpu_seconds"] is None
    best = [x["regret"] / x["relative_regret"] for x in (run.summary, again)]
    assert best[0] == pytest.approx(best[1])


def test_the_small_weights_of_a_hub_are_scored():
    truth, found = np.zeros((2, 4, 4))
    truth[0, 1:], found[0, 1:], found[1, 2] = 0.01, (0.009, 0.011, 0.004), 0.04
    scores = edge_scores(Edges.of_matrix(found), Edges.of_matrix(truth))
    assert list(scores.values()) == [1, 2 / 3, 1]


def test_a_world_takes_arguments(cli):
    Path("world.py").write_text(WORLD)
    words = ("sim", "--N", 5, "--s", 2, "--T", 50, "--out", "run.h5", "--json", "--world")
    assert "takes no 'height'" in cli(*words, "world.py:Flat(height=1)", code=2).stderr
    assert json.loads(cli(*words, "world.py:Flat(level=0.9)").stdout)["recovered_at"] == 5
    assert fs.load_run("run.h5").config["world"] == "user:Flat(level=0.9)"
    cli("resume", "run.h5", "--T", 70, "--world", "world.py:Flat(level=0.2)", code=2)
    cli("resume", "run.h5", "--T", 70, "--world", "world.py:Flat")
    exec(WORLD, scope := {})
    twin = fs.simulate(N=5, s=2, T=70, world=functools.partial(scope["Flat"], level=0.9))
    assert fs.load_run("run.h5").regret == twin.regret


def test_a_study_reports_against_any_axis():
    grid = {"N": [10, 20, 40], "family": ["tree", "layered"], "T": 30, "s": 2, "seeds": 2}
    result = fs.sweep(grid, "study", jobs=1)
    summary, slopes = result.summary, result.slopes.query("result == 'recovered_at'")
    assert summary["recovered_share"].tolist() == [1, 1, 1, 1, 0, 0]
    assert summary["recovered_at"].isna().tolist() == [False] * 4 + [True] * 2
    assert len(slopes) == 2 and slopes["slope"].isna().all()
    assert Path("study/relative_regret_vs_N.png").exists()
    assert list(fs.plots.scaling(result, panel="cpu_seconds_vs_family")) == [
        "cpu_seconds_vs_family"
    ]
    assert r"UCB ($\lambda$ = 1, $\Delta$)" in result.to_latex({"sem-ucb": "UCB (λ = 1, Δ)"})
