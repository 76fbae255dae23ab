"""The one reader of tables. It gives cells as text, with their places in the file."""

import csv
import dataclasses
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastsemucb_kernels.runtime.arrays import Ints

from .. import _checks, _frames
from ..errors import InputError
from . import typed
from .decoding import PARQUET, XLS, ZIP, decode, read_bytes
from .layout import (
    BLANKS,
    SAMPLE,
    Expected,
    Faulty,
    Row,
    find_delimiter,
    find_header,
    is_number,
    key,
    split_rows,
    without_markdown,
)
from .writing import from_text

Cells = NDArray[np.object_]


def as_name(cell: str) -> str:
    return from_text(unicodedata.normalize("NFC", cell))


@dataclass
class Table:
    """Cells as trimmed text, under a header."""

    path: Path | str  # for messages
    header: list[str]
    cells: Cells  # (rows, columns)
    lines: Ints  # each row's number in the file, from 1
    delimiter: str
    decimal: str | None
    notes: list[str]  # what was passed over or assumed, for the user to see
    header_line: int
    above: Sequence[list[str]] = ()  # the rows that were skipped

    def without_header(self) -> "Table":
        """Return the table with its header as the first row of data."""
        return dataclasses.replace(
            self,
            header=[""] * len(self.header),
            cells=np.vstack([np.array(self.header, object), self.cells]),
            lines=np.append(self.header_line, self.lines),
        )

    def only_rows(self, rows: Any) -> "Table":
        return dataclasses.replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def check_not_empty(self) -> None:
        if not self.lines.size:
            raise InputError(f"{self.path} has a header, but no rows of data.")

    def check_no_units(self) -> None:
        """Refuse a first row that has words, and no number or date, above columns of numbers."""
        first, below = self.cells[0], self.cells[1:30].T
        if any(is_number(cell) or re.match(r"\d+[-./ ]\w+[-./ ]\d", cell) for cell in first):
            return
        numeric = [
            k
            for k, cells in enumerate(below)
            if any(cells) and all(map(is_number, filter(None, cells)))
        ]
        worded = [k for k in numeric if first[k].lower() not in BLANKS]
        if worded and (len(worded) > 1 or not first[0] or 0 in numeric):
            problem = "this row holds words, such as units, under the header. Delete the row."
            raise self.error(0, worded[0], f"{first[worded[0]]!r} is no number: {problem}")

    def error(self, row: int, column: int, problem: str) -> InputError:
        name = repr(self.header[column]) if self.header[column] else column + 1
        return InputError(f"{self.path}, row {self.lines[row]}, column {name}: {problem}")

    def find(self, *names: str) -> int | None:
        """Return the column of the first of these names that the header has."""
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
        """Return a code for each row, and the distinct names as typed, in order of appearance."""
        codes, found = pd.factorize(self.cells[:, column])
        if "" in found:
            raise self.error(
                int(np.argmax(self.cells[:, column] == "")), column, "it is empty. Fill it in."
            )
        for code in (k for k, cell in enumerate(found) if isinstance(cell, Faulty)):
            raise self.error(int(np.argmax(codes == code)), column, f"{found[code]}.")
        merged, names = pd.factorize(np.array([as_name(cell) for cell in found], object))
        return merged[codes].astype(np.int64), list(names)

    def repeated(self, row: int, first: int, column: int, what: str, remedy: str) -> InputError:
        problem = f"is repeated: row {self.lines[first]} has the same {what}"
        return self.error(row, column, f"{self.cells[row, column]!r} {problem}. {remedy}")

    def check_distinct(self, codes: Ints, column: int, what: str) -> None:
        """Refuse two rows with the same code."""
        for row in np.flatnonzero(pd.Series(codes).duplicated())[:1]:
            first = int(np.argmax(codes == codes[row]))
            raise self.repeated(row, first, column, what, "Remove or merge one of them.")

    def note_unused(self, used: Sequence[int]) -> None:
        if unused := [name or "(unnamed)" for k, name in enumerate(self.header) if k not in used]:
            self.notes.append(f"Columns not used: {', '.join(unused)}.")


def _from_frame(path: Path | str, frame: pd.DataFrame, decimal: str | None) -> Table:
    header, cells = typed.frame_cells(frame)
    return Table(path, header, cells, np.arange(1, len(cells) + 1), ",", decimal, [], 0)


def read_table(
    source: Any,
    expected: Expected,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    data: bytes | None = None,
) -> Table:
    """Read a frame or a file, whose `data` may be at hand already.

    A first row of numbers is taken as the header too: see `without_header`.
    """
    if _checks.text("decimal", decimal) not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    encoding, sheet = _checks.text("encoding", encoding), _checks.text("sheet", sheet)
    if isinstance(source := _frames.as_table(source, coded=True), pd.DataFrame):
        return _from_frame("The frame", source, decimal)
    path, notes = _checks.path("A table that is no DataFrame", source), list[str]()
    data = read_bytes(path) if data is None else data

    def first_row(rows: list[list[str]]) -> tuple[int, bool]:
        return find_header(rows, expected), True

    if data.startswith((ZIP, XLS)):
        rows = typed.workbook_rows(path, data, sheet, notes)
        return assemble(path, iter(rows), first_row, ",", decimal, notes)
    if sheet is not None:
        raise InputError(f"--sheet applies to an Excel workbook, and {path} is none. Drop it.")
    if data.startswith(PARQUET):
        return _from_frame(path, typed.parquet_frame(path, data), decimal)
    text = without_markdown(decode(path, data, encoding, notes), notes)
    delimiter = find_delimiter(text, expected)
    return assemble(path, split_rows(text, delimiter), first_row, delimiter, decimal, notes)


def assemble(
    path: Path,
    rows: Iterator[Row],
    first_row: Callable[[list[list[str]]], tuple[int, bool]],
    delimiter: str,
    decimal: str | None,
    notes: list[str],
) -> Table:
    """Lay the rows out. `first_row` finds where they start, and whether that is with a header."""
    flat: list[str] = []
    lines: list[int] = []
    short, pads = [], False
    try:
        head = list(itertools.islice(rows, SAMPLE))
        if not head:
            raise InputError(f"{path} is empty.")
        place, is_header = first_row([row for _, row, _ in head])
        (header_line, header, _), repeats = head[place], 0
        width, keys = len(header), [key(name) for name in header]
        # Like rows of a bare matrix are no repeated header.
        start = header[0].lower() if is_header and not all(map(is_number, header)) else None
        for line, row, length in itertools.chain(head[place + 1 :], rows):
            if len(row) > width:
                raise InputError(
                    f"{path}, row {line} has {len(row)} cells, but the header in row {header_line} "
                    f"has {width}. Quote any cell that holds {delimiter!r}, or name every column."
                )
            if row[0].lower() == start and [key(cell) for cell in row] == keys:
                repeats += 1
                continue
            if length < width:
                short.append(len(lines))
            elif len(row) < width:
                pads = True
            flat += row
            flat += [""] * (width - len(row))
            lines.append(line)
    except csv.Error as error:
        raise InputError(f"{path}, {error}. Check its quotation marks.") from None
    for line, row, _ in head[:place]:
        what, shown = "header" if is_header else "data", " ".join(row)[:60]
        notes.append(f"Row {line} is above the {what}, and was skipped: {shown!r}.")
    if repeats:
        notes.append(f"The header is repeated in {repeats} row(s), which were skipped.")
    cells: Any = np.fromiter(flat, object, len(flat)).reshape(len(lines), width)
    numbers = np.array(lines, np.int64)
    table = Table(path, header, cells, numbers, delimiter, decimal, notes, header_line)
    table.above = [row for _, row, _ in head[:place]]
    # Some programs leave out empty last cells. If this one does not, a cell has been lost.
    if short and pads:
        problem = "the row ends early, so a cell is missing. Add it, even if it is empty."
        raise table.error(short[0], width - 1, problem)
    if short:
        notes.append(
            f"{len(short)} row(s) end early, from row {lines[short[0]]} on. "
            "Their last cells were taken as empty."
        )
    return table
