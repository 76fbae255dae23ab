"""A user's graph and mean rewards, for the simulator."""

import io
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastsemucb_kernels.runtime.arrays import Floats

from .. import _checks, _memory
from ..errors import InputError
from .decoding import read_bytes
from .layout import among, is_number, key
from .numbers import parse_numbers
from .reader import Table, as_name, natural, read_table

_CAUSES = ("cause", "source", "from", "parent")
_EFFECTS = ("effect", "target", "to", "child")
_ARMS, _MEANS = ("arm", "name", "unit"), ("mean", "means", "beta", "reward")
_EDGES = "An edge list has the columns cause, effect and weight."


class Labelled(NamedTuple):
    values: Floats
    names: list[str] | None
    notes: list[str]


def _read_npy(path: Path, what: str, ndim: int) -> Labelled:
    try:
        array = np.lib.format.read_array(io.BytesIO(read_bytes(path)), allow_pickle=False)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} is not a .npy array of numbers: {error}") from None
    return Labelled(_checks.finite(what, array, ndim), None, [])


def _edge_list(table: Table, extra: list[str]) -> Labelled:
    columns = [table.require(names, _EDGES) for names in (_CAUSES, _EFFECTS, ("weight",))]
    table.check_not_empty()
    table.note_unused(columns)
    ends = [table.names(column) for column in columns[:2]]
    names = sorted({*ends[0][1], *ends[1][1], *extra}, key=natural)
    for first, second in itertools.pairwise(sorted(names, key=key)):
        if key(first) == key(second):
            table.notes.append(f"{first!r} and {second!r} were read as two different arms.")
    n, places = len(names), {name: k for k, name in enumerate(names)}
    _memory.require(200 * n * n, f"A graph of {n} arms", "Use fewer arms.")
    causes, effects = (np.array([places[x] for x in own], np.int64)[codes] for codes, own in ends)
    table.check_distinct(effects * n + causes, columns[1], "edge")
    adjacency = np.zeros((n, n))
    adjacency[effects, causes] = parse_numbers(table, columns[2:])[:, 0]
    return Labelled(adjacency, names, table.notes)


def _matrix(table: Table) -> Labelled:
    rows, width = table.cells.shape
    # A header starts with a corner cell, and its names may be whole numbers but not fractions.
    fractions = any(is_number(cell) and not cell.isdigit() for cell in table.header)
    if rows + 1 == width and (fractions or is_number(table.header[0])):
        return Labelled(
            parse_numbers(table.without_header(), list(range(width))), None, table.notes
        )
    if width not in (rows, rows + 1) or all(_is_weight(cell) for cell in table.header):
        raise InputError(
            f"{table.path} is not a square matrix: it has {rows + 1} rows of {width} cells. "
            + _EDGES
        )
    columns = list(range(width - rows, width))
    names, weights = [as_name(table.header[k]) for k in columns], parse_numbers(table, columns)
    if len(set(names)) < rows:
        raise InputError(f"{table.path}, row {table.header_line}: two arms have the same name.")
    if width > rows:
        codes, labels = table.names(0)
        table.check_distinct(codes, 0, "arm")
        if set(labels) == set(names):
            weights = weights[[labels.index(name) for name in names]]
        elif labels not in ([str(k + first) for k in range(rows)] for first in (0, 1)):
            row = next(k for k, label in enumerate(labels) if label not in names)
            raise table.error(
                row, 0, f"{labels[row]!r} has no column. Name rows and columns alike."
            )
        if among(*_CAUSES)(table.header[0]):
            table.notes.append(f"Rows were read as causes, as {table.header[0]!r} says.")
            return Labelled(weights.T, names, table.notes)
    return Labelled(weights, names, table.notes)


def _is_weight(cell: str) -> bool:
    """A whole number may be an arm's name, and zero fills a sparse row."""
    return is_number(cell) and (cell == "0" or not cell.isdigit())


def _read_graph(path: Path, extra: list[str], **form: Any) -> Labelled:
    if path.suffix.lower() == ".npy":
        return _read_npy(path, "graph", 2)
    table = read_table(path, among(*_CAUSES, *_EFFECTS, "weight"), **form)
    found = [table.find(*names) is not None for names in (_CAUSES, _EFFECTS, ("weight",))]
    return _edge_list(table, extra) if sum(found) >= 2 else _matrix(table)


def _read_means(path: Path, **form: Any) -> Labelled:
    if path.suffix.lower() == ".npy":
        return _read_npy(path, "means", 1)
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


def read_instance(
    graph: Path | None, means: str | None, **form: Any
) -> tuple[dict[str, Any], list[str]]:
    """The `graph`, `means` and `names` options that these files give, and notes on reading them.

    `means` is a path, or numbers parted by commas.
    """
    rewards = None if means is None else _given_means(means, **form)
    names = rewards.names if rewards else None
    options: dict[str, Any] = {"means": rewards.values if rewards else None, "names": names}
    notes = list(rewards.notes) if rewards else []
    if graph is None:
        return options, notes
    found = _read_graph(graph, names or [], **form)
    labels = found.names or names
    if rewards and names:
        numbered = [str(k) for k in range(len(found.values))]
        labels = found.names or (numbered if set(names) == set(numbered) else names)
        if odd := set(labels) ^ set(names):
            raise InputError(f"The arm {min(odd)!r} is in only one of {graph} and {means}. Add it.")
        options["means"] = rewards.values[[names.index(name) for name in labels]]
    return {**options, "graph": found.values, "names": labels}, notes + found.notes


def read_mask(path: Path, arms: Sequence[str], **form: Any) -> tuple[Floats, list[str]]:
    """A graph among these arms, in their order, and notes on reading it."""
    found = _read_graph(path, list(arms), **form)
    if found.names is None:
        return found.values, found.notes
    if odd := set(found.names) ^ set(arms):
        raise InputError(f"The arm {min(odd)!r} is in only one of {path} and the log.")
    places = [found.names.index(name) for name in arms]
    return found.values[np.ix_(places, places)], found.notes
