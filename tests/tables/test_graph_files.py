"""Graphs, in the forms in which other tools write them."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io, sparse

import fastsemucb as fs
from fastsemucb._tables.graph_files import read_graph
from worlds import TESTS, random_graph

INPUTS = TESTS / "inputs"
HUB = {("hub", "a"): 0.9, ("hub", "b"): 0.8}


def simulated(cli, path, *flags):
    result = cli("sim", "--graph", path, "--T", 5, "--s", 1, "--out", "run.h5", "--force", *flags)
    graph = fs.load_run("run.h5").to_networkx()
    return {(str(a), str(b)): x for a, b, x in graph.edges(data="weight")}, result


def test_a_matrix_says_which_way_it_was_read(cli):
    path, means = INPUTS / "networkx-adjacency.csv", ("--means", "0.5,0.5,0.5")
    edges, result = simulated(cli, path, *means)
    assert edges == {(b, a): x for (a, b), x in HUB.items()} and "best set     a (" in result.stdout
    assert "'a' affects 'hub' with weight 0.9" in result.stdout and "--rows causes" in result.stdout
    assert "--rows causes" in json.loads(simulated(cli, path, "--json")[1].stdout)["notes"][0]
    edges, result = simulated(cli, path, *means, "--rows", "causes")
    assert edges == HUB and "best set     hub (" in result.stdout and "Rows" not in result.output


def test_edge_lists(cli):
    edges, _ = simulated(cli, INPUTS / "headerless-weighted.edgelist")
    assert edges == {("0", "1"): 0.9, ("0", "2"): 0.8, ("1", "2"): 0.5, ("1", "3"): 0.4}
    assert simulated(cli, INPUTS / "spaces-with-header.txt")[0] == HUB


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("snap-style.txt", {("0", "1"), ("0", "2"), ("0", "3"), ("1", "4")}),
        ("arcs-no-weight.csv", set(HUB)),
    ],
)
def test_edges_without_weights_get_drawn_ones(cli, name, expected):
    edges, result = simulated(cli, INPUTS / name)
    assert set(edges) == expected and all(0.4 < x < 0.7 for x in edges.values())
    assert "no weights" in result.stderr and simulated(cli, INPUTS / name, "--seed", 1)[0] != edges
    assert (
        max(simulated(cli, INPUTS / name, "--min-weight", 0, "--max-weight", 0.1)[0].values()) < 0.1
    )


@pytest.mark.parametrize(
    "text",
    [
        "hub a 0.9\nhub b 0.8",
        "# made by hand\n% and so on\nhub\ta  0.9 # strong\n\n# more\nhub\tb\t0.8\n",
        "#target source weight\na hub 0.9\nb hub 0.8",
        "src;dst;weight\nhub;a;0,9\nhub;b;0,8",
        "from,to,effect\nhub,a,0.9\nhub,b,0.8",
        "hub a {'weight': 0.9, 'colour': 'red'}\nhub b {'weight': np.float64(0.8)}",
    ],
)
def test_spellings_of_an_edge_list(cli, text):
    Path("graph").write_text(text)
    assert simulated(cli, "graph")[0] == HUB


def settled(path, extra, **answer):
    """The graph as it is read at once, or else with the answer to the reader's question."""
    try:
        return read_graph(path, extra)
    except fs.InputError as error:
        assert "--rows" in str(error) or "--no-header" in str(error)
        return read_graph(path, extra, **answer)


@given(st.integers(0, 2**32), st.integers(2, 4), st.booleans(), st.sampled_from(["%g", "%.18e"]))
def test_small_lists_and_matrices_are_never_mistaken(tmp_path_factory, seed, n, whole, form):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "graph.txt"
    places = rng.permutation(n)
    graph = random_graph(rng, n, 0.7)[np.ix_(places, places)].round(0 if whole else 3)
    np.savetxt(path, graph, form)
    assert np.array_equal(settled(path, [], rows="effects").edges.dense(), graph)
    edges = np.column_stack([*np.nonzero(graph.T), graph.T[graph.T != 0]])
    for width in (2, 3) if len(edges) else ():
        np.savetxt(path, edges[:, :width], form)
        found = settled(path, [str(k) for k in range(n)], header=False)
        assert np.array_equal(found.edges.dense(), graph if width == 3 else graph != 0)


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gml, nx.write_edgelist])
@pytest.mark.parametrize("name", ["graph", "graph.gz"])
def test_what_networkx_writes(cli, write, name):
    write(nx.DiGraph((*edge, {"weight": x}) for edge, x in HUB.items()), name)
    assert simulated(cli, name)[0] == HUB
    write(nx.DiGraph(list(HUB)), name)
    assert set(simulated(cli, name)[0]) == set(HUB)


@pytest.mark.parametrize(("name", "write"), [("g.npz", sparse.save_npz), ("g.mtx", io.mmwrite)])
def test_what_scipy_writes(cli, name, write):
    write(name, sparse.csr_array([[0, 0.5], [0, 0]]))
    assert simulated(cli, name)[0] == {("1", "0"): 0.5}
    assert simulated(cli, name, "--rows", "causes")[0] == {("0", "1"): 0.5}
    write(name, sparse.coo_array(([1.0], ([0], [1])), (10**9, 10**9)))
    assert "limit" in cli("sim", "--graph", name, code=2).stderr


def test_a_broken_archive_neither_crashes_nor_runs(cli):
    parts = {"format": "csr", "shape": [2, 2], "indptr": [0, 1, 1], "indices": [10**9]}
    for data in ([1.0], np.array([print])):
        np.savez("g.npz", data=data, **parts)
        assert "cannot be read" in cli("sim", "--graph", "g.npz", code=2).stderr
