"""A graph in the DOT language, which Graphviz's own parser reads."""

import itertools
import re
from typing import Any

from .. import _extras
from ..errors import InputError
from .edge_lists import Edge, from_edges
from .graph_source import WEIGHTS, GraphFile, Source

_QUOTED = r'"(?:[^"\\]|\\.)*"'
_COMMENT = r"/\*.*?\*/|//[^\r\n]*|#[^\r\n]*"
_START = re.compile(
    rf"(?is)(?:\s|{_COMMENT})*+(?:strict\s+)?(?:di)?graph\b\s*(?:{_QUOTED}|[\w.]+)?\s*\{{"
)
_TOKEN = re.compile(
    rf"(?is)(?P<skipped>{_COMMENT}|strict(?=\s+(?:di)?graph\b))|{_QUOTED}(?:\s*\+\s*{_QUOTED})*|--"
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


def _check_tokens(source: Source, text: str) -> None:
    """Graphviz does not name an undirected edge, and passes over what follows a graph."""
    tokens = [token[0] for token in _TOKEN.finditer(text) if not token["skipped"]]
    for k in (k for k, token in enumerate(tokens) if token == "--"):
        source.undirected("the edge " + repr(" ".join(tokens[k - 1 : k + 2]).replace('"', "")))
    depths = itertools.accumulate((x == "{") - (x == "}") for x in tokens)
    ends = (k for k, depth in enumerate(depths) if tokens[k] == "}" and not depth)
    if set(tokens[next(ends, len(tokens)) + 1 :]) - {";"}:
        raise InputError(f"{source.path} goes on after its graph ends. Keep one graph in it.")


def _oriented(source: Source, left: str, right: str, style: Attributes) -> tuple[str, str]:
    """Return the cause and the effect as drawn. Tetrad draws both ends, one without an arrow."""
    way = style.get("dir", "forward")
    tail, head = (
        style.get(end, "normal") if way in (side, "both") else "none"
        for end, side in (("arrowtail", "back"), ("arrowhead", "forward"))
    )
    if (tail == "none") == (head == "none") or "odot" in (tail, head):
        source.undirected(f"the edge '{left} -- {right}'")
    return (left, right) if tail == "none" else (right, left)


def _weights(source: Source, styles: list[Attributes]) -> list[str]:
    weights = [next((x[name] for name in WEIGHTS if name in x), "") for x in styles]
    labels = [x.get("label", "").strip() for x in styles]
    # Whole numbers alone may only count the edges.
    are_numbers = all(re.fullmatch(r"-?\d*\.?\d+", x) for x in labels) and "." in "".join(labels)
    # Beside them, whole weights are what Graphviz takes them for: hints for the layout.
    if are_numbers and all(x.isdigit() for x in weights if x):
        source.notes.append("The labels of the edges were read as their weights.")
        return labels
    return weights


def read_dot(source: Source, text: str) -> GraphFile:
    pygraphviz = _extras.load("pygraphviz", f"Reading {source.path}")
    _check_tokens(source, text)
    try:
        graph = pygraphviz.AGraph(string=_TOKEN.sub(_escaped, text))
    except pygraphviz.DotError:
        problem = "Correct the line that Graphviz has named on standard error"
        raise InputError(f"{source.path} cannot be read as DOT. {problem}.") from None
    names = {str(node): node[1:] for node in graph}
    styles = {str(node): _attributes(node) for node in graph}
    labels = {node: x.get("label", x.get("name", "")) for node, x in styles.items()}
    if all(map(str.isdigit, names.values())) and len({*labels.values()} - {""}) == len(names):
        names = labels
    links = [(names[edge[0]], names[edge[1]], _attributes(edge)) for edge in graph.edges()]
    # An invisible edge only steers the layout.
    links = [link for link in links if "invis" not in link[2].get("style", "")]
    pairs = zip(links, _weights(source, [style for *_, style in links]), strict=True)
    edges = [Edge(0, *_oriented(source, *link), weight.strip()) for link, weight in pairs]
    return from_edges(source, edges, list(names.values()), ".")
