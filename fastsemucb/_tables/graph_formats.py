"""Graphs that SciPy or NetworkX reads, with checks for what they would quietly misread."""

import io
import re
from typing import Any
from xml.etree import ElementTree

import numpy as np

from .. import _extras
from .._model.graphs import check_adjacency
from ..errors import InputError
from .decoding import check_size
from .edge_lists import Edge, from_edges
from .graph_source import WEIGHTS, GraphFile, Source
from .typed import reading

_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
_MARKET_VALUES = {"pattern": "", "integer": r"[-+]?\d+"}
_GML_TOKEN = re.compile(r'"[^"]*"|#.*|(?<![\w.])(?P<number>[-+]?[.\d][^\s\[\]"#]*)')


def unnamed(source: Source, matrix: Any, weighted: bool = True) -> GraphFile:
    # A small file may claim any shape, and even a sparse matrix takes memory for each row.
    check_size(source.path, 8 * int(max(*matrix.shape, matrix.size, 0)))
    return GraphFile(check_adjacency(matrix), None, None, weighted)


def read_npz(source: Source, data: bytes) -> GraphFile:
    from scipy import sparse

    with (
        reading(source.path, "a SciPy sparse matrix"),
        np.load(io.BytesIO(data), allow_pickle=False) as arrays,
    ):
        if len(arrays.files) == 1:
            return unnamed(source, arrays[arrays.files[0]])
        matrix = sparse.load_npz(io.BytesIO(data))
        # SciPy trusts the indices when it fills an array.
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return unnamed(source, matrix)


def read_market(source: Source, text: str) -> GraphFile:
    from scipy import io as formats

    data = f"%%{text.lstrip('%')}\n".encode()
    with reading(source.path, "a Matrix Market file"):
        rows, columns, entries, layout, field, _ = formats.mminfo(io.BytesIO(data))
        check_size(source.path, 8 * max(rows, columns, entries))
        # SciPy stops at the first character that it does not expect, and keeps what it has.
        parts = [r"\d+"] * 2 * (layout == "coordinate") + [_MARKET_VALUES.get(field, _NUMBER)]
        entry = r"[ \t]+".join(filter(None, parts))
        # The first row that is no entry may give the sizes.
        sizes = next(re.finditer(r"(?m)^[ \t]*\d.*", text)).end()
        if odd := re.compile(rf"(?m)^(?![ \t]*+(?:{entry})?[ \t]*$).*").search(text, sizes):
            row = text.count("\n", 0, odd.start()) + 1
            raise ValueError(f"row {row}, {odd[0][:60]!r}, is no entry of a {field} matrix")
        matrix = formats.mmread(io.BytesIO(data))
        is_repeated = layout == "coordinate" and matrix.tocsr().nnz < matrix.nnz
    if is_repeated and field != "pattern" and not source.sum_rows:
        raise InputError(
            f"{source.path} repeats an entry. Remove one, or add up the weights of a --graph "
            "with --sum-rows."
        )
    return unnamed(source, matrix, field != "pattern")


def _of_networkx(source: Source, graph: Any, names: dict[Any, str]) -> GraphFile:
    if len(set(names.values())) < len(names):
        raise InputError(f"Two nodes of {source.path} have the same name. Rename one.")
    edges, usual = list[Edge](), graph.graph.get("edge_default", {})
    for cause, effect, attributes in graph.edges(data=True):
        own = {name.casefold(): x for name, x in (*usual.items(), *attributes.items())}
        if not (graph.is_directed() and own.get("directed", True)):
            source.undirected(f"the edge '{names[cause]} -- {names[effect]}'")
        weight = next((str(own[name]) for name in WEIGHTS if name in own), "")
        edges.append(Edge(0, names[cause], names[effect], weight))
    return from_edges(source, edges, list(names.values()), ".", in_order=True)


def read_graphml(source: Source, data: bytes) -> GraphFile:
    networkx = _extras.load("networkx", f"Reading {source.path}")
    with reading(source.path, "GraphML"):
        root = ElementTree.fromstring(data)
        # An edge may overrule its graph's default, which NetworkX does not allow.
        for part in root.iterfind(".//{*}graph"):
            # A nested graph that does not say is like the outermost, as NetworkX has it.
            default = part.get("edgedefault", "" if part in root else "directed") == "directed"
            for edge in part.iterfind("{*}edge"):
                if edge.attrib.pop("directed", "1" if default else "0") not in ("true", "1"):
                    source.undirected(f"the edge '{edge.get('source')} -- {edge.get('target')}'")
            part.set("edgedefault", "directed")
        graph = networkx.read_graphml(io.BytesIO(ElementTree.tostring(root)))
    nodes, edges = (root.findall(f".//{{*}}{x}") for x in ("node", "edge"))
    if len(edges) != graph.number_of_edges() or not all(x.get("id") in graph for x in nodes):
        raise InputError(
            f"{source.path} holds several graphs, nested ones, or edges that share an id, and some "
            "would be lost. Save it as one flat graph."
        )
    return _of_networkx(source, graph, {node: str(node) for node in graph})


def _whole_number(token: re.Match[str]) -> str:
    """NetworkX would read 2e-05 as 2, beside an attribute e of −5."""
    if token["number"] and not re.fullmatch(_NUMBER, token[0]):
        raise ValueError(f"{token[0][:60]!r} is not a number")
    return re.sub(r"^([-+]?\d+)(?=[eE])", r"\1.0", token[0]) if token["number"] else token[0]


def read_gml(source: Source, text: str) -> GraphFile:
    networkx = _extras.load("networkx", f"Reading {source.path}")
    with reading(source.path, "GML"):
        # Repeated edges are judged as in any list.
        text = re.sub(r"(?m)^[ \t]*graph\s*\[", r"\g<0> multigraph 1 ", text, count=1)
        graph = networkx.parse_gml(_GML_TOKEN.sub(_whole_number, text), label=None)
    labels = {node: str(x) for node, x in graph.nodes(data="label") if x is not None}
    is_labelled = len(set(labels.values())) == len(graph)
    return _of_networkx(source, graph, labels if is_labelled else {x: str(x) for x in graph})
