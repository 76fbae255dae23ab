"""The cells of an Excel workbook, sheet by sheet and row by row."""

import io
import itertools
import re
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from .. import _extras
from .layout import Faulty

Sheets = dict[str, Iterable[Iterable[Any]]]


def _error(text: str, row: int, column: int) -> Faulty:
    letters = ""
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return Faulty(f"cell {letters}{row} holds {text}")


def _xlsx_rows(values: Any, formulas: Any) -> Iterator[list[Any]]:
    """One far cell does not fill the whole rectangle."""
    for sheet in filter(None, (values, formulas)):
        sheet.reset_dimensions()
    written = formulas.iter_rows() if formulas else itertools.repeat(())
    for line, (cells, sources) in enumerate(zip(values.iter_rows(), written, strict=False), 1):
        row = [cell.value for cell in cells]
        for k, (cell, source) in enumerate(itertools.zip_longest(cells, sources)):
            if cell.data_type == "e":
                row[k] = _error(f"the Excel error {cell.value}. Correct it", line, k + 1)
            elif source and source.data_type == "f" and row[k] is None and cell.data_type == "n":
                row[k] = _error(
                    "a formula with no stored value. Open the file in a spreadsheet, and save it",
                    line,
                    k + 1,
                )
        yield row


def of_xlsx(path: Path, data: bytes) -> Sheets:
    load = _extras.load("openpyxl", f"Reading {path}").load_workbook
    archive = zipfile.ZipFile(io.BytesIO(data))
    if not any(name.startswith("xl/") for name in archive.namelist()):
        raise ValueError("it is some other ZIP archive. Unpack it, or save it as CSV.")
    parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
    has_formulas = any(re.search(rb"[<:]f[ >/]", part) for part in parts)
    values = load(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    formulas = load(io.BytesIO(data), read_only=True, keep_links=False) if has_formulas else None
    return {
        x.title: _xlsx_rows(x, formulas[x.title] if formulas else None) for x in values.worksheets
    }


def of_xls(path: Path, data: bytes) -> Sheets:
    xlrd = _extras.load("xlrd", f"Reading {path}")
    # It would print its doubts on standard output.
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any, row: int, column: int) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            name = xlrd.error_text_from_code.get(cell.value, "#?")
            return _error(f"the Excel error {name}. Correct it", row, column)
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        return cell.value

    def rows(sheet: Any) -> Iterator[list[Any]]:
        for line, cells in enumerate(sheet.get_rows(), 1):
            yield [value(cell, line, k) for k, cell in enumerate(cells, 1)]

    return {sheet.name: rows(sheet) for sheet in book.sheets()}
