"""A graph in the DOT language, which Graphviz's own parser reads."""

import itertools
import re
from pathlib import Path
from typing import Any

from .. import _extras
from ..errors import InputError
from .arrows import undirected
from .graph_tables import WEIGHTS, Edge, GraphFile, from_edges
from .numbers import as_decimal

_QUOTED = r'"(?:[^"\\]|\\.)*"'
_COMMENT = r"/\*.*?\*/|//[^\r\n]*|#[^\r\n]*"
_START = re.compile(
    rf"(?is)(?:\s|{_COMMENT})*+(?:strict\s+)?(?:di)?graph\b\s*(?:{_QUOTED}|[\w.]+)?\s*\{{"
)
_TOKEN = re.compile(
    rf"(?is)(?P<skipped>{_COMMENT}|strict(?=\s+digraph\b))|{_QUOTED}(?:\s*\+\s*{_QUOTED})*|--"
    r"|<(?:[^<>]|<[^<>]*>)*>|(?P<word>(?:(?<!\w)-)?(?:[\d.]+e[-+]\d+|[\w.\xa1-\U0010ffff]+))|\S"
)
_KEYWORDS = ("digraph", "graph", "subgraph", "node", "edge")
Attributes = dict[str, str]


def is_dot(text: str) -> bool:
    return bool(_START.match(text))


def _escaped(token: re.Match[str]) -> str:
    """Quote an identifier behind an underscore, so that Graphviz takes it literally.

    Otherwise it would split 2nd and 1e-05, lose a name that starts with %, obey a charset that the
    text no longer has, and let a strict graph's repeated edge overwrite the first.
    """
    if token["word"] and token[0].lower() not in _KEYWORDS:
        return f'"_{token[0]}"'
    return "\n" * token[0].count("\n") if token["skipped"] else re.sub('^["<]', r"\g<0>_", token[0])


def _attributes(item: Any) -> Attributes:
    return {name[1:].casefold(): x[1:] for name, x in item.attr.to_dict().items() if x[1:]}


def _check_tokens(path: Path, text: str) -> None:
    """Graphviz does not name an undirected edge, and passes over what follows a graph."""
    tokens = [token[0] for token in _TOKEN.finditer(text) if not token["skipped"]]
    for k in (k for k, token in enumerate(tokens) if token == "--"):
        raise undirected(path, " ".join(tokens[k - 1 : k + 2]).replace('"', ""))
    depths = itertools.accumulate((x == "{") - (x == "}") for x in tokens)
    ends = (k for k, depth in enumerate(depths) if tokens[k] == "}" and not depth)
    if set(tokens[next(ends, len(tokens)) + 1 :]) - {";"}:
        raise InputError(f"{path} goes on after the end of its graph. Keep one graph in it.")


def _oriented(path: Path, left: str, right: str, style: Attributes) -> tuple[str, str]:
    """Return the cause and the effect as drawn. Tetrad draws both ends, one without an arrow."""
    way = style.get("dir", "forward")
    tail, head = (
        style.get(end, "normal") if way in (side, "both") else "none"
        for end, side in (("arrowtail", "back"), ("arrowhead", "forward"))
    )
    if (tail == "none") == (head == "none") or "odot" in (tail, head):
        raise undirected(path, f"{left} -- {right}")
    return (left, right) if tail == "none" else (right, left)


def _weights(path: Path, styles: list[Attributes], notes: list[str]) -> list[str]:
    weights = [next((x[name] for name in WEIGHTS if name in x), "") for x in styles]
    labels = [x.get("label", "").strip() for x in styles]
    # Whole numbers alone may only count the edges.
    are_numbers = all(re.fullmatch(r"-?\d*\.?\d+", x) for x in labels) and "." in "".join(labels)
    if are_numbers and not any(weights):
        notes.append(f"The labels of the edges in {path} were read as their weights.")
        return labels
    return weights


def read_dot(path: Path, text: str, extra: list[str], notes: list[str]) -> GraphFile:
    pygraphviz = _extras.load("pygraphviz", f"Reading {path}")
    _check_tokens(path, text := "\n".join(text.splitlines()))
    try:
        graph = pygraphviz.AGraph(string=_TOKEN.sub(_escaped, text))
    except pygraphviz.DotError:
        problem = "Correct the line that Graphviz has named on standard error"
        raise InputError(f"{path} cannot be read as DOT. {problem}.") from None
    names = {str(node): node[1:] for node in graph}
    labels = {str(node): _attributes(node).get("label", "") for node in graph}
    if all(map(str.isdigit, names.values())) and len({*labels.values()} - {""}) == len(names):
        names = labels
    links = [(names[edge[0]], names[edge[1]], _attributes(edge)) for edge in graph.edges()]
    # An invisible edge only steers the layout.
    links = [link for link in links if "invis" not in link[2].get("style", "")]
    found: dict[tuple[str, str], str] = {}
    weights = _weights(path, [style for *_, style in links], notes)
    weighted = any(weights)
    for link, weight in zip(links, weights, strict=True):
        ends = _oriented(path, *link)
        edge = f"The edge {ends[0]} -> {ends[1]} of {path}"
        if found.setdefault(ends, weight) != weight:
            raise InputError(f"{edge} is repeated with another weight. Keep one.")
        if weighted and as_decimal(weight.strip(), ".") is None:
            raise InputError(f"{edge} needs a number as its weight, not {weight!r}.")
    edges = [Edge(k, *ends, weight) for k, (ends, weight) in enumerate(found.items(), 1)]
    return from_edges(path, edges, [*names.values(), *extra], ".", notes)
