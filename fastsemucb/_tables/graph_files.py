"""A graph in any file that we read, turned to have its effects as rows."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks
from .._names import ROWS
from ..errors import InputError
from . import graph_formats as formats
from .decoding import BINARY, NPY, ZIP, decode, read_bytes
from .graph_dot import is_dot, read_dot
from .graph_source import GraphFile, Source
from .graph_tables import read_graph_table
from .graph_text import read_arrows


def read_npy(path: Path, data: bytes) -> Any:
    try:
        return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except Exception as error:
        raise InputError(f"{path} is not a .npy array of numbers: {error}") from None


def _read(source: Source) -> GraphFile:
    data, suffix = read_bytes(path := source.path), path.suffix.lower()
    if data.startswith(NPY) or suffix == ".npy":
        return formats.unnamed(source, read_npy(path, data))
    # An archive starts with its first member's name, which tells NumPy's from a workbook.
    if data.startswith(ZIP) and b".npy" in data[:300]:
        return formats.read_npz(source, data)
    if data.startswith(BINARY):
        return read_graph_table(source, data, "")
    if b"<graphml" in data[:2000].replace(b"\0", b"") or suffix == ".graphml":
        return formats.read_graphml(source, data)
    text = re.sub(r"\r+\n|\r", "\n", decode(path, data, source.encoding, source.notes))
    if re.match(r"(?i)\s*%+MatrixMarket", text):
        return formats.read_market(source, text.lstrip())
    if re.search(r"(?im)^\*vertices\b", text[:2000]):
        raise InputError(f"{path} is in Pajek's format. Save it as GraphML or a list of edges.")
    # This comes before GML, since a line of DOT may start with "graph [" too.
    if is_dot(text):
        return read_dot(source, text)
    if re.search(r"(?m)^\s*graph\s*\[", text[:2000]) or suffix == ".gml":
        return formats.read_gml(source, text)
    return read_arrows(source, text) or read_graph_table(source, data, text)


def read_graph(path: Path, extra: list[str], rows: str | None = None, **form: Any) -> GraphFile:
    """Read a graph. The arguments are the fields of a `Source`."""
    source = Source(path, extra, rows and _checks.one_of("rows", rows, ROWS), **form)
    found = _read(source)
    edges, notes, reading = found.edges, list(dict.fromkeys(source.notes)), None
    if found.rows == "edges":
        notes += ["--rows applies to a matrix, and this is a list of edges."] * bool(rows)
        return found._replace(notes=notes)
    if source.columns or source.header is not None:
        notes.append("--columns and --header apply to a list of edges, and this is a matrix.")
    if rows and found.rows not in (None, rows):
        notes.append(f"The corner says that rows are {found.rows}, and --rows overrules it.")
    elif found.rows == "causes" and not rows:
        reading = "Rows were read as causes, as the corner says."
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
    edges = edges.transposed() if turned else edges
    return found._replace(edges=edges, notes=notes, reading=reading)
