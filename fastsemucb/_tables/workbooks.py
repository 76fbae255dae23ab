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
_NO_VALUE = "a formula with no stored value. Open the file in a spreadsheet, and save it"


def _error(cell: str, name: str) -> Faulty:
    return Faulty(f"cell {cell} holds the Excel error {name}. Correct it")


def _xlsx_rows(values: Any, formulas: Any) -> Iterator[list[Any]]:
    """Yield rows of their own lengths, so that one far cell does not fill a whole rectangle."""
    for sheet in filter(None, (values, formulas)):
        sheet.reset_dimensions()
    written = formulas.iter_rows() if formulas else itertools.repeat(())
    for cells, sources in zip(values.iter_rows(), written, strict=False):
        row = [cell.value for cell in cells]
        for k, (cell, source) in enumerate(itertools.zip_longest(cells, sources)):
            if cell.data_type == "e":
                row[k] = _error(cell.coordinate, cell.value)
            elif source and source.data_type == "f" and row[k] is None and cell.data_type == "n":
                row[k] = Faulty(f"cell {source.coordinate} holds {_NO_VALUE}")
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
            return _error(xlrd.cellname(row, column), name)
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        return cell.value

    def rows(sheet: Any) -> Iterator[list[Any]]:
        for line, cells in enumerate(sheet.get_rows()):
            yield [value(cell, line, k) for k, cell in enumerate(cells)]

    return {sheet.name: rows(sheet) for sheet in book.sheets()}
