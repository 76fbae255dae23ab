"""Where a table of counts keeps its dates, its units and its counts."""

import dataclasses
import datetime
import fnmatch
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastsemucb_kernels.runtime.arrays import Flags, Ints

from ..errors import InputError
from .dates import are_dates, parse_days
from .layout import BLANKS, is_number, key
from .reader import Table, as_name

DATES = ("date", "day", "data", "datum", "time")
UNITS = ("unit", "region", "name", "area", "location", "arm", "id")
COUNTS = ("count", "counts", "cases", "new cases", "value")


class Wanted(NamedTuple):
    """What the user has said of the table."""

    date_column: str | None = None
    unit_column: str | None = None
    count_column: str | None = None
    date_order: str | None = None
    only: Sequence[str] = ()
    exclude: Sequence[str] = ()


class Layout(NamedTuple):
    """The counts are in `columns`. `days` and `units` broadcast to the shape of their cells."""

    table: Table
    columns: list[int]
    days: Ints
    units: Ints
    names: list[str]
    #: The column to blame when two rows are for the same date and unit.
    label: int


def _matches(names: Sequence[str], pattern: str, flag: str, table: Table) -> set[str]:
    found = {name for name in names if name == as_name(pattern)} or {
        name for name in names if fnmatch.fnmatchcase(name.casefold(), as_name(pattern).casefold())
    }
    if not found:
        shown = ", ".join(names[:30]) + ", …" * (len(names) > 30)
        raise InputError(f"{flag} {pattern!r} matches no unit of {table.path}. It has: {shown}.")
    return found


def _chosen(table: Table, typed: Iterable[str], wanted: Wanted) -> Flags:
    codes, distinct = pd.factorize(np.array(list(typed), object))
    names = [as_name(name) for name in distinct]
    kept = set() if wanted.only else set(names)
    kept = kept.union(*(_matches(names, x, "--only", table) for x in wanted.only))
    kept = kept.difference(*(_matches(names, x, "--exclude", table) for x in wanted.exclude))
    if not kept:
        raise InputError(f"--only and --exclude leave no unit of {table.path}.")
    chosen: Flags = np.array([name in kept for name in names])[codes]
    return chosen


def _filled(table: Table, column: int) -> list[str]:
    return [cell for cell in pd.unique(table.cells[:, column]) if cell.lower() not in BLANKS]


def _numeric_share(table: Table, column: int) -> float:
    """Return the share of numbers among the column's distinct cells, or 1 if it is empty."""
    cells = _filled(table, column)
    return sum(map(is_number, cells)) / len(cells) if cells else 1.0


def _holds_dates(table: Table, column: int) -> bool:
    cells = _filled(table, column)[:50]
    return bool(are_dates(cells).sum() > 0.8 * len(cells))


def _with_joined_date(table: Table) -> Table | None:
    """Return the table with its year, month and any day as one last column."""
    named = (table.find(name) for name in ("day", "date", "day of month", "dom", "mday"))
    days = [k for k in named if k is not None]
    day = next((k for k in days if _numeric_share(table, k) > 0.5), table.find("day"))
    parts = [table.find("year"), table.find("month"), day]
    if None in parts[:2]:
        return None
    found = [k for k in parts if k is not None]
    dates = ["-".join([*row, "1"][:3]) for row in table.cells[:, found]]
    rest = [k for k in range(len(table.header)) if k not in found]
    header = [*(table.header[k] for k in rest), "-".join(table.header[k] for k in found)]
    cells = np.column_stack([table.cells[:, rest], np.array(dates, object)])
    return dataclasses.replace(table, header=header, cells=cells)


def _date_column(table: Table, given: str | None) -> tuple[Table, int]:
    remedy = "Name the column of dates with --date-column."
    if given is not None:
        return table, table.require([given], remedy)
    named = table.find(*DATES)
    if named is not None and _holds_dates(table, named):
        return table, named
    if dated := [k for k in range(len(table.header)) if _holds_dates(table, k)]:
        if len(dated) > 1:
            table.notes.append(f"Dates are from {table.header[dated[0]]!r} (see --date-column).")
        return table, dated[0]
    if joined := _with_joined_date(table):
        return joined, len(joined.header) - 1
    first = np.flatnonzero(are_dates(table.cells[0])).tolist()
    return table, first[0] if named is None and first else table.require(DATES, remedy)


def _without_footer(table: Table, date: int) -> Table:
    """Drop the rows of totals and sources that often stand under the last date."""
    end, cells = len(table.cells), table.cells[:, date]
    while (
        end > max(1, len(cells) - 11)
        and not cells[end - 1][:1].isdigit()
        and not are_dates([cells[end - 1]])[0]
    ):
        end -= 1
    if not 0 < len(cells) - end <= 10:
        return table
    table.notes.append(f"Rows from {table.lines[end]} on have no date, and were skipped.")
    return table.only_rows(slice(end))


def _unit_column(table: Table, others: list[int], date: int | None, given: str | None) -> int:
    if given is not None:
        return table.require([given], "Check --unit-column.")
    if (named := table.find(*UNITS)) is not None:
        return named
    textual = [k for k in others if _numeric_share(table, k) < 0.5 and not _holds_dates(table, k)]
    if len(textual) == 1 or (date is None and len(others) == 1):
        return (textual or others)[0]
    filled = [k for k in textual if (table.cells[:, k] != "").all()]
    beside = [] if date is None else [date]
    apart = [k for k in filled if not pd.DataFrame(table.cells[:, [k, *beside]]).duplicated().any()]
    if found := apart or filled * (len(filled) == 1):
        table.notes.append(f"Units are from {table.header[found[0]]!r} (see --unit-column).")
        return found[0]
    return table.require(UNITS, "Name the column of units with --unit-column.")


def _is_long(table: Table, date: int, wanted: Wanted) -> bool:
    repeats = 2 * len(set(table.cells[:, date])) <= len(table.cells)
    named = table.find(*UNITS) is not None and table.find(*COUNTS) is not None
    return repeats or named or (wanted.unit_column, wanted.count_column) != (None, None)


def long(table: Table, date: int, unit: int, count: int, wanted: Wanted) -> Layout:
    table = table.only_rows(_chosen(table, table.cells[:, unit], wanted))
    days, (codes, names) = parse_days(table, date, wanted.date_order), table.names(unit)
    return Layout(table, [count], days[:, None], codes[:, None], names, unit)


def _long(table: Table, date: int, wanted: Wanted) -> Layout:
    others = [k for k in range(len(table.header)) if k != date]
    unit = _unit_column(table, others, date, wanted.unit_column)
    if wanted.count_column is None and len(rest := [k for k in others if k != unit]) == 1:
        count = rest[0]
    else:
        names = COUNTS if wanted.count_column is None else [wanted.count_column]
        count = table.require(names, "Name the column of counts with --count-column.")
    if len({date, unit, count}) < 3:
        raise InputError("The date, the unit and the count each need a column of their own.")
    table.note_unused([date, unit, count])
    return long(table, date, unit, count, wanted)


def _restates_date(table: Table, column: int, days: Ints) -> bool:
    if _holds_dates(table, column):
        return True
    # A spreadsheet may have written 20240301 as 20,240,301 or 2.0240301e+07.
    digits = (
        re.sub(r"[^0-9]|[eE].*", "", cell).ljust(8, "0")[:8] for cell in table.cells[:, column]
    )
    if all(
        x == f"{datetime.date.fromordinal(day):%Y%m%d}"
        for x, day in zip(digits, days.tolist(), strict=True)
    ):
        return True
    if (part := key(table.header[column])) not in ("year", "month", "day", "week", "quarter"):
        return False
    dates = pd.DatetimeIndex(map(pd.Timestamp.fromordinal, days.tolist()))
    own = dates.isocalendar().week if part == "week" else getattr(dates, part)
    return [x.lstrip("0") for x in table.cells[:, column]] == [str(x) for x in own]


def _wide(table: Table, date: int, wanted: Wanted) -> Layout:
    days = parse_days(table, date, wanted.date_order)
    # An unnamed first column is the row number that pandas and R write.
    columns = [k for k, name in enumerate(table.header) if k != date and (name or k)]
    chosen = list(_chosen(table, (table.header[k] for k in columns), wanted)) if columns else []
    left_out = [k for k, kept in zip(columns, chosen, strict=True) if not kept]
    dated = [k for k in columns if k not in left_out and _restates_date(table, k, days)]
    for k in dated:
        sign = (
            "holds dates"
            if len(_filled(table, k)) > 1
            else "hardly varies, and is part of the date"
        )
        table.notes.append(f"{table.header[k]!r} {sign}, so it is not a unit.")
    columns = [k for k in columns if k not in left_out + dated]
    columns = [k for k in columns if _filled(table, k) and _numeric_share(table, k) > 0]
    names = [as_name(table.header[k]) for k in columns]
    if not names or "" in names or len(set(names)) < len(names):
        raise InputError(
            f"{table.path}, row {table.header_line}: each unit needs one column, with a name of "
            "its own. For a long table, give --unit-column and --count-column."
        )
    table.note_unused([date, *columns, *left_out, *dated])
    return Layout(table, columns, days[:, None], np.arange(len(names))[None], names, date)


def _across(table: Table, columns: list[int], wanted: Wanted) -> Layout:
    """Lay out a table that has a row for each unit, and a column for each date."""
    others = [k for k in range(len(table.header)) if k not in columns]
    if not others:
        raise InputError(f"{table.path} has dates across the top, but no column of units. Add one.")
    unit = _unit_column(table, others, None, wanted.unit_column)
    top = np.array([table.header[k] for k in columns], object)[:, None]
    lines = np.full(len(top), table.header_line)
    heads = dataclasses.replace(table, header=["header"], cells=top, lines=lines)
    days = parse_days(heads, 0, wanted.date_order)
    heads.check_distinct(days, 0, "date")
    table.note_unused([unit, *columns])
    table = table.only_rows(_chosen(table, table.cells[:, unit], wanted))
    codes, names = table.names(unit)
    return Layout(table, columns, days[None], codes[:, None], names, unit)


def find_layout(table: Table, wanted: Wanted) -> Layout:
    dated = np.flatnonzero(are_dates(table.header)).tolist()
    # Units' codes can look like dates, but then a column holds the real ones.
    if len(dated) > 1 and wanted.date_column is None:
        others = [k for k in range(len(table.header)) if k not in dated]
        if len(dated) > len(others) or not any(_holds_dates(table, k) for k in others):
            named = table.find(*DATES)
            if named is None or not _holds_dates(table, named):
                return _across(table, dated, wanted)
    table, date = _date_column(table, wanted.date_column)
    table = _without_footer(table, date)
    return (_long if _is_long(table, date, wanted) else _wide)(table, date, wanted)
