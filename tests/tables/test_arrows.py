"""Graphs that are written with arrows: by hand, by Tetrad, or in DOT."""

import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import fastsemucb as fs
from fastsemucb._tables.graph_files import read_graph
from worlds import TESTS

WEB = {("mail", "web"): 0.5, ("radio", "web"): 0.8}
BARE = dict.fromkeys(WEB, 1.0)
TETRAD = "Graph Nodes:\nmail;radio;web;ads\n\nGraph Edges:\n1. mail --> web dd nl\n2. {}\n"
GRAPHML = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><graph edgedefault="{}">
<node id="mail"/><node id="radio"/><node id="web"/>
<edge source="mail" target="web" directed="true"/>
<edge source="radio" target="web" {}/></graph></graphml>"""


def read(text, encoding="utf-8"):
    Path("graph").write_bytes(text.encode(encoding))
    return read_graph(Path("graph"), [])


def edges(found):
    names = found.names
    matrix = found.edges.dense()
    return {(names[j], names[i]): matrix[i, j] for i, j in np.argwhere(matrix)}


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("arrows.txt", {("1", "2"): 1, ("2", "3"): 1, ("1", "4"): 1}),
        ("tetrad.txt", BARE),
        ("graph.dot", WEB),
    ],
)
def test_the_files(name, expected, encoding, ending):
    found = read((TESTS / "inputs" / name).read_text().replace("\n", ending), encoding)
    assert edges(found) == expected and found.weighted == (expected is WEB)
    assert set(found.names) == {arm for edge in expected for arm in edge}


def test_weights_of_dot_hold_unless_they_are_drawn(cli):
    words = ("sim", "--graph", TESTS / "inputs/graph.dot", "--T", 5, "--s", 1, "--out")
    cli(*words, "own.h5"), cli(*words, "drawn.h5", "--draw-weights")
    own, drawn = (fs.load_run(x).adjacency for x in ("own.h5", "drawn.h5"))
    assert own[2].tolist() == [0.5, 0.8, 0] and ((own > 0) == (drawn > 0)).all()
    assert 0.4 < drawn[2, 1] < 0.7


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("mail->web\nweb<-radio", BARE),
        ("mail → web ← radio", BARE),
        ("digraph { mail -> radio [style=invis]; {mail radio} -> web }", BARE),
        ("digraph { a -> b [label=0.5]; b -> c [label=1] }", {("a", "b"): 0.5, ("b", "c"): 1}),
        ("digraph " + "{" * 40 + "mail -> web; radio -> web" + "}" * 40, BARE),
        ("digraph { 2nd -> a.b [Weight=-2e-05] }", {("2nd", "a.b"): -2e-5}),
        ('digraph { charset=latin1; "% up" -> Köln }', {("% up", "Köln"): 1}),
        (
            'digraph { "a" + "b" -> "say \\"no\\"" -> <c> }',
            {("ab", 'say "no"'): 1, ('say "no"', "c"): 1},
        ),
        ("mail –> web\nweb <— radio", BARE),
        ('"#a" -> "b: c"', {("#a", "b: c"): 1}),
        ("food & drink -> e-mail (paid)", {("food & drink", "e-mail (paid)"): 1}),
        (TETRAD.format("radio --> web").replace(";radio;", ";(radio);"), BARE),
        (GRAPHML.format("undirected", 'directed="true"'), BARE),
        ("mail -> web; radio -> web;", BARE),
        ("My graph\n# a -> b\n1. mail => web # sure\n2. radio --> web", BARE),
        ("cause -> effect\nmail\t->\tweb\nradio\t->\tweb", BARE),
        ("mail -> web 0.5\nradio -> web: .8", WEB),
        ("mail -> web (0.5)\nradio -> web [weight=8e-1]", WEB),
        ("mail,->,web,0.5\nradio,->,web,0.8", WEB),
        ("mail;->;web;0,5\nradio;->;web;0,8", WEB),
        ("node1,interaction,node2\nmail,-->,web\nweb,<--,radio", BARE),
        ("store 1 -> store 2", {("store 1", "store 2"): 1}),
        ('"a, b" -> "store 2": -2', {("a, b", "store 2"): -2}),
        ("1 -> 2 0.5\n2 -> 3 1", {("1", "2"): 0.5, ("2", "3"): 1}),
        ("cause,effect\na->b,c--d", {("a->b", "c--d"): 1}),
        (",a->b,c->d\na->b,0,0.5\nc->d,0,0", {("c->d", "a->b"): 0.5}),
        (TETRAD.format("web <-- radio\n\nGraph Attributes:\nBIC: -12.5"), BARE),
        ("// a -- b\ndigraph {\ngraph [rankdir=LR]\n{mail radio} -> web:n }", BARE),
        ('digraph { edge [weight=0.5] "mail" -> web; web -> radio [dir=back, weight=.8] }', WEB),
        ("digraph { subgraph x { edge [dir=back] web -> mail } radio -> web }", BARE),
        ('strict digraph { mail -> web [label="0.50"]; radio -> web [label=0.80] }', WEB),
        (
            "digraph { 0 [label=mail]; 1 [label=radio]; 2 [label=web]; edge [dir=both];"
            "0 -> 2 [arrowtail=none]; 2 -> 1 [arrowhead=none] }",
            BARE,
        ),
    ],
)
def test_spellings(text, expected):
    assert edges(read(text)) == expected


def test_arms_without_edges_are_kept():
    tetrad = TETRAD.format("radio --> web")
    for text in (tetrad, tetrad.replace("\n", "\r"), "digraph { node [a=b] ads; mail -> web }"):
        assert read(text).names[:2] == ["ads", "mail"]


def test_dot_from_networkx():
    nx.nx_agraph.write_dot(nx.DiGraph((*edge, {"weight": x}) for edge, x in WEB.items()), "g.gv")
    assert edges(read_graph(Path("g.gv"), [])) == WEB


@pytest.mark.parametrize(
    "text",
    [
        *(TETRAD.format(f"radio {mark} web") for mark in ("---", "<->", "o->", "o-o", "<-o")),
        *(f"mail -> web\nradio {mark} web" for mark in ("--", "<->", "-", "<=>", "⇄")),
        "radio -- web",
        "from,type,to\nmail,->,web\nradio,--,web",
        "graph { radio -- web }",
        *(GRAPHML.format("directed", f'directed="{x}"') for x in ("false", 0)),
        GRAPHML.format("undirected", ""),
        "digraph { mail -> web; radio -- web }",
        *(f"digraph {{ mail -> web; radio -> web [dir={x}] }}" for x in ("none", "both")),
        "\n".join(nx.generate_gml(nx.Graph([("radio", "web")]))),
    ],
)
def test_an_undirected_edge_is_named(text):
    with pytest.raises(fs.InputError, match=r"radio \S+ web") as caught:
        read(text)
    assert "undirected" in str(caught.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 -> 2, 3", "row 1: 3 may be a weight"),
        ("a -> b, c", "'b, c' is not one arm's name"),
        *((f"a -> b{x}", "not one arm's name") for x in (" + c", ": 50%", " (w=0.5)", " #sure")),
        *((f"a {x} b", "not one arm's name") for x in ("-0.5->", "--0.5-->", "-.->", "->>")),
        *((f"a -> b\n{x}b -> c", "row 2.*start a comment") for x in ("#", "//", "%")),
        ("a -> b 0.5 0.1", "'b 0.5' is not one arm's name"),
        ("a -> b\nb ->", "row 2"),
        ("a>b", "not a square matrix"),
        ("a -> b\nb > c", "row 2.*no arrow"),
        ("a -> b 0.5\nb -> c", "row 2, column 'weight'"),
        ("a -> b: 1\nb <- a: 1", "repeated.*--sum-rows"),
        (TETRAD.format("tv --> web"), "'tv' is not among"),
        *((f"digraph {{ {x} }}", "as DOT") for x in ("a ->", "e-mail -> b", "store-1 -> b")),
        ("digraph { a -> b } digraph { b -> c }", "one graph"),
        ("digraph { a -> b [weight=0.5]; b -> c }", "b -> c .* needs a number"),
        ("digraph { a -> b [weight=0.5]; a -> b [weight=0.6] }", "a -> b .* repeated"),
        ("strict digraph { a -> b [weight=0.5]; a -> b [weight=0.6] }", "a -> b .* repeated"),
    ],
)
def test_doubts_are_refused(text, cause, capsys):
    with pytest.raises(fs.InputError, match=cause):
        read(text)
    assert not capsys.readouterr().out


def test_a_syntax_error_in_dot_names_its_line(capfd):
    with pytest.raises(fs.InputError, match="standard error"):
        read("digraph {\n/* one\ntwo */ a -> b\nb -> ;\n}")
    assert "line 4" in capfd.readouterr().err


def test_dot_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygraphviz", None)
    with pytest.raises(fs.InputError, match="dot extra"):
        read("digraph { a -> b }")


def test_an_unstable_graph_is_pointed_to_drawn_weights(cli):
    Path("graph").write_text("a -> b: 2\nb -> a: 3")
    words = ("sim", "--graph", "graph", "--s", 1, "--T", 5)
    assert "--draw-weights" in cli(*words, code=2).stderr
    cli(*words, "--draw-weights")
