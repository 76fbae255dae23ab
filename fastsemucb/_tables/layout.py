"""Finding a table in text: its delimiter, its rows and its header."""

import csv
import io
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

#: Whether a cell is a name that the header may hold.
Expected = Callable[[str], bool]
#: A row that is not blank: its line, its cells up to the last filled one, and its length.
Row = tuple[int, list[str], int]
#: The layout is judged from this many rows that are not blank.
SAMPLE = 200
#: What programs write for "no value". This applies to number columns only, never to names.
BLANKS = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "none"))
_PUNCTUATION = re.compile(r"[\s_.\-]+")
_FENCE = re.compile(r"(?ms)^[ \t]*(```|~~~)[\w `~-]*\r?$(.*?)(^[ \t]*\1[`~]*\s*?$|\Z)")


class Number(str):
    """A cell that was a number in its source, so no decimal mark applies to it."""


class Faulty(str):
    """A workbook's cell that holds no value. Its text says why, and using it is an error."""


def key(name: str) -> str:
    """A header with case, spaces and punctuation taken out."""
    return _PUNCTUATION.sub("", unicodedata.normalize("NFC", name)).casefold()


def among(*names: str | None) -> Expected:
    keys = {key(name) for name in names if name}
    return lambda cell: key(cell) in keys


def is_number(cell: str) -> bool:
    return isinstance(cell, Faulty) or bool(
        re.fullmatch(r"[-+−]?[.,]?\d[\d.,\s']*([eE][-+]?\d+)?", cell)
    )


def split_rows(text: str, delimiter: str, strict: bool = True) -> Iterator[Row]:
    stream = io.StringIO(text, newline=None)
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for raw in reader:
            row = [cell.strip() for cell in raw]
            while row and not row[-1]:
                row.pop()
            if row:
                yield line, row, len(raw)
            line = reader.line_num + 1
    except csv.Error as error:
        raise csv.Error(f"row {line}: {error}") from None


def without_markdown(text: str, notes: list[str]) -> str:
    """Blank all but a fenced block, and the rule under a header. Lines keep their numbers."""
    if _FENCE.search(text[: 2**12]) and (fenced := _FENCE.search(text)):
        notes.append("The table is inside a Markdown fence, and only that part was read.")
        text = "\n" * text.count("\n", 0, fenced.start(2)) + fenced[2]
    return (
        re.sub(r"(?m)^\|?( *:?-{3,}:? *\|)+( *:?-{3,}:? *)?(?=\r?$)", "", text[: 2**14])
        + text[2**14 :]
    )


def _sample(text: str, delimiter: str) -> list[list[str]]:
    rows = split_rows(text[: 2**22], delimiter, strict=False)
    try:
        return [row for _, row, _ in itertools.islice(rows, SAMPLE)]
    except csv.Error:
        return []


def find_delimiter(text: str, expected: Expected) -> str:
    if declared := re.match(r'"?sep=([^"\s]|\t)"?\s', text):
        return declared[1]
    merits = {}
    # On a tie a comma comes last, because it also turns up in numbers and names.
    for delimiter in "\t;|,":
        rows = _sample(text, delimiter)
        if rows and sum(len(row) > 1 for row in rows) >= 0.4 * len(rows):
            known = max(sum(map(expected, row)) * (len(row) > 1) for row in rows)
            cuts_quotes = any(cell.count('"') % 2 for row in rows for cell in row)
            merits[delimiter] = known, not cuts_quotes, min(map(len, rows[-2:])) > 1
    if merits:
        return max(merits, key=lambda delimiter: merits[delimiter])
    rows = _sample(text, " ")
    return " " if all(len(row) > 1 and all(map(is_number, row)) for row in rows) else ","


def find_header(rows: Sequence[list[str]], expected: Expected) -> int:
    """The first row with the most expected names, or else the first that is no title."""
    widths = Counter(len(row) for row in rows)
    usual = max(widths, key=lambda width: (widths[width], width))
    candidates, widest = [], 0
    for place, row in enumerate(rows[:30]):
        if row[0].startswith("# ") or sum(map(bool, row)) < min(
            usual - (not row[0]), max(2, usual // 2)
        ):
            continue
        # Numbers under a row that is as wide are data, whatever else stands beside them.
        if len(row) > widest or not any(map(is_number, row)):
            candidates.append(place)
        widest = max(widest, len(row))
    scores = [sum(map(expected, set(rows[place]))) for place in candidates]
    if any(scores):
        return candidates[scores.index(max(scores))]
    for place in candidates:
        after = rows[min(place + 1, len(rows) - 1)]
        if len(after) <= len(rows[place]) or any(map(is_number, after)):
            return place
    return 0
