"""Dates in a table, in their usual spellings. A time of day is ignored."""

import datetime
import re

import numpy as np
from dateutil import parser

from fastsemucb_kernels.arrays import Ints

from .._names import DATE_ORDERS
from ..errors import InputError
from .reader import Table

_TIME = re.compile(r"(?:T|,?\s+)\d{1,2}:\d\d.*$")
_NUMERIC = re.compile(r"(\d{1,4})[-/. ] ?(\d{1,2})[-/. ] ?(\d{1,4})\.?|(\d{4})(\d\d)(\d\d)")


def _by_name(text: str) -> datetime.date | None:
    """A date with its month spelled out, if it gives all three parts."""
    try:
        first, second = (
            parser.parse(text, default=datetime.datetime(2000 + k, k, k), dayfirst=True)
            for k in (1, 3)
        )
    except (ValueError, OverflowError):
        return None
    return first.date() if first == second else None


def readings(cell: str) -> dict[str, datetime.date]:
    """The date that the cell means under each order that gives one."""
    text = _TIME.sub("", cell)
    if not (match := _NUMERIC.fullmatch(text)):
        named = _by_name(text) if re.search("[A-Za-z]{3}", text) and len(text) < 40 else None
        return dict.fromkeys(DATE_ORDERS, named) if named else {}
    parts, found = [part for part in match.groups() if part], {}
    for order in DATE_ORDERS:
        fields = dict(zip("ymd" if len(parts[0]) == 4 else order, parts, strict=True))
        year = int(fields["y"])
        if len(fields["y"]) == 2:
            year += 2000 if year < 69 else 1900
        elif len(fields["y"]) != 4:
            continue
        try:
            found[order] = datetime.date(year, int(fields["m"]), int(fields["d"]))
        except ValueError:
            continue
    return found


def parse_days(table: Table, column: int, order: str | None) -> Ints:
    """Each row's day number. One order of day, month and year must fit the whole column."""
    if order is not None and order not in DATE_ORDERS:
        raise InputError(f"date_order must be one of {', '.join(DATE_ORDERS)}, not {order!r}.")
    codes, texts = table.names(column)

    def fail(code: int, problem: str) -> InputError:
        return table.error(int(np.argmax(codes == code)), column, f"{texts[code]!r} {problem}")

    possible, dates = [order] if order else list(DATE_ORDERS), [readings(text) for text in texts]
    for code, found in enumerate(dates):
        if not found:
            raise fail(code, "is not a date. Write it like 2020-08-31, or check --date-column.")
        if not (possible := [each for each in possible if each in found]):
            raise fail(code, "does not fit the day and month order of the rest (see --date-order).")
    if len(possible) > 1 and "ymd" in possible:
        # With two-digit years, a reading that scatters a daily table over years is not meant.
        spans = {each: np.ptp([found[each].toordinal() for found in dates]) for each in possible}
        if spans["ymd"] > 2 * min(spans.values()):
            possible.remove("ymd")
        elif 2 * spans["ymd"] < min(span for each, span in spans.items() if each != "ymd"):
            possible = ["ymd"]
    for code, found in enumerate(dates):
        if len({found[each] for each in possible}) > 1:
            options = " or ".join(f"--date-order {each} ({found[each]})" for each in possible)
            raise fail(code, f"is ambiguous in its day and month order. Settle it with {options}.")
    return np.array([found[possible[0]].toordinal() for found in dates], np.int64)[codes]
