"""The order in time of a log's rounds, from their labels."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from fastsemucb_kernels.runtime.arrays import Ints

from .._names import DATE_ORDERS
from . import dates
from .numbers import as_decimal

_CLOCK = re.compile(r"\d{1,2}(:\d\d.*|\s*[ap]m)", re.IGNORECASE)
_PERIOD = re.compile(r"(?i)(hour|day|week|wk|[ck]?w|woche|month|quarter|q)[\W_]*\d+")
_HOUR, _DAY = 3600, 86400
#: No hour, day, week or month has a higher number than a year's last day.
_LONGEST_CYCLE = 366


class AmbiguousOrderError(Exception):
    """The labels allow two orders. The arguments are a label's index and what is unclear in it."""


def ranks(keys: Any) -> Ints:
    """Return the place of each key among the sorted keys."""
    return np.argsort(sorted(range(len(keys)), key=keys.__getitem__))


def _restart(keys: Sequence[Any]) -> int | None:
    """Return the index at which rising keys start again below the first, if they do so once."""
    falls = [k for k in range(1, len(keys)) if keys[k] < keys[k - 1]]
    return falls[0] if len(falls) == 1 and len(keys) > 3 and keys[-1] < keys[0] else None


def _cyclic(keys: Sequence[Any], labels: list[str]) -> Sequence[Any]:
    """Weeks and the like start again, but other numbers that do may be two parts out of order."""
    if (k := _restart(keys)) is None or not all(
        0 <= x <= _LONGEST_CYCLE and x % 1 == 0 for x in keys
    ):
        return keys
    if keys[k] <= 1 and _PERIOD.fullmatch(labels[k]):
        return range(len(keys))
    raise AmbiguousOrderError(
        k,
        f"follows {labels[k - 1]!r}, so either the count starts again or the rows are out of "
        "order. Number the rounds from 1, or sort the rows.",
    )


def _as_numbers(labels: list[str], decimal: str | None) -> Sequence[Any] | None:
    if all(re.fullmatch(r"(0?[1-9]|1[0-2])\.(19|20)\d\d", label) for label in labels):
        return [Decimal(label[-4:]) * 12 + int(label[:-5]) for label in labels]
    # Labels such as 30.12 and 01.01, or 12.23 and 01.24, are dates that lack a part.
    if all(re.fullmatch(r"\d\d\.\d\d\.?", x) for x in labels) and min(labels) < "1":
        return range(len(labels))
    for mark in ",." if decimal == "," else ".,":
        if None not in (values := [as_decimal(label, mark) for label in labels]):
            return _cyclic(values, labels)
    return None


def _as_times(labels: list[str], notes: list[str]) -> Sequence[Any] | None:
    has_dates = not all(map(_CLOCK.fullmatch, labels))
    days = [dates.TIME.sub("", label) if has_dates else "" for label in labels]
    codes, distinct = pd.factorize(np.array(days, object))
    readings = dates.day_numbers(distinct, DATE_ORDERS, notes) if has_dates else {"": np.zeros(1)}
    if not readings:
        return None
    try:
        clocks, is_local = dates.clock_seconds(
            [x[len(day) :] for x, day in zip(labels, days, strict=True)]
        )
    except (ValueError, OverflowError):
        return None
    times, *others = (_DAY * numbers[codes] + clocks for numbers in readings.values())
    for other in others:
        for k in np.flatnonzero((ranks(times) != ranks(other)) & (times != other))[:1]:
            both = " or ".join(sorted({str(dates.as_date(x[codes[k]])) for x in readings.values()}))
            problem = f"may be {both}, which changes the order of the rounds"
            raise AmbiguousOrderError(k, f"{problem}. Write the dates like 2020-08-31.")
    falls = np.flatnonzero((steps := np.diff(times)) < 0)
    # Clocks go back by an hour, between 23:00 and 04:00.
    may_be_autumn = (steps[falls] > -_HOUR) & ((times[falls] + _HOUR) % _DAY < 5 * _HOUR)
    for k in falls[:1] if is_local and may_be_autumn.all() else ():
        raise AmbiguousOrderError(
            k + 1,
            f"follows {labels[k]!r}, so either the clocks went back or the rows are out of order. "
            "Give the times offsets like +02:00, number the rounds from 1, or sort the rows.",
        )
    # Times without dates start again at midnight.
    return list(times) if has_dates or _restart(list(times)) is None else range(len(labels))


def _as_counted(labels: list[str]) -> Sequence[Any] | None:
    """Order labels such as "week 7" or "Q1 2024", which differ only in a number and any year."""
    parts = [re.split(r"([0-9]{1,18})", label.casefold()) for label in labels]
    if len({tuple(x[::2]) for x in parts}) > 1:
        return None
    varied = [x for x in zip(*(map(int, x[1::2]) for x in parts), strict=True) if len(set(x)) > 1]
    years = [x for x in varied if min(x) >= 1000]
    if len(varied) > 1 and not (len(varied) == 2 and len(years) == 1):
        return None
    if len(varied) != 1:
        return list(zip(*years, *varied, strict=True)) or None
    is_countdown = re.search(r"(^t|\s)-$", parts[0][0])
    return _cyclic([-x if is_countdown else x for x in varied[0]], labels)


def places(labels: list[str], decimal: str | None, notes: list[str]) -> Ints:
    """Return each label's place in time. Labels with no order of their own stay as they come."""
    try:
        keys = _as_numbers(labels, decimal) or _as_times(labels, notes) or _as_counted(labels)
    except dates.UnknownZoneError as zone:
        keys = None
        notes.append(
            f"The time zone {zone} has no one known offset, so the rounds keep the file's "
            "order. To have them sorted, write offsets like +02:00."
        )
    found = ranks(keys or range(len(labels)))
    # A single label out of place may be mistyped.
    if (falls := np.flatnonzero(np.diff(found) < 0)).size == 1 and len(labels) > 2:
        notes.append(
            f"The rounds were sorted, so {labels[falls[0] + 1]!r} comes before "
            f"{labels[falls[0]]!r}. If the file's order is right, number the rounds from 1."
        )
    return found
