"""A graph in any file that we read, turned to have its effects as rows."""

import io
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from .. import _checks, _extras, _labels
from .._model.graphs import check_adjacency
from .._names import ROWS
from ..errors import InputError
from .arrows import undirected
from .decoding import BINARY, NPY, ZIP, check_size, decode, read_bytes
from .graph_dot import is_dot, read_dot
from .graph_tables import WEIGHTS, GraphFile, read_graph_table
from .graph_text import read_arrows
from .typed import reading

_GML = re.compile(rb"(?m)^\s*graph\s*\[")


def read_npy(path: Path, data: bytes) -> Any:
    try:
        return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except Exception as error:
        raise InputError(f"{path} is not a .npy array of numbers: {error}") from None


def _unnamed(path: Path, matrix: Any, weighted: bool = True) -> GraphFile:
    # A small file may claim any shape, and even a sparse matrix takes memory for each row.
    check_size(path, 8 * int(max(*matrix.shape, matrix.size, 0)))
    return GraphFile(check_adjacency(matrix), None, [], None, weighted)


def _read_npz(path: Path, data: bytes) -> GraphFile:
    from scipy import sparse

    with (
        reading(path, "a SciPy sparse matrix"),
        np.load(io.BytesIO(data), allow_pickle=False) as arrays,
    ):
        if len(arrays.files) == 1:
            return _unnamed(path, arrays[arrays.files[0]])
        matrix = sparse.load_npz(io.BytesIO(data))
        # SciPy trusts the indices when it fills an array.
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return _unnamed(path, matrix)


def _read_market(path: Path, data: bytes) -> GraphFile:
    from scipy import io as formats

    with reading(path, "a Matrix Market file"):
        rows, columns, entries, _, field, _ = formats.mminfo(io.BytesIO(data))
        check_size(path, 8 * max(rows, columns, entries))
        return _unnamed(path, formats.mmread(io.BytesIO(data + b"\n")), field != "pattern")


def _directed(path: Path, data: bytes) -> bytes:
    """In GraphML an edge may overrule its graph's default, which NetworkX does not allow."""
    root = ElementTree.fromstring(data)
    for graph in root.iterfind(".//{*}graph"):
        # A nested graph that does not say is like the outermost, as NetworkX has it.
        is_directed = graph.get("edgedefault", "" if graph in root else "directed") == "directed"
        for edge in graph.iterfind("{*}edge"):
            if edge.get("directed", "1" if is_directed else "0") not in ("true", "1"):
                raise undirected(path, f"{edge.get('source')} -- {edge.get('target')}")
        graph.set("edgedefault", "directed")
    return bytes(ElementTree.tostring(root))


def _read_with_networkx(
    path: Path, data: bytes, is_xml: bool, extra: list[str], encoding: str | None
) -> GraphFile:
    networkx, notes = _extras.load("networkx", f"Reading {path}"), list[str]()
    with reading(path, "GraphML" if is_xml else "GML"):
        if is_xml:
            graph = networkx.read_graphml(io.BytesIO(_directed(path, data)))
        else:
            graph = networkx.parse_gml(decode(path, data, encoding, notes), label=None)
            if len({x for _, x in graph.nodes(data="label")} - {None}) == len(graph):
                graph = networkx.relabel_nodes(graph, dict(graph.nodes(data="label")))
    for *_, attributes in graph.edges(data=True):
        own = {name.casefold(): x for name, x in graph.graph.get("edge_default", {}).items()}
        own |= {name.casefold(): x for name, x in attributes.items()}
        attributes["weight"] = next((own[name] for name in WEIGHTS if name in own), None)
    names = list(dict.fromkeys([*map(str, graph), *extra]))
    edges = check_adjacency(_labels.square(str(path), graph, names)[0])
    return GraphFile(edges, names, notes, "edges", not _labels.is_unweighted(graph))


def _read(path: Path, extra: list[str], is_matrix: bool, **form: Any) -> GraphFile:
    data = read_bytes(path)
    is_binary, start = data.startswith(BINARY), data[:2000].replace(b"\0", b"")
    if data.startswith(NPY) or path.suffix.lower() == ".npy":
        return _unnamed(path, read_npy(path, data))
    # An archive starts with its first member's name, which tells NumPy's from a workbook.
    if data.startswith(ZIP) and b".npy" in data[:300]:
        return _read_npz(path, data)
    if data.removeprefix(b"\xef\xbb\xbf")[:14].lower() == b"%%matrixmarket":
        return _read_market(path, data.removeprefix(b"\xef\xbb\xbf"))
    is_xml = b"<graphml" in start or path.suffix.lower() == ".graphml"
    notes: list[str] = []
    text = "" if is_binary or is_xml else decode(path, data, form.get("encoding"), notes)
    # This comes before GML, since a line of DOT may start with "graph [" too.
    if is_dot(text):
        return read_dot(path, text, extra, notes)
    if not is_binary and (is_xml or _GML.search(start) or path.suffix.lower() == ".gml"):
        return _read_with_networkx(path, data, is_xml, extra, form.get("encoding"))
    if found := read_arrows(path, text, extra, form.get("decimal"), notes):
        return found
    return read_graph_table(path, data, extra, is_matrix, **form)


def read_graph(path: Path, extra: list[str], rows: str | None = None, **form: Any) -> GraphFile:
    """Read a graph. `extra` arms join a list of edges, and `rows` says how a matrix reads."""
    found = _read(
        path, extra, rows is not None and bool(_checks.one_of("rows", rows, ROWS)), **form
    )
    edges, notes, reading = found.edges, found.notes, None
    if found.rows == "edges":
        notes += [f"--rows applies to a matrix, and {path} lists edges."] * (rows is not None)
        return found
    if rows and found.rows not in (None, rows):
        notes.append(
            f"The corner of {path} says that rows are {found.rows}, and --rows overrules it."
        )
    elif found.rows == "causes" and not rows:
        reading = f"Rows were read as causes, as the corner of {path} says."
    elif not (rows or found.rows):
        one_way = np.abs(edges.weights) - np.abs(edges.at(edges.causes * edges.n + edges.effects))
        if one_way.any():
            k, names = one_way.argmax(), found.names or range(edges.n)
            effect, cause = edges.effects[k], edges.causes[k]
            reading = (
                f"Rows were read as effects: {names[cause]!r} affects {names[effect]!r} with "
                f"weight {edges.weights[k]:.3g}. If rows are causes, as in NetworkX, add "
                "--rows causes."
            )
    notes += [reading] if reading else []
    turned = (rows or found.rows) == "causes"
    return found._replace(edges=edges.transposed() if turned else edges, reading=reading)
