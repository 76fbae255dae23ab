"""A graph in a table: an edge list or a matrix."""

import itertools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._model.edges import Edges
from ..errors import InputError
from .arrows import MARK, oriented
from .decoding import BINARY, decode
from .layout import among, find_delimiter, is_number, key, split_rows
from .numbers import parse_numbers
from .reader import Table, as_name, assemble, natural, read_table

_ENDS = (
    *(("cause", "effect"), ("source", "target"), ("from", "to"), ("parent", "child")),
    *(("FromNodeId", "ToNodeId"), ("src", "dst"), ("node1", "node2"), ("regulator", "target")),
)
_CAUSES, _EFFECTS = zip(*_ENDS, strict=True)
WEIGHTS = ("weight", "value", "strength", "coefficient", "coef", "beta", "estimate", "effect", "w")
_EXPECTED = among(*_CAUSES, *_EFFECTS, "weight")
_EDGES = "An edge list has the columns cause, effect and weight."


class GraphFile(NamedTuple):
    #: With effects as rows, unless it is a matrix whose `rows` say otherwise.
    edges: Edges
    names: list[str] | None
    notes: list[str]
    #: "edges" for a list of them. For a matrix, "causes" or "effects" if the file tells.
    rows: str | None = None
    weighted: bool = True
    #: The one of the notes that says which way a matrix was read, if the user did not.
    reading: str | None = None


class Edge(NamedTuple):
    line: int
    cause: str
    effect: str
    weight: str


def is_header(words: list[str]) -> bool:
    return any(map(among(*_CAUSES), words)) and any(map(among(*_EFFECTS), words))


def _without_comments(text: str) -> str:
    """Every line keeps its number. A comment that names the columns becomes the header."""
    lines, started = text.splitlines(), False
    for k, line in enumerate(lines):
        words = re.split(r"[\s,;]+", line.lstrip("#% \t").rstrip())
        if not started and line.startswith(("#", "%")) and all(map(_EXPECTED, words[:2])):
            lines[k] = line.lstrip("#% \t") if 1 < len(words) <= 3 else ""
        elif re.match(r'\s*"?[#%]([\s#%]|$)', line):
            lines[k] = ""
        started |= bool(lines[k].strip())
    return "\n".join(lines)


def _read(path: Path, data: bytes, encoding: str | None, decimal: str | None) -> Table:
    if data.startswith(BINARY):
        return read_table(path, _EXPECTED, encoding, decimal, data=data)
    notes: list[str] = []
    text = _without_comments(decode(path, data, encoding, notes))
    # NetworkX writes each edge's attributes as a dictionary.
    text = re.sub(r"(?m)(?<=\s)\{.*'weight': (?:np\.\w+\()?([^,})]+).*\}\s*?$", r"\1", text)
    text = re.sub(r"(?m)\s\{[^{}\n]*\}[ \t]*$", "", text)
    delimiter, spaced = find_delimiter(text, _EXPECTED), re.sub(r"(?m)[ \t]+#\s.*$", "", text)
    lines = [line for line in spaced.splitlines() if line.strip()]
    by_tabs, by_spaces = ({len(line.strip().split(x)) for line in lines} for x in ("\t", None))
    is_ragged = delimiter == "\t" and len(by_spaces) == 1 < len(by_tabs)
    if is_ragged or delimiter == " " or sum(delimiter in x for x in lines) < 0.4 * len(lines):
        text, delimiter = spaced.replace("\t", " "), " "
    elif delimiter == "\t":
        text = spaced
    return assemble(path, split_rows(text, delimiter), _EXPECTED, delimiter, decimal, notes)


def _named_columns(table: Table) -> list[int] | None:
    """Return the columns of cause, effect and any weight, if the header names them."""
    for pair in (*_ENDS, *itertools.product(_CAUSES, _EFFECTS)):
        cause, effect = (table.find(name) for name in pair)
        if cause is not None and effect is not None:
            weight = table.find(*(name for name in WEIGHTS if name not in pair))
            return [cause, effect] + ([] if weight is None else [weight])
    if table.find("weight") is not None and table.find(*_CAUSES, *_EFFECTS) is not None:
        table.require(_CAUSES, _EDGES), table.require(_EFFECTS, _EDGES)
    return None


def _value(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def _could_be_node(cell: str) -> bool:
    return bool(cell) and (not is_number(cell) or (_value(cell).is_integer() and _value(cell) >= 0))


def _bare_edges(table: Table, is_matrix: bool) -> Table | None:
    """Return the rows of an edge list whose header, if it has one, says nothing."""
    (rows, width), head = table.cells.shape, table.header
    if width not in (2, 3) or set(table.cells[:, 0]) == set(head[1:]) != {head[1]}:
        return None
    telling = table.cells[:, 2:] if width == 3 else table.cells
    headed = rows and not is_number(head[-1]) and all(map(is_number, telling[0]))
    edges = table if headed else table.without_header()
    if not all(map(_could_be_node, edges.cells[:, :2].ravel().tolist())):
        return None
    if rows in (width - 1, width):
        # An acyclic graph's matrix has a row of zeros, and no edge list lists an edge of weight 0.
        last = edges.cells[:, 2:] if width == 3 else edges.cells
        if is_matrix or any(all(_value(cell) == 0 for cell in row) for row in last):
            return None
    return edges


def _follow_arrows(table: Table, columns: list[int]) -> list[int]:
    """Turn each edge as a column of arrows says, as in Tetrad's tables. Returns that column."""
    others = (k for k in range(len(table.header)) if k not in columns)
    found = [k for k in others if all(map(MARK.fullmatch, table.cells[:, k]))][:1]
    for k in found:
        left, right = sorted(columns[:2])
        for line, row in zip(table.lines, table.cells, strict=True):
            row[columns[:2]] = oriented(f"{table.path}, row {line}", *row[[left, k, right]])
    return found


def _edge_list(table: Table, columns: list[int], extra: list[str]) -> GraphFile:
    table.check_not_empty()
    table.note_unused(columns + _follow_arrows(table, columns))
    ends = [table.names(column) for column in columns[:2]]
    names = sorted({*ends[0][1], *ends[1][1], *extra}, key=natural)
    for first, second in itertools.pairwise(sorted(names, key=key)):
        if key(first) == key(second):
            table.notes.append(f"{first!r} and {second!r} were read as two different arms.")
    n, places = len(names), {name: k for k, name in enumerate(names)}
    causes, effects = (np.array([places[x] for x in own], np.int64)[codes] for codes, own in ends)
    table.check_distinct(effects * n + causes, columns[1], "edge")
    weighted = len(columns) > 2
    weights = parse_numbers(table, columns[2:])[:, 0] if weighted else np.ones(effects.size)
    edges = Edges.listed(n, effects, causes, weights)
    return GraphFile(edges, names, table.notes, "edges", weighted)


def from_edges(
    path: Path, edges: list[Edge], nodes: list[str], decimal: str | None, notes: list[str]
) -> GraphFile:
    """Take edges from a file that is no table, under the rules of an edge list."""
    if not edges:
        raise InputError(f"{path} has no edges. For a graph without any, use --density 0.")
    width = 2 + any(edge.weight for edge in edges)
    cells = np.array([edge[1 : 1 + width] for edge in edges], object)
    header, lines = list(Edge._fields[1 : 1 + width]), np.array([edge.line for edge in edges])
    table = Table(path, header, cells, lines, " ", decimal, notes, 0)
    return _edge_list(table, list(range(width)), [as_name(node) for node in nodes])


def _is_weight(cell: str) -> bool:
    """A whole number may be an arm's name, and zero fills a sparse row."""
    return is_number(cell) and (cell == "0" or not cell.isdigit())


def _matrix(table: Table) -> GraphFile:
    rows, width = table.cells.shape
    # A header starts with a corner cell, and its names may be whole numbers but not fractions.
    fractions = any(is_number(cell) and not cell.isdigit() for cell in table.header)
    if rows + 1 == width and (fractions or is_number(table.header[0])):
        weights = parse_numbers(table.without_header(), range(width))
        return GraphFile(Edges.of_matrix(weights), None, table.notes)
    is_square = rows and width in (rows, rows + 1)
    if not is_square or fractions or all(map(_is_weight, table.header)):
        raise InputError(
            f"{table.path} is not a square matrix: it has {rows + 1} rows of {width} cells. "
            + _EDGES
        )
    columns = list(range(width - rows, width))
    names, weights = [as_name(table.header[k]) for k in columns], parse_numbers(table, columns)
    if len(set(names)) < rows:
        raise InputError(f"{table.path}, row {table.header_line}: two arms have the same name.")
    if width == rows:
        return GraphFile(Edges.of_matrix(weights), names, table.notes)
    codes, labels = table.names(0)
    table.check_distinct(codes, 0, "arm")
    if set(labels) == set(names):
        weights = weights[[labels.index(name) for name in names]]
    elif labels not in ([str(k + first) for k in range(rows)] for first in (0, 1)):
        row = next(k for k, label in enumerate(labels) if label not in names)
        raise table.error(row, 0, f"{labels[row]!r} has no column. Name rows and columns alike.")
    said = {"causes": among(*_CAUSES), "effects": among(*_EFFECTS)}
    rows_are = next((x for x in said if said[x](table.header[0])), None)
    return GraphFile(Edges.of_matrix(weights), names, table.notes, rows_are)


def read_graph_table(
    path: Path,
    data: bytes,
    extra: list[str],
    is_matrix: bool,
    encoding: str | None = None,
    decimal: str | None = None,
) -> GraphFile:
    """`extra` arms join an edge list's own. `is_matrix` settles a table that could be either."""
    table = _read(path, data, encoding, decimal)
    if columns := _named_columns(table):
        return _edge_list(table, columns, extra)
    if (edges := _bare_edges(table, is_matrix)) is None:
        return _matrix(table)
    ends = edges.cells[:, :2]
    # NumPy writes node 1 as 1.000e+00.
    ends[:] = [
        [f"{_value(x):.0f}" if is_number(x) and not x.isdigit() else x for x in row] for row in ends
    ]
    edges.notes.append(
        f"{path} was read as a list of edges, each cause first: {ends[0, 0]!r} affects "
        f"{ends[0, 1]!r}. Head the columns with cause and effect to say otherwise."
    )
    return _edge_list(edges, list(range(len(edges.header))), extra)
