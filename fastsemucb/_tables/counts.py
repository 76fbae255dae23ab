"""A table of counts by date and unit, long or wide."""

import datetime
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from fastsemucb_kernels.runtime.arrays import Floats, Ints

from .. import _memory
from .._storage.files import StrPath
from ..errors import InputError
from .dates import parse_days, readings
from .layout import among, is_number
from .numbers import parse_numbers
from .reader import Table, as_name, natural, read_table

_DATES = ("date", "day", "data", "datum", "time")
_UNITS = ("unit", "region", "name", "area", "location", "arm", "id")
_COUNTS = ("count", "counts", "cases", "new cases", "value")


def _date_column(table: Table, given: str | None) -> int:
    remedy = "Name the column of dates with --date-column."
    if given is None:
        dated = [k for k, cell in enumerate(table.cells[0]) if readings(cell)]
        if table.find(*_DATES) is None and len(dated) == 1:
            return dated[0]
    return table.require(_DATES if given is None else [given], remedy)


def _numeric_share(table: Table, column: int) -> float:
    """The share of numbers among the column's distinct cells, or 1 if it is empty."""
    cells = set(table.cells[:, column]) - {""}
    return sum(map(is_number, cells)) / len(cells) if cells else 1.0


def _long_columns(
    table: Table, date: int, unit: str | None, count: str | None
) -> tuple[int, int] | None:
    """The columns of units and of counts, or None if the table is wide."""
    others = [k for k in range(len(table.header)) if k != date]
    repeats = 2 * len(set(table.cells[:, date])) <= len(table.cells)
    named = table.find(*_UNITS) is not None and table.find(*_COUNTS) is not None
    if unit is None and count is None and not (repeats or named):
        return None
    unnamed = unit is None and table.find(*_UNITS) is None
    textual = [k for k in others if unnamed and _numeric_share(table, k) < 0.5]
    if len(textual) == 1:
        units = textual[0]
    else:
        remedy = "Dates repeat, so name the column of units with --unit-column."
        units = table.require(_UNITS if unit is None else [unit], remedy)
    if count is None and len(rest := [k for k in others if k != units]) == 1:
        return units, rest[0]
    remedy = "Name the column of counts with --count-column."
    return units, table.require(_COUNTS if count is None else [count], remedy)


def _doubts(frame: pd.DataFrame) -> list[str]:
    """Signs that the table holds something other than each unit's daily counts."""
    if len(frame) < 10:
        return []
    notes = []
    if (frame.diff() < 0).to_numpy().mean() < 0.01 and (frame.iloc[-1] > frame.iloc[0]).any():
        notes.append("The counts hardly ever fall. If they are running totals, take differences.")
    total = frame.sum(axis=1)
    for name, column in frame.items():
        if len(frame.columns) > 2 and column.any() and np.allclose(2 * column, total):
            notes.append(f"{name!r} is the sum of the others. Remove it, or it counts as a unit.")
        elif column.min() > 100 and column.max() - column.min() <= 1:
            notes.append(f"{name!r} hardly varies. Remove it if it is not a unit.")
    return notes


def _frame(days: Ints, units: Ints, names: list[str], values: Floats, table: Table) -> pd.DataFrame:
    dates, rows = np.unique(days, return_inverse=True)
    _memory.require(32 * dates.size * len(names), f"{table.path}", "Check its columns.")
    counts = np.full((dates.size, len(names)), np.nan)
    counts[rows, units] = values
    index = pd.DatetimeIndex(
        [datetime.date.fromordinal(day) for day in dates.tolist()], name="date"
    )
    frame = pd.DataFrame(counts, index, names)[sorted(names, key=natural)]
    frame.attrs["notes"] = table.notes + _doubts(frame)
    return frame


def from_long(
    table: Table,
    columns: tuple[int, int, int],
    date_order: str | None,
    rename: Callable[[str], str] = str,
) -> pd.DataFrame:
    date, unit, count = columns
    days, (codes, typed) = parse_days(table, date, date_order), table.names(unit)
    merged, names = pd.factorize(np.array([rename(name) for name in typed], object))
    table.check_distinct(days * len(names) + merged[codes], unit, "date and unit")
    return _frame(days, merged[codes], list(names), parse_numbers(table, [count])[:, 0], table)


def _from_wide(table: Table, date: int, date_order: str | None) -> pd.DataFrame:
    # An unnamed first column is the row number that pandas and R write.
    columns = [k for k, name in enumerate(table.header) if k != date and (name or k)]
    remarks = [k for k in columns if _numeric_share(table, k) == 0]
    columns = [k for k in columns if k not in remarks]
    names = [as_name(table.header[k]) for k in columns]
    if not names or "" in names or len(set(names)) < len(names):
        raise InputError(
            f"{table.path}, row {table.header_line}: each unit needs one column, with a name of "
            "its own. For a long table, give --unit-column and --count-column."
        )
    table.note_unused([date, *columns])
    days = parse_days(table, date, date_order)
    table.check_distinct(days, date, "date")
    values = parse_numbers(table, columns).ravel()
    units = np.tile(np.arange(len(names)), days.size)
    return _frame(days.repeat(len(names)), units, names, values, table)


def read_counts(
    path: StrPath,
    *,
    date_column: str | None = None,
    unit_column: str | None = None,
    count_column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read counts into a frame of dates by units, both sorted, for `replay`.

    The table is long (date, unit, count) or wide (date, then a column to a unit). A date on which
    a unit has no row is NaN. `frame.attrs["notes"]` lists what was passed over.

    Args:
        path: A delimited text file.
        date_column, unit_column, count_column: Headers, where they cannot be told.
        date_order: "dmy", "mdy" or "ymd", where the dates leave it open.
        decimal: "." or ",", where the numbers leave it open.
        encoding: Where it is not UTF-8, UTF-16 or Windows-1252.
    """
    expected = among(*_DATES, *_UNITS, *_COUNTS, date_column, unit_column, count_column)
    table = read_table(Path(path), expected, encoding, decimal)
    table.check_not_empty()
    date = _date_column(table, date_column)
    if (long := _long_columns(table, date, unit_column, count_column)) is None:
        return _from_wide(table, date, date_order)
    table.note_unused([date, *long])
    return from_long(table, (date, *long), date_order)
