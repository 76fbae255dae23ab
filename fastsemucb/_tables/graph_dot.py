"""A graph in Graphviz's DOT language, which pydot parses."""

import contextlib
import io
import itertools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import _checks, _extras
from ..errors import InputError
from .arrows import undirected
from .graph_tables import WEIGHTS, Edge, GraphFile, from_edges
from .typed import reading

_QUOTED = r'"(?:[^"\\]|\\.)*"'
_COMMENT = r"/\*.*?\*/|//[^\r\n]*|#[^\r\n]*"
_START = re.compile(
    rf"(?is)(?:\s|{_COMMENT})*+(?:strict\s+)?(?:di)?graph\b\s*(?:{_QUOTED}|[\w.]+)?\s*\{{"
)
_TOKEN = re.compile(rf"(?s){_QUOTED}|{_COMMENT}|<(?:[^<>]|<[^<>]*>)*>|--|[\w.]+|\S")
#: pydot's time doubles with each level of braces.
_DEEPEST = 8


def is_dot(text: str) -> bool:
    return bool(_START.match(text))


def _unquoted(text: str | None) -> str:
    if text and re.fullmatch(_QUOTED, text, re.DOTALL):
        return text[1:-1].replace('\\"', '"')
    return text or ""


def _check_tokens(path: Path, text: str) -> None:
    """pydot reads -- as ->, and passes over what follows a graph."""
    tokens = [x for x in _TOKEN.findall(text) if not x.startswith(("/*", "//", "#"))]
    for k in (k for k, token in enumerate(tokens) if token == "--"):
        raise undirected(path, " ".join(map(_unquoted, tokens[k - 1 : k + 2])))
    depths = list(itertools.accumulate((x == "{") - (x == "}") for x in tokens))
    if max(depths, default=0) > _DEEPEST:
        raise InputError(f"{path} nests more than {_DEEPEST} levels of braces. Flatten it.")
    for k in (k for k, token in enumerate(tokens) if token == "}" and not depths[k]):
        if set(tokens[k + 1 :]) - {";"}:
            raise InputError(f"{path} goes on after the end of its graph. Keep one graph in it.")


class _Walk:
    """The nodes and edges of pydot's tree, in which defaults hold from where they are set."""

    def __init__(self) -> None:
        self.labels: dict[str, str] = {}
        self.edges: list[tuple[str, str, dict[str, str]]] = []

    def _end(self, end: Any, defaults: dict[str, str]) -> list[str]:
        if not isinstance(end, str):
            return self.graph(end, defaults)
        # A port follows the name, after a colon.
        name = _unquoted(quoted[0] if (quoted := re.match(_QUOTED, end)) else end.partition(":")[0])
        self.labels.setdefault(name, "")
        return [name]

    def graph(self, graph: Mapping[str, Any], defaults: dict[str, str]) -> list[str]:
        """Returns its nodes."""
        groups = (
            group for kind in ("nodes", "edges", "subgraphs") for group in graph[kind].values()
        )
        nodes: list[str] = []
        for part in sorted(itertools.chain(*groups), key=lambda x: x["sequence"]):
            own = {_unquoted(k).casefold(): _unquoted(x) for k, x in part["attributes"].items()}
            if part["type"] == "edge":
                left, right = (self._end(end, defaults) for end in part["points"])
                # An invisible edge only steers the layout.
                if "invis" not in (style := defaults | own).get("style", ""):
                    self.edges += [(a, b, style) for a in left for b in right]
                nodes += left + right
            elif part["type"] != "node":
                nodes += self.graph(part, defaults)
            elif part["name"].casefold() == "edge":
                defaults = defaults | own
            elif part["name"].casefold() not in ("node", "graph"):
                nodes += self._end(part["name"], defaults)
                self.labels[nodes[-1]] = own.get("label", self.labels[nodes[-1]])
        return list(dict.fromkeys(nodes))


def _oriented(path: Path, left: str, right: str, style: dict[str, str]) -> tuple[str, str]:
    """As it is drawn. Tetrad and causal-learn draw both ends, and give one of them no arrow."""
    way = style.get("dir", "forward")
    tail, head = (
        style.get(end, "normal") if way in (side, "both") else "none"
        for end, side in (("arrowtail", "back"), ("arrowhead", "forward"))
    )
    if (tail == "none") == (head == "none") or "odot" in (tail, head):
        raise undirected(path, f"{left} -- {right}")
    return (left, right) if tail == "none" else (right, left)


def _weights(path: Path, styles: list[dict[str, str]], notes: list[str]) -> list[str]:
    weights = [next((x[name] for name in WEIGHTS if name in x), "") for x in styles]
    labels = [x.get("label", "").strip() for x in styles]
    # Whole numbers alone may only count the edges.
    are_numbers = all(re.fullmatch(r"-?\d*\.?\d+", x) for x in labels) and "." in "".join(labels)
    if are_numbers and not any(weights):
        notes.append(f"The labels of the edges in {path} were read as their weights.")
        return labels
    return weights


def read_dot(path: Path, text: str, extra: list[str], notes: list[str]) -> GraphFile:
    pydot, walk = _extras.load("pydot", f"Reading {path}"), _Walk()
    _check_tokens(path, text := "\n".join(text.splitlines()))
    # pydot prints a syntax error, and returns nothing.
    with reading(path, "DOT"), contextlib.redirect_stdout(io.StringIO()) as printed:
        if not (graphs := pydot.graph_from_dot_data(text)):
            raise ValueError(printed.getvalue().strip().rpartition("\n")[2])
        walk.graph(graphs[0].obj_dict, {})
    names = {name: name for name in walk.labels}
    if all(map(str.isdigit, names)) and len({*walk.labels.values()} - {""}) == len(names):
        names = walk.labels
    default = {"dir": "none"} if graphs[0].get_type() == "graph" else {}
    found: dict[tuple[str, str], str] = {}
    weights = _weights(path, [style for *_, style in walk.edges], notes)
    for (left, right, style), weight in zip(walk.edges, weights, strict=True):
        ends = _oriented(path, names[left], names[right], style | default)
        edge = f"{ends[0]} -> {ends[1]} of {path}"
        if found.setdefault(ends, weight) != weight:
            raise InputError(f"The edge {edge} is repeated with another weight. Keep one.")
        if any(weights):
            try:
                _checks.number(f"The weight {edge}", float(weight), -1e100)
            except ValueError:
                raise InputError(
                    f"The edge {edge} needs a number as its weight, not {weight!r}."
                ) from None
    edges = [Edge(k, *ends, weight) for k, (ends, weight) in enumerate(found.items(), 1)]
    return from_edges(path, edges, [*names.values(), *extra], ".", notes)
