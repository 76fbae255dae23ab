"""Dates in a table, in their usual spellings. A time of day is ignored.

A month or an ISO week stands for its first day.
"""

import contextlib
import datetime
import re

import numpy as np
from dateutil import parser

from fastsemucb_kernels.runtime.arrays import Ints

from .._names import DATE_ORDERS
from ..errors import InputError
from .reader import Table

TIME = re.compile(r"(?:T|,?\s+)\d{1,2}(?::\d\d|\s*[AaPp][Mm]\b).*$|(?<=\d)T\d\d.*$")
_WORDS = parser.parserinfo()


def _split(cell: str) -> tuple[list[str], int | None]:
    """The date's three numbers, and the place of a month that was spelled out."""
    text = TIME.sub("", cell)
    if compact := re.fullmatch(r"([0-9]{4})([0-9]{2})([0-9]{2})", text):
        return list(compact.groups()), None
    parts: list[str] = []
    named = None
    for word in re.findall(r"[0-9]+|[^0-9\s,./-]+", text):
        if month := _WORDS.month(word):
            named = len(parts)
            parts.append(str(month))
        elif _WORDS.weekday(word) is None and not _WORDS.jump(word):
            parts.append(word)
    is_date = len(parts) == 3 and all(re.fullmatch("[0-9]{1,4}", part) for part in parts)
    return parts if is_date else [], named


def _start_of_period(cell: str) -> datetime.date | None:
    if week := re.fullmatch(r"([0-9]{4})[- ]?W([0-9]{1,2})", cell):
        return datetime.date.fromisocalendar(int(week[1]), int(week[2]), 1)
    if month := re.fullmatch(r"([0-9]{4})[-/M]([0-9]{2})", cell):
        return datetime.date(int(month[1]), int(month[2]), 1)
    if month := re.fullmatch(r"([0-9]{1,2})/([0-9]{4})", cell):
        return datetime.date(int(month[2]), int(month[1]), 1)
    words = sorted(re.split(r"[-\s,/]+", cell))
    if len(words) == 2 and re.fullmatch("[0-9]{4}", words[0]) and _WORDS.month(words[1]):
        return datetime.date(int(words[0]), _WORDS.month(words[1]), 1)
    return None


def readings(cell: str) -> dict[str, datetime.date]:
    """The date that the cell means under each order that gives one."""
    with contextlib.suppress(ValueError):
        if start := _start_of_period(cell):
            return dict.fromkeys(DATE_ORDERS, start)
    (parts, named), found = _split(cell), {}
    for order in DATE_ORDERS if parts else ():
        own = "ymd" if len(parts[0]) == 4 else order
        if named == 0 or (named == 1 and own == "mdy"):
            own = "dmy" if named else "mdy"
        fields = dict(zip(own, parts, strict=True))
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
    if order is not None and not (isinstance(order, str) and order in DATE_ORDERS):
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
        if len(set(spans.values())) > 1:
            table.notes.append(
                f"{texts[0]!r} was read as {dates[0][possible[0]]} (see --date-order)."
            )
    for code, found in enumerate(dates):
        if len({found[each] for each in possible}) > 1:
            options = " or ".join(f"--date-order {each} ({found[each]})" for each in possible)
            raise fail(code, f"is ambiguous in its day and month order. Settle it with {options}.")
    return np.array([found[possible[0]].toordinal() for found in dates], np.int64)[codes]
