"""A graph in lines of text with arrows, typed by hand or saved by Tetrad."""

import re

from ..errors import InputError
from .edge_lists import Edge, from_edges
from .graph_source import MARK, GraphFile, Source
from .graph_tables import is_header

Lines = list[tuple[int, str]]
_PADDING = " \t,;|"
_NUMBER = r"[-+−]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_WEIGHTED = re.compile(rf'(.+?)([\s,;|:=(\["]+(?:weight\s*[=:]\s*)?)({_NUMBER})[)\]"]?')
_MATRIX_ROW = re.compile(rf"[\s,;|]{_NUMBER}[\s,;|]+{_NUMBER}$")
#: What is left of a list, a weight, a comment or an arrow of some other form.
_NO_NAME = re.compile(
    r'[\t,;|"\[\]{}<>=]|\([^)]*$|:\s|\s\+\s|\s-\S*$|\s\d*\.\d+$|(^|\s)(#\D|//)|^[#%]'
)
_TETRAD = re.compile(r"graph\W(nodes|edges):", re.IGNORECASE)
_FORM = "Write one edge to a line, like 'a -> b' or 'a -> b: 0.5'."


def _lines(text: str) -> Lines:
    """Those that say something, with their numbers."""
    found = []
    for number, line in enumerate(text.splitlines(), 1):
        line = re.sub(r"(^|\s)([#%]|//)([\s#%].*|$)", "", line).strip(_PADDING)
        # A spreadsheet quotes a whole line.
        if line := re.sub(r'^"([^"]*)"$', r"\1", line).strip(_PADDING):
            found.append((number, line))
    return found


def _tetrad(source: Source, lines: Lines, nodes: list[str]) -> list[Edge]:
    """Its names hold no spaces, so what follows an edge is a remark on it."""
    edges, section, known = [], "", set(nodes)
    for number, line in lines:
        words, place = re.split(r'[\s,;|"]+', line.strip('"')), f"{source.path}, row {number}"
        if line.endswith(":") and not MARK.search(line):
            section = " ".join(words).casefold()
        elif section == "graph nodes:":
            # A latent node stands in brackets.
            nodes += [re.sub(r"^\((.+)\)$", r"\1", word) for word in words]
            known.update(nodes[-len(words) :])
        elif section == "graph edges:":
            words = words[1:] if re.fullmatch(r"\d+\.", words[0]) else words
            if len(words) < 3 or not MARK.fullmatch(words[1]):
                raise InputError(f"{place}: {line!r} is no edge. Write it like '1. a --> b'.")
            for name in (x for x in words[:3:2] if nodes and x not in known):
                raise InputError(f"{place}: {name!r} is not among the Graph Nodes. Add it there.")
            edges.append(Edge(number, *source.oriented(number, *words[:3]), ""))
    return edges


def _name(place: str, text: str) -> str:
    if quoted := re.fullmatch(r"""(["'])([^"]+)\1""", text):
        return quoted[2]
    if not text or _NO_NAME.search(text):
        raise InputError(
            f"{place}: {text!r} is not one arm's name. {_FORM} Put a name like this in double "
            "quotes, and start a comment with '# '."
        )
    return text


def _chains(source: Source, lines: Lines) -> list[tuple[int, list[str]]]:
    """Names and marks in turn."""
    chains: list[tuple[int, list[str]]] = []
    for number, line in lines:
        if not MARK.search(line := re.sub(r"^(\S+) [-–—] (\S+)$", r"\1 -- \2", line)):
            if chains:
                raise InputError(f"{source.path}, row {number}: {line!r} has no arrow. {_FORM}")
            source.notes.append(f"Row {number} is above the edges, and was skipped: {line[:60]!r}.")
            continue
        line = re.sub(r"^(\d+[.)]|[-*•])\s+(?=[\w\"])", "", line)
        several = (re.split(x, line) for x in (";", r",\s", ","))
        for part in next((x for x in several if len(x) > 1 and all(map(MARK.search, x))), [line]):
            words = [word.strip(_PADDING) for word in MARK.split(part)]
            if chains or not is_header(words[::2]):
                chains.append((number, words))
    return chains


def _typed(source: Source, lines: Lines) -> list[Edge]:
    chains, edges = _chains(source, lines), []
    tails = [_WEIGHTED.fullmatch(words[-1]) for _, words in chains]
    # A bare whole number may as well end a name, as in "store 2", or be one more arm.
    weighted = any(x and (not x[3].isdigit() or re.search(r"[:=\[]", x[2])) for x in tails)
    numbered = any(re.search(r"\s\(?\d+\)?$", words[0]) for _, words in chains)
    for (number, words), tail in zip(chains, tails, strict=True):
        place, weight = f"{source.path}, row {number}", ""
        if tail and weighted:
            words[-1], weight = tail[1] + '"' * (tail[1].count('"') % 2), tail[3]
        elif tail and not (numbered or words[-1].startswith('"')):
            raise InputError(
                f"{place}: {tail[3]} may be a weight, an arm or part of a name. {_FORM} "
                "Put a name that ends in a number in double quotes."
            )
        names = [_name(place, word) for word in words[::2]]
        for left, mark, right in zip(names, words[1::2], names[1:], strict=False):
            edges.append(Edge(number, *source.oriented(number, left, mark, right), weight))
    return edges


def _has_arrows(lines: Lines) -> bool:
    """A table's names may hold arrows too, but it has a header, or rows of numbers under one."""
    texts = [line for _, line in lines]
    first = next((k for k, line in enumerate(texts) if MARK.search(line)), None)
    if first is None or any(is_header(re.split(r'[\s,;|"]+', x)) for x in texts[:first]):
        return False
    rest = texts[first:]
    rows = [bool(_MATRIX_ROW.search(MARK.split(line)[-1].strip(_PADDING))) for line in rest]
    is_matrix = len(rows) > 1 and not rows[0] and all(rows[1:])
    return not is_matrix and 2 * sum(bool(MARK.search(x)) for x in rest) >= len(rest) > first - 3


def read_arrows(source: Source, text: str) -> GraphFile | None:
    """None if the text is not of this kind."""
    is_tetrad = any(_TETRAD.fullmatch(line) for _, line in _lines(text[: 2**12]))
    if source.columns or not (is_tetrad or MARK.search(text[: 2**16])):
        return None
    lines, nodes = _lines(text), list[str]()
    if is_tetrad:
        edges = _tetrad(source, lines, nodes)
    elif _has_arrows(lines):
        edges = _typed(source, lines)
    else:
        return None
    return from_edges(source, edges, nodes, source.decimal)
