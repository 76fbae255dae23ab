"""The order in time of a log's rounds, from their labels."""

import itertools
import re
from decimal import Decimal
from typing import Any

import numpy as np

from fastsemucb_kernels.runtime.arrays import Ints

from .._names import DATE_ORDERS
from . import zones
from .dates import TIME, readings
from .numbers import as_decimal

_CLOCK = re.compile(r"\d{1,2}(:\d\d.*|\s*[ap]m)", re.IGNORECASE)


def _unless_wrapped(keys: list[Any]) -> list[Any]:
    """Hours and weeks start again. Keys that rise but for one fall to their least are in order."""
    falls = [later for earlier, later in itertools.pairwise(keys) if later < earlier]
    return (
        list(range(len(keys))) if len(falls) == 1 < len(keys) - 2 and keys[-1] < keys[0] else keys
    )


def _as_numbers(labels: list[str], decimal: str | None) -> list[Decimal] | None:
    if all(re.fullmatch(r"(0?[1-9]|1[0-2])\.(19|20)\d\d", label) for label in labels):
        return [Decimal(label[-4:]) * 12 + int(label[:-5]) for label in labels]
    # Such as 30.12 and 01.01, or 12.23 and 01.24: dates that lack a part.
    if all(re.fullmatch(r"\d\d\.\d\d\.?", x) for x in labels) and min(labels) < "1":
        return list(map(Decimal, range(len(labels))))
    for mark in ",." if decimal == "," else ".,":
        values = []
        for label in labels:
            if (value := as_decimal(label, mark)) is None:
                break
            values.append(value)
        else:
            return values
    return None


def _as_times(labels: list[str], notes: list[str]) -> Any:
    if all(map(_CLOCK.fullmatch, labels)):
        clocks = zones.seconds(labels)
        return clocks and _unless_wrapped([clocks[label] for label in labels])
    cuts = [match.start() if (match := TIME.search(x)) else len(x) for x in labels]
    days = {}
    for label, cut in zip(labels, cuts, strict=True):
        if (day := label[:cut]) not in days:
            days[day] = readings(day)
        if not days[day]:
            return None
    if not (clocks := zones.seconds(x[k:] for x, k in zip(labels, cuts, strict=True))):
        return None
    found = {
        order: np.array(
            [
                86400.0 * days[x[:k]][order].toordinal() + clocks[x[k:]]
                for x, k in zip(labels, cuts, strict=True)
            ]
        )
        for order in DATE_ORDERS
        if all(order in each for each in days.values())
    }

    def oddness(order: str) -> tuple[bool, float]:
        """A file is mostly in order already, and rounds are evenly spaced."""
        steps, gaps = np.diff(found[order]), np.diff(np.sort(found[order]))
        return bool((steps < 0).any() and (steps > 0).any()), float(gaps.std())

    best = min(found, key=oddness, default=None)
    if len({tuple(times.argsort()) for times in found.values()}) > 1:
        notes.append(f"The rounds' dates can be read in several ways, and were read as {best}.")
    return found[best].tolist() if best else None


def _as_counted(labels: list[str]) -> list[Any] | None:
    """Labels such as "week 7" or "Q1 2024", which differ only in a number, or also in a year."""
    parts = [re.split(r"([0-9]{1,18})", label.casefold()) for label in labels]
    if len({tuple(x[::2]) for x in parts}) > 1:
        return None
    varied = [x for x in zip(*(map(int, x[1::2]) for x in parts), strict=True) if len(set(x)) > 1]
    years = [x for x in varied if min(x) >= 1000]
    if len(varied) > 1 and not (len(varied) == 2 and len(years) == 1):
        return None
    if len(varied) != 1:
        return list(zip(*years, *varied, strict=True)) or None
    keys = [-x for x in varied[0]] if re.search(r"(^t|\s)-$", parts[0][0]) else list(varied[0])
    return _unless_wrapped(keys) if min(keys) in (0, 1) and keys[0] > 1 else keys


def places(labels: list[str], decimal: str | None, notes: list[str]) -> Ints:
    """Each label's place in time. Labels with no order of their own stay as they come."""
    keys: Any = range(len(labels))
    if len(labels) > 1:
        try:
            keys = (
                _as_numbers(labels, decimal)
                or _as_times(labels, notes)
                or _as_counted(labels)
                or keys
            )
        except zones.UnknownZoneError as zone:
            notes.append(
                f"The time zone {zone} has no one known offset, so the rounds keep the file's "
                "order. To have them sorted, write offsets like +02:00."
            )
    found = np.argsort(sorted(range(len(labels)), key=keys.__getitem__))
    # One step back may be a new year, or a change of clocks that the labels do not show.
    if (falls := np.flatnonzero(np.diff(found) < 0)).size == 1 and len(labels) > 2:
        notes.append(
            f"The rounds were sorted, so {labels[falls[0] + 1]!r} comes before "
            f"{labels[falls[0]]!r}. If the file's order is right, number the rounds from 1."
        )
    return found
