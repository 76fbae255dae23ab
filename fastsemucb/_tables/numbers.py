"""Numbers in a table, with a decimal point or a decimal comma."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from fastsemucb_kernels.runtime.arrays import LARGEST, Floats

from .layout import BLANKS, Faulty, Number
from .reader import Cells, Table

_OTHER = {".": ",", ",": "."}
_SPACES = "[ '’\u00a0\u202f]"


def _pattern(mark: str) -> re.Pattern[str]:
    point, group = re.escape(mark), f"(?:{re.escape(_OTHER[mark])}|{_SPACES})"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+)"
    return re.compile(rf"[-+−]?(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?")


_PATTERNS = {mark: _pattern(mark) for mark in _OTHER}


def _plain(mark: str) -> dict[int, Any]:
    return str.maketrans({mark: ".", "−": "-", **dict.fromkeys(_OTHER[mark] + _SPACES[1:-1])})


_PLAIN = {mark: _plain(mark) for mark in _OTHER}


def as_decimal(text: str, mark: str) -> Decimal | None:
    return Decimal(text.translate(_PLAIN[mark])) if _PATTERNS[mark].fullmatch(text) else None


def _decimal_mark(table: Table, texts: Cells) -> tuple[str, int | None]:
    """The mark that the first telling cell shows, and a cell in doubt if none tells."""
    doubtful = None
    for place, text in enumerate(texts):
        if ("." in text or "," in text) and type(text) is str:
            marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
            if len(marks) == 1:
                return marks[0], None
            # Where commas part the cells, a point is a decimal point.
            if marks and doubtful is None and ("," in text or table.delimiter != ","):
                doubtful = place
    return ".", doubtful


def parse_numbers(
    table: Table,
    columns: Sequence[int],
    optional: Sequence[int] = (),
    faults: dict[int, str] | None = None,
    remedy: str = "Fill it in.",
) -> Floats:
    """These columns as floats. An empty cell is NaN in `optional` ones, and an error elsewhere.

    With `faults`, an unreadable cell is NaN too, and its error goes there under its flat index.
    """
    texts = table.cells[:, columns].ravel()

    def fail(place: int, problem: str) -> Exception:
        row, column = divmod(place, len(columns))
        return table.error(row, columns[column], problem)

    def refuse(place: int, problem: str) -> float:
        if faults is None:
            raise fail(place, problem)
        faults[place] = str(fail(place, problem))
        return np.nan

    mark, doubtful = (table.decimal, None) if table.decimal else _decimal_mark(table, texts)
    if doubtful is not None:
        raise fail(
            doubtful,
            f"the mark in {texts[doubtful]!r} may be for decimals or for thousands. "
            "Name the decimal mark with --decimal . or --decimal ,",
        )
    matches, other = _PATTERNS[mark].fullmatch, _PATTERNS[_OTHER[mark]].fullmatch
    plain = _PLAIN[mark]
    may_be_blank, values = [column in optional for column in columns], []
    for place, text in enumerate(texts):
        if type(text) is Number:
            values.append(float(text))
        elif type(text) is Faulty:
            values.append(refuse(place, f"{text}."))
        elif text and matches(text):
            try:
                values.append(float(text if mark == "." else text.translate(plain)))
            except ValueError:
                values.append(float(text.translate(plain)))
        elif text.lower() not in BLANKS:
            mixed = f"{text!r} does not use the decimal mark {mark!r} (see --decimal). Correct it."
            unreadable = f"{text!r} is not a number. Correct it."
            values.append(refuse(place, mixed if other(text) else unreadable))
        elif may_be_blank[place % len(columns)]:
            values.append(np.nan)
        else:
            raise fail(place, f"the number is missing{f' ({text!r})' if text else ''}. {remedy}")
    numbers = np.array(values, np.float64)
    for place in np.flatnonzero(np.abs(numbers) > LARGEST).tolist():
        numbers[place] = refuse(place, f"{texts[place]!r} is beyond {LARGEST:g}. Use larger units.")
    return numbers.reshape(-1, len(columns))
