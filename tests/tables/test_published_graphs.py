"""Networks as they are published: what is plain is read, and a doubt names its flag."""

import json
import re
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import fastsemucb as fs
from fastsemucb._tables.graph_files import read_graph
from worlds import EXAMPLES, TESTS

INPUTS = TESTS / "inputs"
PATH = {"12": 1, "23": 1, "34": 1, "45": 1, "56": 1}
GENES = {"g1g2": 0.5, "g1g3": 0.2, "g2g4": 0.3, "g3g5": 0.3}
#: Each file's error, if any, the answer to it, and its edges by the names of their two ends.
FILES = {
    "commented-edge.csv": (None, {}, {"ab": 0.5, "cd": 0.3}),
    "percent-name.csv": (None, {}, {"% offsearch": 0.6, "searchstore": 0.5}),
    "count-line.txt": (
        None,
        {},
        dict.fromkeys(("01", "12", "23", "34", "45", "02", "03", "04"), 1),
    ),
    "unknown-header.tsv": ("--header", {"header": True}, dict.fromkeys(GENES, 1)),
    "target-first.tsv": ("--columns", {"columns": ["TF", "target", "importance"]}, GENES),
    "index-column.csv": (
        "--columns",
        {"columns": ["u", "v"]},
        dict.fromkeys(("1011", "1012", "1113", "1214", "1215"), 1),
    ),
    "four-columns.txt": ("--columns", {"columns": ["1", "2", "3"]}, dict.fromkeys(PATH, 0.5)),
    "repeated-edge.csv": (None, {}, {"ab": 1, "bc": 1}),
    "snap-undirected.txt": ("--direction", {"direction": "both"}, PATH),
    "gephi-undirected.csv": (
        "--direction",
        {"direction": "both"},
        dict.fromkeys(("ab", "bc", "cd"), 0.5),
    ),
    "small-weight.gml": (None, {}, {"01": 0.5, "12": 2e-5}),
    "layout-weight.dot": (None, {}, {"ab": 0.3, "bc": 0.5}),
    "named-vertices.dot": (None, {}, {"pricesales": 0.5, "salesstock": 2e-5}),
    "one-percent.mtx": (None, {}, dict.fromkeys(("01", "12", "23", "34", "45"), 1)),
    "fortran.mtx": ("row 3.*3.0D-01", None, None),
    "nested.graphml": ("nested", None, None),
    "two-header-rows.txt": ("second row of names", None, None),
}
MARKET = "%%MatrixMarket matrix coordinate {}\n3 3 2\n{}\n"
GML = "graph [ directed {} node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 {} ] ]"


def read(text, coding="utf-8", **form):
    Path("graph").write_bytes(text.encode(coding))
    found = read_graph(Path("graph"), [], **form)
    edges, names = found.edges, found.names or [str(k) for k in range(found.edges.n)]
    ends = (names[j] + names[i] for j, i in zip(edges.causes, edges.effects, strict=True))
    return dict(zip(ends, edges.weights.tolist(), strict=True))


@pytest.mark.parametrize(
    ("coding", "ending"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")]
)
@pytest.mark.parametrize("name", FILES)
def test_the_files(name, coding, ending):
    (error, answer, expected), text = FILES[name], (INPUTS / name).read_text()
    forms = [text.replace('encoding="UTF-8"', "")]
    if name.endswith(("csv", "tsv", "txt")):
        old = "," if name.endswith("csv") else "\t" if "\t" in text else " "
        forms = [text.replace(old, new) for new in (*",;\t|", " , ")]
    for form in (x.replace("\n", ending) for x in forms):
        if error:
            with pytest.raises(fs.InputError, match=error):
                read(form, coding)
        if expected:
            assert read(form, coding, **answer) == expected


@pytest.mark.parametrize(
    ("text", "flag", "answer", "expected"),
    [
        ("1 2 1\n1 3 1\n2 0 1", "--rows", {"columns": ["1", "2"]}, {"12": 1, "13": 1, "20": 1}),
        (
            "u;v;size\na;b;0,5\nb;c;2\nc;d;1\nd;e;1",
            "--columns",
            {"header": True},
            {"ab": 0.5, "bc": 2, "cd": 1, "de": 1},
        ),
        (
            "5 3\n0 1\n1 2\n2 3",
            "--no-header",
            {"header": False},
            {"53": 1, "01": 1, "12": 1, "23": 1},
        ),
        ("0,1\na,b\nb,c\nc,d", "--header", {"header": True}, {"ab": 1, "bc": 1, "cd": 1}),
        (
            "0,5,6\n1,5,7\n2,6,8\n3,7,8\n4,8,9",
            "number the rows",
            {"columns": ["2", "3"]},
            dict.fromkeys(("56", "57", "68", "78", "89"), 1),
        ),
        ("a b 1200000000\nb c 1200000007", "times", {"columns": ["1", "2"]}, {"ab": 1, "bc": 1}),
        ("a b 0.5\na b 0.5\nb c 1", "--sum-rows", {"sum_rows": True}, {"ab": 1, "bc": 1}),
        ("9 3\na b 0.5\nb c 1", "lists 2 edges", {"header": True}, {"ab": 0.5, "bc": 1}),
        ("% sym unweighted\na b\nb c", "--direction", {"direction": "both"}, {"ab": 1, "bc": 1}),
        ("strict graph { a -- b }", "--direction", {"direction": "both"}, {"ab": 1}),
        ("a -- b\nb - c", "--direction", {"direction": "both"}, {"ab": 1, "bc": 1}),
        (GML.format(0, "weight -2E3"), "--direction", {"direction": "both"}, {"01": -2000}),
        (
            MARKET.format("real general", "2 1 .5\n2 1 1"),
            "--sum-rows",
            {"sum_rows": True},
            {"01": 1.5},
        ),
        *(
            (
                f"from,to\nweb,a\n{x},b",
                "--exact-names",
                {"exact_names": True},
                {"weba": 1, f"{x}b": 1},
            )
            for x in ("Web", "ｗｅｂ", "web.")
        ),
    ],
)
def test_a_doubt_names_what_settles_it(text, flag, answer, expected):
    with pytest.raises(fs.InputError, match=flag):
        read(text)
    assert read(text, **answer) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (MARKET.format("real general", "2 1 0,5\n3 1 1"), "row 3"),
        (MARKET.format("integer general", "2 1 1\n3 1 1.5"), "row 4"),
        (MARKET.format("pattern general", "2 1 0.5\n3 1 0.5"), "row 3"),
        (GML.format(1, "weight 3.0D-01"), "not a number"),
        ("% bip unweighted\n1 1\n1 2", "bipartite"),
        ("*Vertices 3\n*Edges\n1 2 0.5\n2 3 0.5", "Pajek"),
        ("0,1\n5,7\n7,9\n9,11\n", "--header"),
        ("0,1,2\n5,7,3\n7,9,1\n5,11,2\n9,4,1\n", "--header"),
        ("0,5,7\n1,7,9\n3,9,11\n8,5,11\n", "--header|--columns"),
        ("5,5,7\n1,7,5\n3,9,11\n8,5,11\n", "--columns"),
        ("# a\nb 2\nc 1\n# b\nc 3\n", "LGL"),
        ("cause,effect\na,#b\n#b,c\n", "Quote"),
        ("# This graph is undirected\n1 2\n2 3\n", "--direction"),
    ],
)
def test_what_would_be_misread_is_refused(text, cause):
    with pytest.raises(fs.InputError, match=cause):
        read(text)


def test_a_comment_that_could_be_an_edge_is_noted():
    for text in ("% off,a,0.5\na,b,1", "from,to\n#a,b\nb,c"):
        read(text)
        assert "were skipped" in read_graph(Path("graph"), []).notes[0]
    assert read("```\nfrom,to\n % off,a\n```") == {"% offa": 1}


def test_arms_may_have_the_names_of_columns():
    assert set(read("source a\na target\nsource target")) == {"sourcea", "atarget", "sourcetarget"}


def test_what_we_write_is_read_back(cli):
    names = ["#1", "% off", "# of ads", "=a", "a -> b", "x {y}", "cause", "7", "0.5", "a, b # c"]
    graph = np.triu(np.random.default_rng(0).uniform(1e-6, 0.1, (10, 10)), 1)
    for own in (names, [x for x in names if not x.startswith("#")]):
        truth = graph[: len(own), : len(own)]
        fs.simulate(graph=truth, names=own, T=1, out="run.h5", force=True)
        cli("export", "run.h5", "--what", "truth", "--out", "edges.csv", "--force")
        found = read_graph(Path("edges.csv"), [])
        places = [found.names.index(x) for x in own]
        assert np.array_equal(found.edges.dense()[np.ix_(places, places)], truth)


def test_notes_on_several_files_are_given_once(cli, unsaved_figures):
    for n in (5, 9, 20):
        nx.write_edgelist(nx.path_graph(n), f"{n}.txt", data=False)
    graphs = [word for n in (5, 9, 20) for word in ("--graph", f"{n}.txt")]
    words = ("--direction", "both,acyclic", "--T", 60, "--s", 1, "--jobs", 1, "--json")
    found = json.loads(cli("sweep", *graphs, "--columns", "1,2", *words).stdout)
    assert sum("no weights" in x for x in found["notes"]) == 1
    assert any(
        re.match("9.txt: Read 9 arms and 8 edges, without cycles", x) for x in found["notes"]
    )
    series = {x["series"] for x in found["slopes"] if x["result"] == "relative_regret"}
    assert len(series) == 2


@pytest.mark.parametrize(
    ("name", "flags", "size"),
    [
        ("cora.cites", (), "2,708 arms and 5,429 edges"),
        ("NetHEPT.txt", ("--sum-rows", "--draw-weights"), "15,233 arms and 32,235 edges"),
    ],
)
def test_real_networks_run_unedited(cli, data, name, flags, size):
    result = cli("sim", "--graph", data("networks") / name, *flags, "--policy", "random", "--T", 5)
    assert f"{size}, with cycles" in result.stderr


def test_a_cell_under_a_header_may_hold_a_number_sign():
    text = "cause\teffect\na\tStore # 1\nb\tStore # 2\n"
    assert read(text) == {"aStore # 1": 1, "bStore # 2": 1}


@pytest.mark.parametrize("count", [4, 5])
def test_a_list_of_konect_is_no_matrix_although_it_is_square(count):
    rows = "".join(f"{k} {k + 1} {k + 6} 120000000{k}\n" for k in range(1, count + 1))
    with pytest.raises(fs.InputError, match=r"KONECT.*--columns"):
        read(text := f"% asym positive\n{rows}")
    expected = {f"{k}{k + 1}": k + 6 for k in range(1, count + 1)}
    assert read(text, columns=["1", "2", "3"]) == expected
    assert len(read(f"% a matrix\n{rows}")) == 16
    assert read("% asym positive\n1 2 1\n1 3 1\n2 3 1") == {"12": 1, "13": 1, "23": 1}


@pytest.mark.parametrize("delimiter", ["\t", " ", ",", ";"])
def test_a_header_of_snap_holds_when_its_columns_are_swapped(delimiter):
    text = "# Directed graph\nToNodeId,# FromNodeId\n2,1\n3,2\n4,3\n5,4\n6,5\n"
    assert read(text.replace(",", delimiter)) == PATH


@pytest.mark.parametrize("weight", [0.5, 0])
@pytest.mark.parametrize("names", [None, list("abcd")])
def test_an_exported_graph_keeps_the_arms_that_have_no_edge(cli, names, weight):
    graph = np.diag([0, weight, 0], 1)
    fs.simulate(graph=graph, names=names, T=1, out="run.h5")
    cli("export", "run.h5", "--what", "truth", "--out", "edges.csv")
    found = read_graph(Path("edges.csv"), [])
    assert found.names == (names or list("0123")) and np.array_equal(found.edges.dense(), graph)


def test_the_allowed_edges_take_columns(cli):
    Path("allowed.csv").write_text("down,up\nSearch,TV\nStore,TV\nStore,Search\nSearch,Social\n")
    fit, columns = ("fit", EXAMPLES / "sales.csv", "--json"), ("--columns", "up,down")
    assert "header or an edge" in cli(*fit, "--allowed", "allowed.csv", code=2).stderr
    assert "--allowed" in cli(*fit, *columns, code=2).stderr
    edges = json.loads(cli(*fit, "--allowed", "allowed.csv", *columns).stdout)["supported_edges"]
    found = {x["cause"] + x["effect"] for x in edges}
    assert found == {"TVSearch", "TVStore", "SearchStore", "SocialSearch"}
