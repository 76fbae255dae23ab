"""The one reader of delimited text. It finds the encoding, the delimiter and the header."""

import codecs
import csv
import dataclasses
import io
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastsemucb_kernels.arrays import Ints

from ..errors import InputError
from .writing import from_text

Cells = NDArray[np.object_]
#: Whether a cell is a name that the header may hold.
Expected = Callable[[str], bool]
MAX_BYTES = 2**29
#: The header is looked for in this many rows that are not blank.
_SAMPLE = 200
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def key(name: str) -> str:
    """A header with case, spaces and punctuation taken out."""
    return re.sub(r"[\s_.\-]+", "", unicodedata.normalize("NFC", name)).casefold()


def as_name(cell: str) -> str:
    return from_text(unicodedata.normalize("NFC", cell))


def natural(name: str) -> tuple[list[tuple[str, int]], str]:
    """A sort key that puts "a2" before "a10"."""
    parts = re.findall(r"([^0-9]*)([0-9]{0,18})", name.casefold())
    return [(text, int(digits or -1)) for text, digits in parts], name


@dataclass
class Table:
    """Cells as trimmed text, under a header."""

    path: Path
    header: list[str]
    cells: Cells  # (rows, columns)
    lines: Ints  # each row's number in the file, from 1
    delimiter: str
    decimal: str | None
    notes: list[str]  # what was passed over or assumed, for the user to see
    header_line: int

    def without_header(self) -> "Table":
        """The table with its header as the first row of data."""
        return dataclasses.replace(
            self,
            header=[""] * len(self.header),
            cells=np.vstack([np.array(self.header, object), self.cells]),
            lines=np.append(self.header_line, self.lines),
        )

    def check_not_empty(self) -> None:
        if not self.lines.size:
            raise InputError(f"{self.path} has a header, but no rows of data.")

    def error(self, row: int, column: int, problem: str) -> InputError:
        name = repr(self.header[column]) if self.header[column] else column + 1
        return InputError(f"{self.path}, row {self.lines[row]}, column {name}: {problem}")

    def find(self, *names: str) -> int | None:
        """The column of the first of these names that the header has."""
        for name in names:
            found = [k for k, own in enumerate(self.header) if key(own) == key(name)]
            if len(found) > 1:
                raise InputError(f"{self.path} has two columns named {name!r}. Rename one.")
            if found:
                return found[0]
        return None

    def require(self, names: Sequence[str], remedy: str) -> int:
        if (column := self.find(*names)) is None:
            shown = ", ".join(self.header[:30]) + (", …" if len(self.header) > 30 else "")
            raise InputError(f"{self.path} has no column {names[0]!r}. It has: {shown}. {remedy}")
        return column

    def names(self, column: int) -> tuple[Ints, list[str]]:
        """A code for each row, and the distinct names as typed, in order of appearance."""
        codes, found = pd.factorize(self.cells[:, column])
        if "" in found:
            raise self.error(
                int(np.argmax(self.cells[:, column] == "")), column, "it is empty. Fill it in."
            )
        merged, names = pd.factorize(np.array([as_name(cell) for cell in found], object))
        return merged[codes].astype(np.int64), list(names)

    def check_distinct(self, codes: Ints, column: int, what: str, rows: Ints | None = None) -> None:
        """Refuse two rows with the same code."""
        repeated = np.flatnonzero(pd.Series(codes).duplicated())
        if repeated.size:
            rows = np.arange(codes.size) if rows is None else rows
            row, first = rows[repeated[0]], rows[np.argmax(codes == codes[repeated[0]])]
            raise self.error(
                row,
                column,
                f"{self.cells[row, column]!r} is repeated: row {self.lines[first]} has the same "
                f"{what}. Remove or merge one of them.",
            )

    def note_unused(self, used: Sequence[int]) -> None:
        if unused := [name or "(unnamed)" for k, name in enumerate(self.header) if k not in used]:
            self.notes.append(f"Columns not used: {', '.join(unused)}.")


def read_bytes(path: Path) -> bytes:
    try:
        too_large = path.stat().st_size > MAX_BYTES
        with path.open("rb") as stream:
            # A pipe has no size to ask for.
            data = b"" if too_large else stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if too_large or len(data) > MAX_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {MAX_BYTES // 2**20} MiB. "
            "Cut it down, or pass arrays to the library."
        )
    return data


def decode(path: Path, encoding: str | None, notes: list[str]) -> str:
    data = read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89HDF", b"\x93NUMPY")):
        raise InputError(f"{path} is a workbook, an archive or other binary data. Save it as CSV.")
    known = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if known is None and max(even, odd) > len(data[:400]) // 8:
        known = "utf-16-be" if even > odd else "utf-16-le"
    for name in [known] if known else ["utf-8", "cp1252"]:
        try:
            text = data.decode(name)
        except LookupError:
            raise InputError(f"{name!r} is not a text encoding. Check --encoding.") from None
        except UnicodeError:
            continue
        if name == "cp1252" and not encoding:
            notes.append("The file is not UTF-8, and was read as Windows-1252 (see --encoding).")
        if "\0" not in text:
            return text.replace("\ufeff", "").rstrip("\x1a")
    raise InputError(
        f"{path} is not text in {known or 'UTF-8 or Windows-1252'}. Give its --encoding."
    )


def _rows(text: str, delimiter: str, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    """Rows that are not blank, with their line numbers, trimmed and without empty last cells."""
    stream = io.StringIO(text, newline=None)
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for raw in reader:
            row = [cell.strip() for cell in raw]
            while row and not row[-1]:
                row.pop()
            if row:
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise csv.Error(f"row {line}: {error}") from None


def _sample(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    head = text[: 2**22]
    try:
        return list(itertools.islice(_rows(head, delimiter, strict=False), _SAMPLE))
    except csv.Error:
        return []


def _find_delimiter(text: str) -> str:
    if declared := re.match(r'"?sep=([^"\s]|\t)"?\s', text):
        return declared[1]
    # A comma comes last because it also turns up in numbers and names.
    shares = {}
    for delimiter in "\t;|,":
        widths = [len(row) for _, row in _sample(text, delimiter)]
        shares[delimiter] = sum(width > 1 for width in widths) / max(len(widths), 1)
        if len(widths) > 1 and min(widths[-2:]) > 1 and shares[delimiter] >= 0.4:
            return delimiter
    best = max(shares, key=lambda delimiter: shares[delimiter])
    return best if shares[best] >= 0.4 else ","


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+−]?[.,]?\d[\d.,\s']*([eE][-+]?\d+)?", cell))


def _find_header(rows: Sequence[list[str]], expected: Expected) -> int:
    """The first row with the most expected names, or else the first that is no title."""
    widths = Counter(len(row) for row in rows)
    usual = max(widths, key=lambda width: (widths[width], width))
    wide_enough = [
        place
        for place, row in enumerate(rows[:30])
        if sum(map(bool, row)) >= min(usual - (not row[0]), max(2, usual // 2))
        and not row[0].startswith("# ")
    ]
    scores = [sum(map(expected, rows[place])) for place in wide_enough]
    if any(scores):
        return wide_enough[scores.index(max(scores))]
    for place in wide_enough:
        after = rows[min(place + 1, len(rows) - 1)]
        if len(after) <= len(rows[place]) or any(map(is_number, after)):
            return place
    return 0


def among(*names: str | None) -> Expected:
    keys = {key(name) for name in names if name}
    return lambda cell: key(cell) in keys


def read_table(
    path: Path, expected: Expected, encoding: str | None = None, decimal: str | None = None
) -> Table:
    """Read a table. A first row of numbers is taken as the header too: see `without_header`."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    notes: list[str] = []
    text = decode(path, encoding, notes)
    delimiter = _find_delimiter(text)
    flat: list[str] = []
    lines: list[int] = []
    try:
        rows = _rows(text, delimiter)
        head = list(itertools.islice(rows, _SAMPLE))
        if not head:
            raise InputError(f"{path} is empty.")
        place = _find_header([row for _, row in head], expected)
        (header_line, header), repeats = head[place], 0
        width, keys = len(header), [key(name) for name in header]
        # Like rows of a bare matrix are no repeated header.
        start = None if all(map(is_number, header)) else header[0].lower()
        for line, row in itertools.chain(head[place + 1 :], rows):
            if len(row) > width:
                raise InputError(
                    f"{path}, row {line} has {len(row)} cells, but the header in row {header_line} "
                    f"has {width}. Quote any cell that holds {delimiter!r}, or name every column."
                )
            if row[0].lower() == start and [key(cell) for cell in row] == keys:
                repeats += 1
                continue
            flat += row
            flat += [""] * (width - len(row))
            lines.append(line)
    except csv.Error as error:
        raise InputError(f"{path}, {error}. Check its quotation marks.") from None
    for line, row in head[:place]:
        notes.append(f"Row {line} is above the header, and was skipped: {' '.join(row)[:60]!r}.")
    if repeats:
        notes.append(f"The header is repeated in {repeats} row(s), which were skipped.")
    cells: Any = np.array(flat, object).reshape(len(lines), width)
    return Table(
        path, header, cells, np.array(lines, np.int64), delimiter, decimal, notes, header_line
    )
