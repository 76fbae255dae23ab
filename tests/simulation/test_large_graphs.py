"""A graph that is too large for a matrix is drawn, read, stored and shown without one."""

import dataclasses
import json
import pickle
import subprocess
import sys
from pathlib import Path

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray
from scipy import io, sparse

import fastsemucb as fs
from fastsemucb._model import graphs
from fastsemucb._model.edges import Edges
from fastsemucb._runs import runfile
from fastsemucb._settings.config import configure
from fastsemucb._storage.state import Stored
from fastsemucb._tables.graph_files import read_graph
from fastsemucb._worlds import instance, peaks, rewards

pytestmark = pytest.mark.filterwarnings("ignore:The graph has cycles")
N = 40_000


@pytest.fixture
def no_matrix(monkeypatch):
    monkeypatch.setattr(instance, "check_room", lambda config: None)
    monkeypatch.setattr(Edges, "dense", lambda self: pytest.fail("A matrix was formed."))


def drawn(**options):
    return instance.draw_instance(configure(degree=3, **options))


def large_run(**options):
    """Return a small run's record around a large instance, with half of its edges learned."""
    config = configure(N=N, T=50, record="curve", **options)
    truth = instance.draw_instance(config)
    edges = truth.segments[-1].edges
    parts = {"_config": config, "_instance": truth, "_estimate": edges.where(edges.keys % 2 == 0)}
    return dataclasses.replace(fs.simulate(T=50), **parts)


def stored(run):
    sums = np.zeros((0, 3), np.uint64)
    runfile.write_run(Path("run.h5"), Path("draft"), "id", run, Stored({}, {}, ""), sums)
    return fs.load_run("run.h5")


@pytest.mark.parametrize(
    ("options", "places", "total"),
    [
        ({}, 67043936, 696.127987),
        ({"depth": 4}, 60242922, 693.817699),
        ({"cycles": True}, 96026023, 279.228562),
        ({"shuffle": True}, 99799366, 696.127987),
    ],
)
def test_a_seed_keeps_its_released_graph(options, places, total):
    edges = drawn(N=400, changes=2, **options).segments[-1].edges
    assert edges.keys.sum() == places and edges.weights.sum() == pytest.approx(total, abs=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"depth": 4}, {"cycles": True}, {"shuffle": True, "changes": 1}, {"gap": 0.5}]
)
def test_a_large_graph_is_drawn_as_asked(no_matrix, options):
    truth = drawn(N=N, **options)
    edges, means = truth.segments[-1].edges, truth.segments[-1].means
    assert edges.weights.size == pytest.approx(3 * N, rel=0.01) and (np.diff(edges.keys) > 0).all()
    assert graphs.follows(edges, truth.order) != ("cycles" in options)
    values = np.sort(graphs.influence(edges, truth.order) * means)
    if "cycles" in options:
        assert graphs.spectral_radius(edges) == pytest.approx(0.7, rel=1e-12)
        assert np.bincount(edges.effects).var() == pytest.approx(3, rel=0.05)
    elif "depth" in options:
        assert fs.regret_bound(edges.csr(), means, 6, 100).longest_path == 4
    elif "gap" in options:
        assert values[-6] - values[-7] == pytest.approx(0.5)
    else:
        assert fs.regret_floor(edges.csr(), means, 6) > 0
        later = np.argsort(truth.order)[edges.effects]
        assert later.mean() == pytest.approx(2 * N / 3, rel=0.01)


def test_too_many_edges_are_refused_before_they_are_drawn(no_matrix):
    with pytest.raises(fs.InputError, match=r"GiB of memory.*--degree"):
        instance.draw_instance(configure(N=10**6, density=0.5))


def test_interpolated_locations_give_their_means():
    means = np.append(np.random.default_rng(0).random(N), np.geomspace(1e-30, 1e-2, 100))
    found = rewards.locations_for(np.append(means, [0, 1]), 0.1)
    assert found[-2:].tolist() == [-np.inf, np.inf]
    errors = np.abs([rewards.truncated_mean(x, 0.1) for x in found[:-2]] - means)
    assert (errors < np.minimum(1e-12, 1e-9 * means)).all()


@pytest.mark.parametrize("cycles", [False, True])
@pytest.mark.parametrize("options", [{}, {"baseline": 1}, {"min_weight": -0.7, "shuffle": True}])
@pytest.mark.parametrize("s", [1, 6, 300])
def test_the_walk_finds_the_largest_y(monkeypatch, cycles, options, s):
    truth = drawn(N=300, cycles=cycles, **options)
    expected = truth.largest_y(s)
    monkeypatch.setattr(peaks, "DENSE_UP_TO", 0)
    assert truth.largest_y(s) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("name", ["g.csv", "g.npz", "g.mtx"])
def test_a_large_file_is_read_as_edges(no_matrix, name):
    matrix = sparse.diags_array(np.linspace(0.1, 0.5, N - 1), offsets=1).tocoo()
    columns = {"cause": matrix.col, "effect": matrix.row, "weight": matrix.data}
    pd.DataFrame(columns).to_csv("g.csv"), sparse.save_npz("g.npz", matrix)
    io.mmwrite("g.mtx", matrix, precision=17)
    assert (read_graph(Path(name), []).edges.csr() != matrix).nnz == 0


def test_a_large_network_is_taken_as_edges(no_matrix):
    network = nx.DiGraph((k, k // 2, {"weight": 0.5}) for k in range(1, N))
    matrix = nx.to_scipy_sparse_array(network, range(N)).T
    for graph in (network, matrix):
        assert (configure(graph=graph).graph.csr() != matrix).nnz == 0
        assert fs.KnownGraph(N, 2, adjacency=graph).state.influence[:3].tolist() == [1, 1.5, 1.75]


def test_a_large_run_is_stored_described_and_exported(no_matrix, cli):
    first = large_run(degree=1, changes=1)
    run = stored(first)
    assert Path("run.h5").stat().st_size < 200 * N
    for ours, theirs in zip(run.segments, first.segments, strict=True):
        assert (ours.edges.csr() != theirs.edges.csr()).nnz == 0
    assert (run.sparse_estimate != first.sparse_estimate).nnz == 0
    with xarray.open_dataset("run.h5", group="segments", engine="h5netcdf") as group:
        assert group["edge_count"].sum() == group.sizes["edge"] and "adjacency" not in group
    given = first.sparse_adjacency
    run = stored(large_run(graph=given))
    assert (run.config["graph"] != given).nnz == 0 and len(run.to_networkx().edges) == given.nnz
    assert json.loads(cli("info", "run.h5", "--json").stdout)["bound"]["longest_path"] > 3
    cli("export", "run.h5", "--what", "truth", "--out", "edges.csv")
    assert (read_graph(Path("edges.csv"), []).edges.csr() != given).nnz == 0


def test_the_figure_of_a_large_run_counts_every_edge(no_matrix):
    run = large_run(degree=1)
    images = [x.images[0].get_array() for x in fs.plots.run(run).axes if x.images]
    assert [image.sum() for image in images] == [run.sparse_adjacency.nnz] * 2


def test_the_figure_of_many_arms_shows_those_played_most():
    run = fs.simulate(N=320, degree=1, T=2000, policy="known-graph")
    (axes,) = (x for x in fs.plots.run(run).axes if x.get_title("left") == "Arms played most")
    assert int(axes.get_yticklabels()[0].get_text()) == np.bincount(run.rounds.arms.flat).argmax()


@pytest.mark.parametrize(
    "lists",
    [([0], [20], [1]), ([-1], [2], [1]), ([0, 0], [2, 2], [1, 1]), ([1, 0], [2, 2], [1, 1])],
)
def test_a_stored_graph_is_checked(monkeypatch, lists):
    monkeypatch.setattr(runfile, "DENSE_UP_TO", 0)
    edges = Edges(20, *np.array(lists[:2]), np.array(lists[2], float))
    with pytest.raises(fs.InputError, match="its edges are not"):
        stored(dataclasses.replace(fs.simulate(T=50, record="curve"), _estimate=edges))


@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
@pytest.mark.parametrize("density", [0, 0.3])
def test_a_small_run_has_both_forms(density):
    run = fs.simulate(T=200, density=density, changes=1, out="run.h5")
    with xarray.open_datatree("run.h5", engine="h5netcdf", phony_dims="sort") as tree:
        for name, matrix in (("instance", run.adjacency), ("estimate", run.estimate)):
            effects, causes, weights = (tree[name][x].values for x in runfile._EDGES)
            listed = sparse.coo_array((weights, (effects, causes)), (20, 20))
            assert np.array_equal(listed.toarray(), matrix)
    with h5py.File("run.h5") as file:
        assert np.array_equal(file["segments/adjacency"][1], run.segments[1].adjacency)
    twin = pickle.loads(pickle.dumps(run))
    assert np.array_equal(twin.sparse_estimate.toarray(), run.estimate)
    given = fs.simulate(T=200, graph=run.sparse_adjacency)
    assert np.array_equal(given.config["graph"], run.adjacency)
    assert fs.simulate(**given.config).regret == given.regret


def test_a_short_run_imports_no_sparse_arrays():
    code = "import sys, fastsemucb as fs; fs.simulate(out='run.h5'); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"scipy.sparse", "pandas"} & set(done.stdout.split())
