"""A table of counts, as a frame of dates by units."""

import datetime
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .. import _checks, _memory
from .._labels import natural
from .._storage.files import StrPath
from ..errors import InputError
from . import count_diagnostics
from .count_layouts import COUNTS, DATES, UNITS, Layout, Wanted, find_layout
from .layout import among
from .numbers import parse_numbers
from .reader import read_table

_SUM = "Remove one, or add them up with --sum-rows."


def _differences(totals: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The first date has nothing before it. After a gap, a count holds all since the last total."""
    if len(totals) < 2:
        raise InputError("--cumulative takes differences, and the table has only one date.")
    if late := int((totals.notna() & totals.shift().isna()).iloc[1:].to_numpy().sum()):
        notes.append(f"{late:,} count(s) follow a gap, and hold all since the unit's last total.")
    return (totals - totals.ffill().shift().fillna(0.0)).iloc[1:]


def as_frame(
    layout: Layout, strict: bool = True, sum_rows: bool = False, cumulative: bool = False
) -> pd.DataFrame:
    table, columns, names, notes = layout.table, layout.columns, layout.names, layout.table.notes
    faults: dict[int, str] = {}
    values = parse_numbers(table, columns, columns, None if strict else faults)
    dates, rows = np.unique(layout.days, return_inverse=True)
    _memory.require(32 * dates.size * len(names), f"{table.path}", "Check its columns.")
    places = np.broadcast_to(
        rows.reshape(layout.days.shape) * len(names) + layout.units, values.shape
    )
    cells = pd.Series(values.ravel(), places.ravel())
    groups = cells.groupby(level=0)
    if sum_rows:
        filled = groups.count()
        if partial := int(((filled > 0) & (filled < groups.size())).sum()):
            notes.append(f"{partial:,} sum(s) of rows have an empty cell, which adds nothing.")
    elif (repeats := np.flatnonzero(cells.index.duplicated())).size:
        first = pd.Series(np.arange(cells.size), cells.index).groupby(level=0).transform("min")
        for place, earlier in zip(
            repeats.tolist(), first.to_numpy()[repeats].tolist(), strict=True
        ):
            row, other = place // len(columns), earlier // len(columns)
            error = table.repeated(row, other, layout.label, "date and unit", _SUM)
            if strict:
                raise error
            faults[place] = str(error)
    counts, sums = np.full(dates.size * len(names), np.nan), groups.sum(min_count=1)
    counts[sums.index] = sums
    spoiled = {int(places.flat[place]): message for place, message in reversed(faults.items())}
    counts[list(spoiled)] = np.nan
    index = pd.DatetimeIndex(map(datetime.date.fromordinal, dates.tolist()), name="date")
    frame = pd.DataFrame(counts.reshape(dates.size, -1), index, names)[sorted(names, key=natural)]
    doubts = []
    if cumulative and count_diagnostics.falls_often(frame):
        doubts.append("The counts often fall, as running totals do not. Check --cumulative.")
    frame = _differences(frame, notes) if cumulative else frame
    frame.attrs = {"notes": notes + doubts, "doubts": doubts}
    for place, message in spoiled.items():
        row, unit = divmod(place, len(names))
        # A total also enters the next date's difference.
        for day in index[row : row + 1 + cumulative]:
            frame.attrs.setdefault("faults", {})[f"{day:%Y-%m-%d} {names[unit]}"] = message
    return frame


def read_counts(
    path: StrPath | pd.DataFrame,
    *,
    date_column: str | None = None,
    unit_column: str | None = None,
    count_column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    only: str | Sequence[str] = (),
    exclude: str | Sequence[str] = (),
    cumulative: bool | None = None,
    sum_rows: bool = False,
    strict: bool = True,
) -> pd.DataFrame:
    """Read counts into a frame of dates by units, both sorted, for `replay`.

    The table is long (date, unit, count), wide (date, then a column to a unit), or has its dates
    across the top. A count that is missing is NaN. `frame.attrs["notes"]` lists what was passed
    over or looks wrong, and `frame.attrs["doubts"]` the second kind alone.

    Args:
        path: A data frame, or a delimited text, Excel or Parquet file, which may be gzipped.
        date_column, unit_column, count_column: Headers, where they cannot be told.
        date_order: "dmy", "mdy" or "ymd", where the dates leave it open.
        decimal: "." or ",", where the numbers leave it open.
        encoding: Where it is not UTF-8, UTF-16 or Windows-1252.
        sheet: Of a workbook. The default is the first.
        only, exclude: Units, by name or by a pattern with * and ?. `replay` refuses what looks
            like no unit, such as a total, unless `only` names it in full or holds "*".
        cumulative: Whether the counts are running totals, whose differences are then taken. If
            they look so and this is None, `replay` refuses them.
        sum_rows: Add up the rows for one unit and date.
        strict: Refuse an unreadable or repeated count at once. Otherwise it is NaN, and `replay`
            refuses it only if a window needs it.
    """
    headers = {"date_column": date_column, "unit_column": unit_column, "count_column": count_column}
    date, unit, count = (_checks.text(*pair) for pair in headers.items())
    wanted = Wanted(
        date,
        unit,
        count,
        date_order,
        _checks.texts("only", only),
        _checks.texts("exclude", exclude),
    )
    cumulative = None if cumulative is None else _checks.flag("cumulative", cumulative)
    flags = {"strict": strict, "sum_rows": sum_rows, "cumulative": bool(cumulative)}
    flags = {name: _checks.flag(name, value) for name, value in flags.items()}
    expected = among(*DATES, *UNITS, *COUNTS, date, unit, count)
    table = read_table(path, expected, encoding, decimal, sheet)
    table.check_not_empty()
    table.check_no_units()
    counts = as_frame(find_layout(table, wanted), **flags)
    counts.attrs |= {"cumulative": cumulative, "only": list(wanted.only)}
    return counts
