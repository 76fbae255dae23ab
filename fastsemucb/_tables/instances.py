"""A user's graph and mean rewards, for the simulator."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastsemucb_kernels.runtime.arrays import Floats

from .. import _checks
from .._model import graphs
from ..errors import InputError
from .decoding import read_bytes
from .graph_files import read_graph, read_npy
from .graph_source import GraphFile
from .layout import among, is_number
from .numbers import parse_numbers
from .reader import as_name, read_table

_ARMS, _MEANS = ("arm", "name", "unit"), ("mean", "means", "beta", "reward")


class Labelled(NamedTuple):
    values: Floats
    names: list[str] | None
    notes: list[str]


def _read_means(path: Path, **form: Any) -> Labelled:
    if path.suffix.lower() == ".npy":
        return Labelled(_checks.finite("means", read_npy(path, read_bytes(path)), 1), None, [])
    table = read_table(path, among(*_ARMS, *_MEANS), **form)
    arm, mean, width = table.find(*_ARMS), table.find(*_MEANS), len(table.header)
    one_row = len(table.cells) == 1 and width > 1 and all(map(is_number, table.cells[0]))
    if one_row and not (arm is not None and mean is not None):
        names = [as_name(name) for name in table.header]
        return Labelled(parse_numbers(table, range(width))[0], names, table.notes)
    if mean is None and (arm is None or is_number(table.header[-1])):
        table, arm = table.without_header(), None
        if width > 1 and len(table.cells) == 1 and is_number(table.cells[0, 0]):
            return Labelled(parse_numbers(table, range(width))[0], None, table.notes)
        # pandas heads an unnamed column with a 0.
        if (first := table.cells[0, -1]) == "0" or not is_number(first):
            problem = f"{first!r} is not clearly a mean or a header. Head the column with 'mean'."
            raise table.error(0, width - 1, problem)
    table.check_not_empty()
    if width > 2 and (arm is None or mean is None):
        raise InputError(f"{path} must hold one column of means, or the columns arm and mean.")
    mean = width - 1 if mean is None else mean
    means = parse_numbers(table, [mean])[:, 0]
    for row in np.flatnonzero((means < 0) | (means > 1))[:1]:
        raise table.error(row, mean, f"the mean {means[row]:g} is outside [0, 1]. Rescale it.")
    if width == 1:
        return Labelled(means, None, table.notes)
    arm = 1 - mean if arm is None else arm
    table.note_unused([arm, mean])
    codes, names = table.names(arm)
    table.check_distinct(codes, arm, "arm")
    return Labelled(means, names, table.notes)


def _given_means(text: str, **form: Any) -> Labelled:
    if Path(text[:255]).exists() or not all(is_number(part.strip()) for part in text.split(",")):
        return _read_means(Path(text), **form)
    try:
        return Labelled(np.array([float(part) for part in text.split(",")]), None, [])
    except ValueError:
        raise InputError(
            f"--means must be a file, or numbers like 0.2,0.7, not {text!r}."
        ) from None


def _places(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    places = {name: k for k, name in enumerate(names)}
    return [places[name] for name in wanted]


def _size(found: GraphFile) -> str:
    """Say what was read, with one edge of a list to show which way it was taken."""
    edges, count = found.edges, found.edges.weights.size
    text = f"Read {edges.n:,} arm{'s' * (edges.n != 1)} and {count:,} edge{'s' * (count != 1)}, "
    if graphs.order_of(edges) is None:
        text += "with cycles."
    else:
        text += "without cycles" + " but for self-loops" * bool(edges.loops.any()) + "."
    if found.names and count and found.rows == "edges":
        text += f" {found.names[edges.causes[0]]!r} affects {found.names[edges.effects[0]]!r}."
    return text


def read_instance(
    graph: Path | None, means: str | None, **form: Any
) -> tuple[dict[str, Any], list[tuple[object, str]], str | None]:
    """The `graph`, `means` and `names` options that these files give, notes, and the `reading`.

    `means` is a path, or numbers parted by commas. Each note comes with the file that it is on.
    """
    text_form = {name: form.get(name) for name in ("encoding", "decimal")}
    rewards = None if means is None else _given_means(means, **text_form)
    names = rewards.names if rewards else None
    options: dict[str, Any] = {"means": rewards.values if rewards else None, "names": names}
    notes: list[tuple[object, str]] = [(means, x) for x in rewards.notes] if rewards else []
    if graph is None:
        return options, notes, None
    found = read_graph(graph, names or [], **form)
    notes += [(graph, x) for x in (*found.notes, _size(found))]
    if not found.weighted:
        options["draw_weights"] = True
        notes.append((graph, "There are no weights, so each seed draws them."))
    labels = found.names or names
    if rewards and names:
        numbered = [str(k) for k in range(found.edges.n)]
        labels = found.names or (numbered if set(names) == set(numbered) else names)
        if odd := set(labels) ^ set(names):
            raise InputError(f"The arm {min(odd)!r} is in only one of {graph} and {means}. Add it.")
        options["means"] = rewards.values[_places(names, labels)]
    return {**options, "graph": found.edges, "names": labels}, notes, found.reading


def read_mask(path: Path, arms: Sequence[str], **form: Any) -> tuple[Floats, list[str]]:
    """A graph among these arms, in their order, and notes on reading it."""
    found = read_graph(path, list(arms), **form)
    notes = [f"{path}: {x}" for x in (*found.notes, _size(found))]
    if found.names is None:
        return found.edges.dense(), notes
    if odd := set(found.names) ^ set(arms):
        raise InputError(f"The arm {min(odd)!r} is in only one of {path} and the log.")
    places = _places(found.names, arms)
    return found.edges.dense()[np.ix_(places, places)], notes
