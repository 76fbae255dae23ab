"""Times of day with a zone. dateutil reverses the sign in UTC+2, and knows few zones by name."""

import datetime
import re
import warnings
from collections.abc import Iterable

from dateutil import parser

_NOON = datetime.datetime(2000, 1, 1, 12, tzinfo=datetime.UTC)
_ZONED = re.compile(
    r"(?i)(.*?\d(?:\s*[ap]\.?m\b\.?)?)\s*\(?(?:(?![ap]m\b|uhr\b)([a-z]{2,5}|z))?\s*"
    r"([-+−]\d{1,2}(?::?\d\d)?)?\)?(?:\s*\(.*\)|\s*\[.*\]|\s+[a-z]{3,5}|\s+[-+]\d+)??"
)
#: Hours ahead of UTC, in the places that change their clocks.
_NAMES: dict[float, str] = {-10: "HST", -9: "HDT AKST", -8: "AKDT PST", -7: "PDT MST"}
_NAMES |= {-6: "MDT CST", -5: "CDT EST", -4: "EDT AST", -3.5: "NST", -3: "ADT", -2.5: "NDT"}
_NAMES |= {0: "Z UT UTC GMT WET", 1: "BST WEST CET MEZ", 2: "CEST MESZ EET IST"}
_NAMES |= {3: "EEST IDT MSK", 8: "AWST", 9: "JST KST", 9.5: "ACST", 10: "AEST", 10.5: "ACDT"}
_NAMES |= {11: "AEDT", 12: "NZST", 13: "NZDT"}
_HOURS = {name: hours for hours, names in _NAMES.items() for name in names.split()}
#: Several places use these names. Only a neighbour in the same column tells which is meant.
_NEIGHBOURS = {"CST": {"CDT", "EST", "MST", "PST"}, "AST": {"ADT", "EST"}, "IST": {"IDT"}}


class UnknownZoneError(Exception):
    """Times in several zones cannot be compared, for want of this one's offset."""


def _split(text: str) -> tuple[str, str]:
    """The time with any offset, and the name of a zone that has none."""
    text = text.lstrip("T, ") or "00:00"
    if len(text) > 100 or not (found := _ZONED.fullmatch(text)):
        return text, ""
    if found[3]:
        return f"{found[1]} {found[3].replace('−', '-')}", "Z"
    return found[1], (found[2] or "").upper()


def _seconds(text: str) -> float | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            time = parser.parse(f"2000-01-01 {text}")
        return float((time.replace(tzinfo=time.tzinfo or datetime.UTC) - _NOON).total_seconds())
    except (ValueError, OverflowError):
        return None


def seconds(texts: Iterable[str]) -> dict[str, float] | None:
    """Of each time of day, from one common moment. None if some text is no time."""
    parts, found = {text: _split(text) for text in set(texts)}, {}
    zones = {zone for _, zone in parts.values()} - {""}
    for text, (clock, zone) in parts.items():
        if (value := _seconds(clock)) is None:
            return None
        found[text] = value - 3600 * _HOURS.get(zone, 0) * (len(zones) > 1)
    for zone in sorted(zones) if len(zones) > 1 else ():
        if zone not in _HOURS or not zones & _NEIGHBOURS.get(zone, zones):
            raise UnknownZoneError(zone)
    return found
