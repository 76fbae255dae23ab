"""Dates and times of day in their usual spellings, which pandas and dateutil parse."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from dateutil import parser

from fastsemucb_kernels.runtime.arrays import Flags, Floats, Ints

from .._names import DATE_ORDERS
from ..errors import InputError
from .reader import Table

TIME = re.compile(r"(?:T|,?\s+)\d{1,2}(?::\d\d|\s*[AaPp][Mm]\b).*$|(?<=\d)T\d\d.*$")
#: These formats mean one day in any order. A month or an ISO week stands for its first day.
_FORMATS = ("%Y %m %d", "%Y%m%d", "%Y %b %d", "%d %b %Y", "%b %d %Y", "%b %d %y")
_FORMATS_OF_PERIODS = ("%Y %m", "%m %Y", "%b %Y", "%Y %b", "%G w %V %u")
_FORMATS_BY_ORDER = {
    "dmy": ("%d %m %Y", "%d %m %y", "%d %b %y"),
    "mdy": ("%m %d %Y", "%m %d %y", "%d %b %y"),
    "ymd": ("%y %m %d", "%y %b %d"),
}
#: Numbers such as 2024.5 and 202411 would otherwise fit a format.
_NO_DATE = re.compile(r"(?!\d{8}$)[-+]?\d*[.,\s]?\d*|[-+]?\d{1,3}(,\d{3})+(\.\d+)?|\d{4}[-/]\d|\D*")
_WORDS = parser.parserinfo()
#: Hours ahead of UTC, in the places that change their clocks.
_ZONES: dict[float, str] = {-10: "HST", -9: "HDT AKST", -8: "AKDT PST", -7: "PDT MST"}
_ZONES |= {-6: "MDT CST", -5: "CDT EST", -4: "EDT AST", -3.5: "NST", -3: "ADT", -2.5: "NDT"}
_ZONES |= {0: "UT WET", 1: "BST WEST CET MEZ", 2: "CEST MESZ EET IST"}
_ZONES |= {3: "EEST IDT MSK", 8: "AWST", 9: "JST KST", 9.5: "ACST", 10: "AEST", 10.5: "ACDT"}
_ZONES |= {11: "AEDT", 12: "NZST", 13: "NZDT"}
_OFFSETS = {name: int(3600 * hours) for hours, names in _ZONES.items() for name in names.split()}
#: Several places use these names. Only a neighbour in the same column tells which is meant.
_NEIGHBOURS = {"CST": {"CDT", "EST", "MST", "PST"}, "AST": {"ADT", "EST"}, "IST": {"IDT"}}
#: dateutil reverses the sign in UTC+2, and refuses a zone's name or description after an offset.
_AROUND_OFFSET = re.compile(r"(?:UTC|GMT)? *([-+]\d\d?(?::?\d\d)?).*|^[T, ]+|\(\D{6,}\)|[()]|UHR")


def _words(text: str) -> str:
    """Reduce a date to its numbers and its month's short name, with a space between them."""
    if _NO_DATE.fullmatch(text := TIME.sub("", text)):
        return ""
    words = re.findall(r"[0-9]+|[^0-9\s,./-]+", text.lower())
    kept = [x for x in words if _WORDS.weekday(x) is None and not _WORDS.jump(x)]
    return " ".join(x[:3] if _WORDS.month(x) else x for x in kept) + " 1" * (kept[1:-1] == ["w"])


def _parsed(words: Sequence[str], formats: Sequence[str], known: Floats) -> Floats:
    """Return the `known` day numbers, with each NaN filled by the first format that fits."""
    days, texts = known.copy(), np.array(words, object)
    for form in formats:
        if (todo := np.isnan(days) & (texts != "")).any():
            dates = pd.to_datetime(texts[todo], format=form, errors="coerce")
            days[todo] = [np.nan if x is pd.NaT else x.toordinal() for x in dates]
    return days


def _readings(texts: Sequence[str]) -> dict[str, Floats]:
    """Return each text's day number under each order, or NaN where it is no date."""
    words = [_words(text) for text in texts]
    fixed = _parsed(words, _FORMATS + _FORMATS_OF_PERIODS, np.full(len(words), np.nan))
    return {order: _parsed(words, _FORMATS_BY_ORDER[order], fixed) for order in DATE_ORDERS}


def are_dates(texts: Sequence[str]) -> Flags:
    return np.asarray(np.isfinite(list(_readings(texts).values())).any(axis=0))


def day_numbers(texts: Sequence[str], orders: Sequence[str], notes: list[str]) -> dict[str, Floats]:
    """Return the day numbers under each of these orders of day, month and year that fits all."""
    found = {k: x for k, x in _readings(texts).items() if k in orders and np.isfinite(x).all()}
    if len(found) > 1 and "ymd" in found:
        # With two-digit years, a reading that scatters the dates over years is not meant, and nor
        # is any other where one gives only firsts of months.
        spans = {k: np.ptp(x) * any(as_date(day).day > 1 for day in x) for k, x in found.items()}
        other = min(span for order, span in spans.items() if order != "ymd")
        if spans["ymd"] > 2 * other:
            del found["ymd"]
        elif 2 * spans["ymd"] < other:
            found = {"ymd": found["ymd"]}
        if len(found) < len(spans):
            first = as_date(next(iter(found.values()))[0])
            notes.append(f"{texts[0]!r} has a year of two digits, and was read as {first}.")
    return found


def as_date(day: float) -> datetime.date:
    return datetime.date.fromordinal(int(day))


def parse_days(table: Table, column: int, order: str | None) -> Ints:
    """Return each row's day number. One order of day, month and year must fit the whole column."""
    if order is not None and not (isinstance(order, str) and order in DATE_ORDERS):
        raise InputError(f"date_order must be one of {', '.join(DATE_ORDERS)}, not {order!r}.")
    (codes, texts), orders = table.names(column), [order] if order else DATE_ORDERS

    def fail(code: int, problem: str) -> InputError:
        return table.error(int(np.argmax(codes == code)), column, f"{texts[code]!r} {problem}")

    if not (found := day_numbers(texts, orders, table.notes)):
        code = max(int(np.isnan(x).argmax()) for k, x in _readings(texts).items() if k in orders)
        if are_dates([texts[code]])[0]:
            raise fail(code, "does not fit the day and month order of the rest (see --date-order).")
        raise fail(code, "is not a date. Write it like 2020-08-31, or check --date-column.")
    days = np.array(list(found.values()), np.int64)
    for code in np.flatnonzero(np.ptp(days, axis=0))[:1]:
        options = " or ".join(f"--date-order {k} ({as_date(x[code])})" for k, x in found.items())
        raise fail(code, f"is ambiguous in its day and month order. Settle it with {options}.")
    return np.asarray(days[0, codes])


class UnknownZoneError(Exception):
    """Times in several zones cannot be compared, for want of this one's offset."""


def clock_seconds(texts: Sequence[str]) -> tuple[Floats, bool]:
    """Return each time of day in seconds from one midnight, and whether all are local times.

    A text that is no time raises ValueError.
    """
    zones: dict[str, bool] = {}

    def offset(name: str | None, stated: int | None) -> int:
        if name or stated is not None:
            zones[name if name and stated is None else "UTC"] = (
                stated is not None or name in _OFFSETS
            )
        return _OFFSETS.get(name or "", 0) if stated is None else stated

    times = {}
    for text in set(texts):
        clock = _AROUND_OFFSET.sub(r" \1", text[:100].upper().replace("−", "-")).strip()
        times[text] = parser.parse(f"1970-01-01 {clock or '00:00'}", tzinfos=offset)
    if len(zones) == 1 and "UTC" not in zones:
        # The times that leave the one zone's name out are in it too.
        times = {text: time.replace(tzinfo=datetime.UTC) for text, time in times.items()}
    for name in sorted(zones) if len(zones) > 1 else ():
        if not (zones[name] and zones.keys() & _NEIGHBOURS.get(name, zones)):
            raise UnknownZoneError(name)
    return np.array([times[text].timestamp() for text in texts]), not any(zones.values())
