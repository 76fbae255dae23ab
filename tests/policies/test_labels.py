"""Names of arms, labelled inputs and labelled results."""

import copy
import inspect
import json
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy import sparse

import fastsemucb as fs
from fastsemucb._names import POLICIES
from variants import build
from worlds import EXAMPLES, random_graph, random_plays

NAMES = ["tv", "mail", "a10", "a2", "Zoo"]
RNG = np.random.default_rng(3)
GRAPH = pd.DataFrame(random_graph(RNG, 5, 0.6), NAMES, NAMES)
MEANS = pd.Series([0.9, 0.2, 0.6, 0.4, 0.5], NAMES)
Y, Z = (pd.DataFrame(x, columns=NAMES) for x in random_plays(RNG, GRAPH.to_numpy(), 60, 2, 0.02))
LONG = fs.Log(tuple(NAMES), Y.to_numpy(), Z.to_numpy(), Z.to_numpy() != 0).to_frame()
seeds = st.integers(0, 2**32)


def shuffled(frame, rng):
    frame = frame.iloc[rng.permutation(len(frame))]
    return frame if frame.ndim == 1 else frame.iloc[:, rng.permutation(frame.shape[1])]


def assert_alike(first, second, what=(None, "adjacency")):
    for name in what:
        assert_frame_equal(first.to_frame(name), second.to_frame(name), check_like=True, atol=1e-9)


@given(
    seeds, st.sampled_from([{"order": NAMES[::-1]}, {"structure": "dag"}, {"structure": "cyclic"}])
)
@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
def test_permuting_frames_changes_no_fit(seed, options):
    rng, allowed = np.random.default_rng(seed), GRAPH + 0.5 * np.eye(5)[::-1] > 0
    expected = fs.fit_graph(Y, Z, allowed=allowed, **options)
    found = fs.fit_graph(
        shuffled(Y, rng), shuffled(Z, rng), allowed=shuffled(allowed, rng), **options
    )
    assert_alike(found, expected, (None, "adjacency", "total_effects"))
    assert found.to_frame("adjacency").loc[NAMES, NAMES].sub(GRAPH).abs().max(axis=None) < 0.1


@settings(max_examples=25)
@given(seeds)
def test_permuting_frames_changes_no_log_counts_or_policy(seed):
    rng, expected = np.random.default_rng(seed), fs.fit_log(LONG)
    wide = pd.concat([Y.add_prefix("y_"), Z.where(Z != 0).add_prefix("z_")], axis=1)
    for frame in (LONG, LONG.set_index(["round", "arm"]), wide.rename_axis("round")):
        found = fs.fit_log(shuffled(frame, rng))
        assert_alike(found, expected)
        assert (found.best, found.recommended) == (expected.best, expected.recommended)
    counts = Y.set_axis(pd.date_range("2024-01-01", periods=60))
    assert_frame_equal(fs.read_counts(shuffled(counts, rng)), fs.read_counts(counts))
    policy, plain = (fs.SemUCB(5, 2, names=NAMES) for _ in range(2))
    policy.update_many(*(shuffled(x, rng) for x in (Z != 0, Z, Y)))
    plain.update_many(Z.to_numpy() != 0, Z.to_numpy(), Y.to_numpy())
    assert_alike(policy, plain)


@settings(max_examples=25)
@given(seeds)
def test_permuting_frames_changes_no_instance(seed):
    rng, expected = np.random.default_rng(seed), fs.simulate(graph=GRAPH, means=MEANS, s=2, T=50)
    graph, means = shuffled(GRAPH, rng), shuffled(MEANS, rng)
    run = fs.simulate(graph=graph, means=means, s=2, T=50)
    assert_alike(run, expected)
    assert run.to_frame()["means"].to_dict() == MEANS.to_dict()
    assert fs.simulate(graph=graph, means=means, names=NAMES, s=2, T=50).regret == expected.regret
    bounds = (fs.regret_bound(*pair, 2, 100).log10 for pair in ((graph, means), (GRAPH, MEANS)))
    assert next(bounds) == pytest.approx(next(bounds))


def test_labels_that_do_not_match_are_refused_and_arrays_go_by_position():
    plain = fs.fit_graph(Y.to_numpy(), Z.to_numpy())
    assert plain.names is None
    for z in (Z, Z[NAMES[::-1]]):
        found = fs.fit_graph(Y.add_prefix("y_"), z.add_prefix("z_"))
        assert np.array_equal(found.adjacency, plain.adjacency)
    for z in (Z.rename(columns={"tv": "TV"}), Z.set_axis(range(1, 61))):
        with pytest.raises(fs.InputError, match="To pair them by position"):
            fs.fit_graph(Y, z)
        assert np.array_equal(fs.fit_graph(Y, z.to_numpy()).adjacency, plain.adjacency)


def test_nullable_and_sparse_inputs():
    expected = fs.fit_graph(Y, Z).adjacency
    for z in (Z.convert_dtypes(), sparse.csr_array(Z), Z.astype(pd.SparseDtype(float, 0))):
        assert np.array_equal(fs.fit_graph(Y.astype("Float64"), z).adjacency, expected)
    with pytest.raises(fs.InputError, match=r"z\[0, \d\] is nan"):
        fs.fit_graph(Y, Z.where(Z != 0).convert_dtypes())
    assert np.array_equal(fs.simulate(graph=sparse.coo_matrix(GRAPH), T=5).adjacency, GRAPH)
    assert_alike(fs.fit_log(LONG.convert_dtypes()), fs.fit_log(LONG))


@pytest.mark.parametrize("name", POLICIES)
def test_every_policy_keeps_its_names_and_takes_them_as_arms(name):
    names = [f"é{k}" for k in range(11, -1, -1)]
    build(name, names=names).save("policy.h5")
    policy, plain = pickle.loads(pickle.dumps(fs.Policy.load("policy.h5"))), build(name)
    assert policy.names == tuple(names) == tuple(policy.to_frame().index) and plain.names is None
    y = pd.Series(np.linspace(0, 1, 12), names)
    policy.update(["é0", "é7"], [0.1, 0.2], y.sort_index())
    policy.update(["é0", 4], {"é7": 0.2, "é0": 0.1}, y.to_dict())
    policy.update(pd.Index(["é0", "é7"]), pd.Series({"é7": 0.2, "é0": 0.1}), y.to_numpy())
    plain.update_many([[11, 4]] * 3, [[0.1, 0.2]] * 3, [y] * 3)
    assert np.array_equal(policy.means, plain.means)
    for available in ({"é3", "é2"}, (y.sort_index() > 0.7) & (y.sort_index() < 0.85)):
        assert policy.select(available).tolist() == plain.select([8, 9]).tolist()
    with pytest.raises(fs.InputError, match=r"unknown arm 'x'\. The arms are é11"):
        policy.update(["x"], [0.1], y)


def test_a_fit_names_its_policy_and_leaves_out_unavailable_arms(cli):
    fit = fs.fit_log(LONG)
    assert tuple(fit.policy.names[arm] for arm in fit.policy.select()) == fit.recommended
    own = LONG.rename(columns={"round": "week", "arm": "channel", "z": "spend", "y": "sales"})
    own.to_csv("log.csv", index=False)
    flags = ["--round-column=week", "--arm-column=channel", "--z-column=spend", "--y-column=sales"]
    result = json.loads(
        cli("fit", "log.csv", *flags, "--unavailable", fit.best[0], "--json").stdout
    )
    assert (
        fit.best[0] not in result["best"] + result["recommended"] and fit.best[1] in result["best"]
    )
    assert len(result["best"]) == len(result["recommended"]) == 2
    assert (
        "unknown arm 'radio'"
        in cli("fit", "log.csv", *flags, "--unavailable", "radio", code=2).stderr
    )


def test_fit_counts_gaps_and_keeps_their_rewards(cli):
    LONG.assign(y=LONG["y"].mask(LONG.index == 7)).drop(LONG.index[LONG["z"].isna()][-1]).to_csv(
        "log.csv", index=False
    )
    assert "--gaps" in cli("fit", "log.csv", code=2).stderr
    result = json.loads(cli("fit", "log.csv", "--gaps", "--json").stdout)
    assert result["gaps"] == 2 and "2 round(s) lack a y" in result["notes"][0]
    fit, without = fs.fit_log("log.csv", gaps=True), fs.fit_log(LONG[~LONG["round"].isin([2, 60])])
    np.testing.assert_allclose(fit.influence, without.influence)
    np.testing.assert_allclose(fit.policy.means, fs.fit_log(LONG).policy.means)


def test_networkx_in_and_out():
    run = fs.simulate(graph=GRAPH, means=MEANS, T=5)
    graph = run.to_networkx()
    assert np.array_equal(nx.to_numpy_array(graph), GRAPH.T) and graph.nodes["tv"]["means"] == 0.9
    assert_alike(fs.simulate(graph=graph, means=MEANS[::-1].to_dict(), T=5), run)
    assert fs.KnownGraph(5, 2, adjacency=graph).names == tuple(NAMES)
    assert set(fs.fit_graph(Y, Z, allowed=graph).to_networkx().edges) == set(graph.edges)
    with pytest.warns(UserWarning, match="drawn"):
        drawn = fs.simulate(graph=nx.DiGraph([(2, 0), (0, 1)]), T=5, out="run.h5")
    assert np.argwhere(drawn.adjacency).tolist() == [[0, 2], [1, 0]] and drawn.adjacency.max() < 0.7
    assert np.array_equal(fs.simulate(**drawn.config).adjacency, drawn.adjacency)
    with pytest.raises(fs.InputError, match="undirected"):
        fs.simulate(graph=graph.to_undirected())


def calls():
    """Each public function, with arguments that work."""
    counts, policy = fs.read_counts(EXAMPLES / "counts.csv"), fs.SemUCB(5, 2)
    needs = {"y_max": 1, "adjacency": GRAPH}
    for _, name in POLICIES.values():
        taken = inspect.signature(getattr(fs, name)).parameters
        yield getattr(fs, name), {"n_arms": 5, "s": 2} | {x: needs[x] for x in needs if x in taken}
    yield from (
        (policy.select, {}),
        (policy.update, {"arms": [0], "rewards": [0.5], "y": np.ones(5)}),
        (policy.update_many, {"arms": [[0]], "rewards": [[0.5]], "y": np.ones((1, 5))}),
        *((method, {}) for method in (policy.to_frame, policy.to_networkx)),
        *((each, {"path": "none"}) for each in (policy.save, fs.Policy.load, fs.load_run)),
        (fs.resume, {"path": fs.simulate(T=5, out="run.h5", force=True).path}),
        (fs.fit_graph, {"y": Y, "z": Z}),
        (fs.fit_log, {"log": LONG}),
        (fs.read_log, {"path": LONG}),
        (fs.read_counts, {"path": EXAMPLES / "counts.csv"}),
        (fs.replay, {"counts": counts, "grid": [1]}),
        (fs.regret_bound, {"adjacency": GRAPH, "means": MEANS, "s": 2, "T": 9}),
        (fs.simulate, {"T": 5, **dict.fromkeys(set(fs.simulate(T=1).config) - {"T", "policy"})}),
        (fs.compare, {"policies": ["random"], "seeds": 1, "T": 5, "jobs": 1}),
        (fs.sweep, {"grid": {"T": 5}, "out": "sweep", "jobs": 1}),
        (fs.tune, {"grid": [1], "seeds": 1, "T": 5, "jobs": 1}),
        (fs.plots.save, {"figure": fs.plots.fit(fs.fit_log(LONG)), "path": "figure.png"}),
        *((getattr(fs.plots, x), {"result": None}) for x in fs.plots.__all__ if x != "save"),
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("wrong", [object(), 1j, [[object()]], {1j: 1j}])
def test_any_wrong_type_is_an_input_error(wrong):
    missed = []
    for function, arguments in calls():
        for name in {*inspect.signature(function).parameters, *arguments} - {"options"}:
            if name == "names" and isinstance(wrong, list | dict):
                continue
            try:
                function(**arguments | {name: wrong})
                missed.append((function.__qualname__, name, "accepted"))
            except fs.InputError:
                pass
            except Exception as error:
                missed.append((function.__qualname__, name, repr(error)[:60]))
    assert not missed, "\n".join(map(str, missed))


def as_xarray(frame):
    return frame.rename_axis(index="round", columns="arm").stack().to_xarray()


@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
@pytest.mark.parametrize("convert", [pl.from_pandas, pa.table, as_xarray])
def test_other_frames_are_aligned_by_label(convert):
    y, z = convert(Y), convert(Z[NAMES[::-1]])
    assert_alike(fs.fit_graph(y, z.T if convert is as_xarray else z), fs.fit_graph(Y, Z))
    policy, plain = (fs.SemUCB(5, 2, names=NAMES[::-1]) for _ in range(2))
    policy.update_many(convert(Z != 0), z, y)
    plain.update_many(Z != 0, Z, Y)
    policy.update([0], [0.5], y[0] if convert is as_xarray else convert(Y.iloc[:1]))
    plain.update([0], [0.5], Y.iloc[0])
    assert_alike(policy, plain)


def test_other_frames_are_graphs_and_means():
    expected = fs.simulate(graph=GRAPH, means=MEANS, s=2, T=50)
    graph = pl.from_pandas(GRAPH[::-1].rename_axis("effect").reset_index())
    for means in (
        MEANS[::-1].to_xarray(),
        pa.table({"arm": NAMES[::-1], "mean": MEANS[::-1].tolist()}),
    ):
        assert_alike(fs.simulate(graph=graph, means=means, s=2, T=50), expected)


@pytest.mark.parametrize(
    ("y", "z"),
    [
        (Y, Z.rename(columns=str.swapcase)),
        (Y.add_suffix(" sales"), Z[NAMES[::-1]].add_suffix(" lift")),
        (pd.concat({"y": Y}, axis=1), pd.concat({"z": Z[NAMES[::-1]]}, axis=1)),
        (
            Y.set_axis(pd.date_range("2024", periods=60, tz="UTC")),
            Z.set_axis(pd.date_range("2024", periods=60, tz="Asia/Tokyo")),
        ),
    ],
)
def test_unlike_labels_are_never_paired(y, z):
    with pytest.raises(fs.InputError, match="do not match"):
        fs.fit_graph(y, z)


@pytest.mark.filterwarnings("error")
def test_one_moment_in_two_time_zones_is_one_row():
    times = pd.date_range("2024", periods=60, tz="UTC")
    z = Z.set_axis(times.tz_convert("Asia/Tokyo"))[::-1]
    assert_alike(fs.fit_graph(Y.set_axis(times), z), fs.fit_graph(Y, Z))


@pytest.mark.filterwarnings("error")
def test_a_series_keyed_by_arm_number():
    policy, plain = fs.SemUCB(3, 2), fs.SemUCB(3, 2)
    policy.update([0, 2], pd.Series({2: 0.2, 0: 0.7}), pd.Series({2: 0.2, 0: 0.8, 1: 0.1}))
    plain.update([0, 2], pd.Series([0.7, 0.2]), [0.8, 0.1, 0.2])
    assert_alike(policy, plain)
    with pytest.raises(fs.InputError, match="do not match"):
        policy.update([0], [0.5], pd.Series([0.1, 0.2, 0.3], [1, 2, 3]))
    with pytest.raises(fs.InputError, match="numbers or mere positions"):
        policy.update([1, 0], pd.Series([0.1, 0.2]), [0.2, 0.1, 0.0])


@pytest.mark.filterwarnings("error")
def test_an_integer_that_could_be_a_name():
    policy = copy.deepcopy(fs.SemUCB(4, 2, names=[1, 2, 3, 4], order=["1", "2", "3", "4"]))
    with pytest.raises(fs.InputError, match="as text: '1'"):
        policy.select(available=[1, 2])
    assert policy.select(available=["1", "2"])[0] in (0, 1)
    policy.update(arms := policy.select(), [0.5] * len(arms), [0.5] * 4)
    log = fs.Log(tuple("12345"), Y.to_numpy(), Z.to_numpy(), Z.to_numpy() > 0)
    with pytest.warns(UserWarning, match="taken as an arm's name"):
        assert "1" not in fs.fit_log(log, unavailable=[1]).best
