"""A user's text is drawn as text in every figure, and leaves an SVG well-formed."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import fastsemucb as fs
from worlds import TESTS

ODD = "odd\x01\x1b\uffff$\\no{$"
GRAPH = np.array([[0, 0.5], [0, 0]])
WORLD = {"T": 20, "s": 1, "names": [ODD, "b"]}


def own(n_arms, s, seed):
    return fs.RandomPolicy(n_arms, s, seed)


own.__name__ = own.__qualname__ = ODD


def of_a_run():
    return [fs.plots.run(fs.simulate(policy=own, graph=GRAPH, **WORLD))]


def of_a_comparison():
    result = fs.compare({ODD: "cucb", "b": "cts"}, 2, jobs=1, graph=GRAPH, **WORLD)
    return [fs.plots.comparison(result, panel=x, labels={"b": ODD + "2"}) for x in (None, "log")]


def of_a_sweep():
    grid = {"policy": {ODD: "cucb"}, "graph": {ODD: GRAPH, "b": GRAPH.T}, "noise": [0, 0.1]}
    return fs.plots.scaling(fs.sweep(grid | WORLD, "study", jobs=1)).values()


def of_a_fit():
    rng = np.random.default_rng(0)
    z, control = rng.random((60, 2)), rng.random(60)
    y = z + z @ GRAPH.T + control[:, None] + 0.01 * rng.normal(size=z.shape)
    columns = [f"{kind}_{arm}" for kind in "zy" for arm in (ODD, "b")]
    log = pd.DataFrame(np.hstack([z, y]), columns=columns).assign(**{ODD + "c": control})
    return [fs.plots.fit(fs.fit_log(log.assign(round=range(60)), s=1, controls=[ODD + "c"]))]


def of_a_replay():
    counts = fs.read_counts(TESTS.parent / "examples/counts.csv")
    result = fs.replay(counts.rename(columns={counts.columns[0]: ODD}), s=2, lam=1)
    return fs.plots.replay(result, ODD).values()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("draw", [of_a_run, of_a_comparison, of_a_sweep, of_a_fit, of_a_replay])
def test_odd_names(draw, tmp_path, no_figures):
    for figure in draw():
        fs.plots.save(figure, path := tmp_path / "figure.svg")
        ElementTree.parse(path)
        assert "odd\ufffd" in path.read_text(encoding="utf-8")


def test_joiners_are_kept(tmp_path):
    name = "\u0645\u06cc\u200c\u0631\u0648\u062f"
    run = fs.simulate(graph=GRAPH, T=20, s=1, names=[name, "b"])
    fs.plots.save(fs.plots.run(run), path := tmp_path / "figure.svg")
    assert name in path.read_text(encoding="utf-8") and ElementTree.parse(path)


@pytest.mark.parametrize(("seeds", "words"), [(1, "one seed"), (2, "2 seeds")])
def test_the_title_of_a_sweep_groups_digits_and_counts_seeds(seeds, words, no_figures):
    result = fs.sweep({"N": [6, 7], "T": 1000, "seeds": seeds}, "study", jobs=1)
    title = fs.plots.scaling(result)["regret_vs_N"].get_suptitle()
    assert "T = 1,000," in title and title.endswith(words)
