"""A log of plays, long or wide."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fastsemucb_kernels.runtime.arrays import Floats, Ints

from .._storage.files import StrPath
from ..errors import InputError
from .layout import key
from .numbers import parse_numbers
from .reader import Table, as_name, natural, read_table

_LAYOUTS = "A log has the columns round, arm, z and y, or z_NAME and y_NAME for each arm."
_LONG = ("round", "arm", "z", "y")
_WIDE = re.compile(r"([zy])(?:\s*_\s*|[\s.\-]+)(.+)", re.IGNORECASE | re.DOTALL)


@dataclass(frozen=True, eq=False)
class Log:
    """Feedback under the arms' own names.

    Attributes:
        arms: The names: a wide log's in column order, and a long log's in the order that every
            round lists them, or sorted if the rounds differ.
        y: (rounds, arms).
        z: (rounds, arms). Zero where an arm was not played.
        played: (rounds, arms). A reward of 0 still counts as played.
        notes: What was passed over or assumed in reading.
    """

    arms: tuple[str, ...]
    y: Floats
    z: Floats
    played: NDArray[np.bool_]
    notes: tuple[str, ...] = ()


def _rank(names: list[str]) -> Ints:
    """The place of each name in natural order."""
    return np.argsort(sorted(range(len(names)), key=lambda k: natural(names[k])))


def _rounds(table: Table, column: int) -> tuple[Ints, int]:
    codes, labels = table.names(column)
    return _rank(labels)[codes], len(labels)


def _from_long(table: Table) -> tuple[list[str], Floats, Floats]:
    columns = [table.require([name], _LAYOUTS) for name in _LONG]
    table.note_unused(columns)
    (rounds, count), (arms, names) = _rounds(table, columns[0]), table.names(columns[1])
    n = len(names)
    table.check_distinct(rounds * n + arms, columns[1], "round and arm")
    if count * n > rounds.size:
        short = rounds == np.argmax(np.bincount(rounds) < n)
        row, absent = int(np.argmax(short)), names[np.setdiff1d(np.arange(n), arms[short])[0]]
        raise table.error(
            row,
            columns[1],
            f"round {table.cells[row, columns[0]]} is missing a row for arm {absent!r}. Every "
            "round needs every arm's y: add the row, with z empty if the arm was not played.",
        )
    listed = arms[np.argsort(rounds, kind="stable")].reshape(count, n)
    places = np.argsort(listed[0]) if (listed == listed[0]).all() else _rank(names)
    values = np.empty((count, n, 2))
    values[rounds, places[arms]] = parse_numbers(table, columns[2:], optional=columns[2:3])
    return [names[k] for k in np.argsort(places)], values[..., 1], values[..., 0]


def _from_wide(table: Table) -> tuple[list[str], Floats, Floats]:
    found: dict[str, dict[str, int]] = {"y": {}, "z": {}}
    for column, title in enumerate(table.header):
        if match := _WIDE.fullmatch(title):
            kind, name = match[1].lower(), as_name(match[2])
            if found[kind].setdefault(name, column) != column:
                raise InputError(f"{table.path} has two columns named {title!r}. Rename one.")
    names = list(found["y"])
    for name in [name for name in found["z"] if name not in names]:
        alike = [own for own in names if own.casefold() == name.casefold()]
        if len(alike) == 1 and alike[0] not in found["z"]:
            found["z"][alike[0]] = found["z"].pop(name)
    for have, lack in ("yz", "zy"):
        if alone := [name for name in found[have] if name not in found[lack]]:
            raise InputError(
                f"{table.path}, row {table.header_line}: the column {lack}_{alone[0]} is missing. "
                "Each arm needs both, with z empty where it was not played."
            )
    y, z = ([found[kind][name] for name in names] for kind in "yz")
    values, label = parse_numbers(table, y + z, optional=z), table.find("round")
    if label is not None:
        rounds, _ = _rounds(table, label)
        table.check_distinct(rounds, label, "round")
        values = values[np.argsort(rounds)]
    table.note_unused(y + z + ([] if label is None else [label]))
    return names, values[:, : len(names)], values[:, len(names) :]


def _is_expected(cell: str) -> bool:
    return key(cell) in _LONG or bool(_WIDE.fullmatch(cell))


def read_log(path: StrPath, *, decimal: str | None = None, encoding: str | None = None) -> Log:
    """Read a long log (round, arm, z, y) or a wide one (z_NAME, y_NAME).

    z is empty where the arm was not played. `decimal` and `encoding` are as for `read_counts`.
    """
    table = read_table(Path(path), _is_expected, encoding, decimal)
    table.check_not_empty()
    wide = table.find("arm") is None and any(_WIDE.fullmatch(title) for title in table.header)
    names, y, z = _from_wide(table) if wide else _from_long(table)
    return Log(
        tuple(names), np.ascontiguousarray(y), np.nan_to_num(z), ~np.isnan(z), tuple(table.notes)
    )
