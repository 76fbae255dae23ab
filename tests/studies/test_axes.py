"""The gap, the depth and any other option as an axis, and whether the graph was found."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastsemucb as fs
import reference
from fastsemucb._model.edges import Edges
from fastsemucb._model.graphs import edge_scores
from fastsemucb._studies import scaling
from fastsemucb._studies.scaling import slopes
from fastsemucb._worlds.rewards import truncated_mean


@pytest.mark.parametrize("rewards", ["normal", "bernoulli"])
@pytest.mark.parametrize("gap", [0.001, 0.05, 0.3, 0.6])
def test_the_gap_is_as_asked(gap, rewards):
    for seed in range(10):
        run, plain = (
            fs.simulate(policy="random", T=1, seed=seed, rewards=rewards, gap=x)
            for x in (gap, None)
        )
        values = np.sort(reference.influence(run.adjacency) * run.means)
        assert values[-6] - values[-7] == pytest.approx(gap, rel=1e-9)
        assert run.summary["best_set"] == plain.summary["best_set"]
        means = [
            truncated_mean(x, 0.1) if rewards == "normal" else x for x in run.segments[0].locations
        ]
        np.testing.assert_allclose(means, run.means, rtol=1e-10)


@pytest.mark.parametrize("depth", [0, 1, 4, 19])
def test_the_longest_path_is_as_asked(depth):
    for seed in range(5):
        run = fs.simulate(policy="random", T=1, seed=seed, depth=depth, shuffle=True)
        assert fs.regret_bound(run.adjacency, run.means, 6, 10).longest_path == depth


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"gap": 50}, "Lower --gap"),
        ({"gap": 0.1, "means": [0.1, 0.2], "s": 1}, "drawn means"),
        ({"depth": 20}, "at most 19"),
        ({"depth": 2, "cycles": True}, "longest path"),
        ({"depth": 1, "graph": np.zeros((3, 3))}, "--depth shapes a drawn graph"),
    ],
)
def test_what_cannot_be_drawn_is_refused(options, words):
    with pytest.raises(fs.InputError, match=words):
        fs.simulate(**options)


def test_the_instance_stays_while_rewards_vary():
    own, first, second = (
        fs.simulate(T=50, baseline=1, seed=x, instance_seed=y, policy="random")
        for x, y in ((3, None), (3, 3), (4, 3))
    )
    assert (
        np.array_equal(own.rounds.rewards, first.rounds.rewards) and first.regret != second.regret
    )
    assert all(
        np.array_equal(getattr(own, x), getattr(second, x))
        for x in ("adjacency", "means", "baseline")
    )


def test_every_axis_has_a_figure(cli):
    np.savetxt("a.csv", np.diag([0.5] * 3, 1), delimiter=",")
    np.savetxt("b.csv", np.zeros((5, 5)), delimiter=",")
    graphs = ("--graph", "a.csv", "--graph", "b.csv")
    cli(
        "sweep",
        *graphs,
        "--s",
        "1,2",
        "--gap",
        0.01,
        "--gap",
        0.02,
        "--T",
        50,
        "--jobs",
        1,
        "--out",
        "study",
    )
    table = pd.read_csv("study/results.csv")
    assert table[["graph", "N"]].drop_duplicates().to_numpy().tolist() == [
        ["a.csv", 4],
        ["b.csv", 5],
    ]
    assert {x.stem for x in Path("study").glob("*.png")} == {
        *(f"regret_vs_{x}" for x in ("N", "gap", "graph", "s")),
        *(f"{x}_vs_N" for x in ("seconds", "relative_regret", "recovered_at", "cpu_seconds")),
    }
    assert len(fs.load_study("study").summary) == 8
    cli("export", "study", "--what", "curves")
    assert list(pd.read_csv("study-curves.csv")) == [
        "policy",
        "s",
        "gap",
        "graph",
        "seed",
        "t",
        "regret",
    ]
    cli("plot", "study", "--panel", "regret_vs_gap", "--out", "gap.pdf")
    assert "more than once" in cli("sim", *graphs, code=2).stderr


def scores(*matrices):
    return list(edge_scores(*map(Edges.of_matrix, matrices)).values())


def test_edges_are_scored_by_hand():
    truth, found = np.zeros((2, 4, 4))
    truth[0, 1], truth[0, 2], truth[1, 3] = 0.5, -0.5, 0.5
    found[0, 1], found[2, 0], found[2, 3], found[1, 3] = 0.4, 0.3, 0.1, 0.04
    assert scores(found, truth) == [1 / 3, 1 / 3, 3]
    assert scores(0 * found, truth) == [None, 0, 3]
    assert fs.simulate(T=100).summary["edge_distance"] == 0
    assert fs.simulate(T=9, policy="cucb").summary["edge_recall"] is None


def test_graphs_of_different_sizes_are_not_pooled(unsaved_figures):
    graphs = {f"{'long' * 5}{n}{'name' * 5}": np.eye(n, k=1) / 2 for n in (3, 5)}
    result = fs.sweep({"graph": graphs, "T": 50, "seeds": 2}, "study", jobs=1)
    means = [
        np.mean([fs.simulate(graph=x, T=50, seed=seed).regret for seed in (0, 1)])
        for x in graphs.values()
    ]
    assert result.summary["graph"].tolist() == list(graphs)
    assert result.slopes["slope"][0] == pytest.approx(np.log(means[1] / means[0]) / np.log(5 / 3))
    assert result.summary["regret_mean"].tolist() == pytest.approx(means)
    (points,) = fs.plots.scaling(result)["regret_vs_graph"].axes[0].lines
    assert points.get_xydata().tolist() == [[k, pytest.approx(x)] for k, x in enumerate(means)]


def test_a_figure_of_policies_names_each_by_its_label(cli):
    result = fs.sweep({"policy": ["cucb", "cts"], "T": 20}, "study", jobs=1)
    (axes,) = fs.plots.scaling(result, labels={"cts": "Ours"})["regret_vs_policy"].axes
    assert [x.get_text() for x in axes.get_xticklabels()] == ["Ours", "cucb"]
    assert [x.get_text() for x in axes.get_legend().get_texts()] == ["regret"]
    cli("plot", "study", "--out", "one.pdf")
    assert Path("one.pdf").is_file()
    fs.sweep({"policy": "cucb", "T": [10, 20]}, "study", jobs=1)
    assert "--panel" in cli("plot", "study", "--out", "two.pdf", code=2).stderr


def test_a_falling_slope_has_an_interval():
    cells = {"policy": "a", "N": 4, "T": [10, 100] * 2, "seed": [0, 0, 1, 1]}
    table = pd.DataFrame(cells).assign(regret=[5, 4, 5, 2], seconds=1, status="done")
    # The seeds' slopes are -1 and -3 over ln 10, and Student's quantile is 12.706.
    found = slopes(table).iloc[0][["ln_T_slope_low", "ln_T_slope_high"]] * np.log(10)
    assert found.tolist() == pytest.approx([-14.706, 10.706], abs=1e-3)


def test_a_self_loop_is_no_edge_in_either_graph():
    graph = np.array([[0.5, 0.5], [0, 0.5]])
    assert scores(graph, graph) == [1, 1, 0]


def test_a_band_of_moderate_width_is_shown_whole():
    finals = np.array([[60.0], [140], [70], [130], [100], [100]])
    result = fs.Comparison(pd.DataFrame(), np.array([1, 2]), {"a": finals * [0.5, 1]})
    (axes,) = fs.plots.comparison(result, panel="regret").axes
    assert 120 < result.summary["regret_high"][0] < axes.get_ylim()[1]


def test_each_family_has_its_line_and_a_slope_needs_every_size(unsaved_figures):
    grid = {"family": ["random", "tree"], "N": [100, 320, 400], "T": 1000, "normalize": True}
    table = fs.sweep(grid, "out", jobs=1).table
    law = scaling.Law("recovered_at", "N", True)
    assert {x.label for x in scaling.series(table, law)} == {"family=random", "family=tree"}
    assert all(x.slope > 0.5 for x in scaling.series(table, law))
    table.loc[table["N"] == 400, ["recovered_at", "edge_distance"]] = np.nan, 1
    assert all(np.isnan(x.slope) for x in scaling.series(table, law))
