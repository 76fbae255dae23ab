"""From rows of a cause, an effect and a weight to a graph, whatever format they came in."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._labels import natural
from .._model.edges import Edges
from ..errors import InputError
from .graph_source import GraphFile, Source
from .layout import key
from .numbers import as_decimal, parse_numbers
from .reader import Table, as_name

_FINAL_STOP = re.compile(r"\.0*$")


class Edge(NamedTuple):
    #: It is 0 where a library has read the file, and does not tell.
    line: int
    cause: str
    effect: str
    weight: str


def _folded(name: str) -> str:
    """Return a name without its case, its width and any final stop."""
    return _FINAL_STOP.sub("", unicodedata.normalize("NFKC", name).casefold())


def _check_alike(source: Source, names: list[str]) -> None:
    same, similar, stated = dict[str, str](), dict[str, str](), set(source.extra)
    for name in names if not "".join(names).encode().isdigit() else ():
        other = same.setdefault(folded := _folded(name), name)
        if other != name and not {other, name} <= stated:
            raise InputError(
                f"{source.path}: {other!r} and {name!r} may be one arm. Spell them alike, or "
                "keep both in a --graph with --exact-names."
            )
        if (other := similar.setdefault(key(folded), name)) != name:
            source.notes.append(f"{other!r} and {name!r} were read as two different arms.")


def edge_list(
    source: Source, table: Table, columns: list[int], nodes: Sequence[str], in_order: bool = False
) -> GraphFile:
    """The arms are sorted by name, unless the file has declared its `nodes` `in_order`."""
    (causes, first), (effects, second) = (table.names(column) for column in columns[:2])
    declared = [*nodes, *source.extra]
    places, found = pd.factorize(np.array([*declared, *first, *second], object))
    names, n = found.tolist(), found.size
    if not in_order:
        if not source.exact_names:
            _check_alike(source, names)
        order = sorted(range(n), key=[natural(name) for name in names].__getitem__)
        places, names = np.argsort(order)[places], found[order].tolist()
    causes, effects = places[len(declared) + causes], places[len(declared) + len(first) + effects]
    keys, firsts, copies = np.unique(effects * n + causes, return_index=True, return_inverse=True)
    weights, weighted = np.ones(keys.size), len(columns) > 2
    repeats = np.flatnonzero(firsts[copies] != np.arange(copies.size))
    if weighted:
        listed = parse_numbers(table, columns[2:])[:, 0]
        for row in repeats[: not source.sum_rows]:
            place = f", row {table.lines[row]}" if table.lines[row] else ""
            raise InputError(
                f"{source.path}{place}: the edge {names[causes[row]]} -> {names[effects[row]]} is "
                "repeated. Remove one, or add up the weights of a --graph with --sum-rows."
            )
        np.add.at(weights := listed[firsts], copies[repeats], listed[repeats])
    elif repeats.size:
        source.notes.append("Edges that are listed more than once were counted once.")
    return GraphFile(Edges.listed(n, *np.divmod(keys, n), weights), names, "edges", weighted)


def from_edges(
    source: Source, edges: list[Edge], nodes: list[str], decimal: str | None, in_order: bool = False
) -> GraphFile:
    """Take edges from a file that is no table, under the rules of an edge list."""
    if not (edges or (nodes and in_order)):
        raise InputError(f"{source.path} has no edges. For a graph without any, use --density 0.")
    width = 2 + (not edges or any(edge.weight for edge in edges))
    for line, cause, effect, weight in edges if width == 3 else ():
        if not line and as_decimal(weight, ".") is None:
            problem = f"needs a number as its weight, not {weight!r}"
            raise InputError(f"The edge {cause} -> {effect} of {source.path} {problem}.")
    cells = np.array([edge[1 : 1 + width] for edge in edges], object).reshape(-1, width)
    header, lines = list(Edge._fields[1 : 1 + width]), np.array([edge.line for edge in edges])
    table = Table(source.path, header, cells, lines, " ", decimal, source.notes, 0)
    return edge_list(source, table, list(range(width)), list(map(as_name, nodes)), in_order)
