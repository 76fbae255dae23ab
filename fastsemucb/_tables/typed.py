"""Workbooks, Parquet files and data frames, as rows of text like those of any other table."""

import base64
import contextlib
import io
import itertools
import numbers
import warnings
from collections.abc import Iterable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import _extras
from ..errors import InputError
from . import workbooks
from .decoding import ZIP, check_size
from .layout import Faulty, Number, Row

#: The key under which Arrow's writers keep their own types in a Parquet file.
_SCHEMA = b"ARROW:schema"
_TOO_LONG = Faulty("integers of 128 bits cannot be read from Parquet. Save them as Int64 or text")


class Code(str):
    """A cell that was a category in its source, whatever it looks like."""


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value if isinstance(value, Faulty) else value.strip()
    if pd.isna(value) is True:
        return ""
    if isinstance(value, numbers.Integral | np.bool_):
        return Number(int(value))
    if isinstance(value, numbers.Real | Decimal):
        return Number(repr(float(value)).removesuffix(".0"))
    return str(value).removesuffix(" 00:00:00")


def _rows(path: object, rows: Iterable[Iterable[Any]]) -> Iterator[Row]:
    size = 0
    for line, values in enumerate(rows, 1):
        row = ["" if value is None else _text(value) for value in values]
        # A cell takes a pointer, however little it holds.
        check_size(path, size := size + sum(max(len(cell), 8) for cell in row))
        while row and not row[-1]:
            row.pop()
        if row:
            yield line, row, 2**62


def frame_cells(frame: pd.DataFrame) -> tuple[list[str], Any]:
    """Return the header and cells. An index that holds more than row numbers comes first."""
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    levels = [
        x for x in levels if (x.name or x.dtype.kind not in "iu") and x.name not in set(frame)
    ]
    labels = [x if isinstance(x, tuple) else (x,) for x in (*(x.name for x in levels), *frame)]
    header = ["_".join(filter(None, (_text(part) for part in x))) for x in labels]
    cells = np.empty((len(frame), len(header)), object)
    for k, column in enumerate([*levels, *(column for _, column in frame.items())]):
        texts = [_text(value) for value in column.tolist()]
        is_coded = str(column.dtype).startswith(("category", "dictionary"))
        cells[:, k] = list(map(Code, texts)) if is_coded else texts
    return header, cells


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever another package raises on a damaged file into an InputError."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{path} cannot be read as {kind}: {error}") from None


def workbook_rows(path: Path, data: bytes, sheet: str | None, notes: list[str]) -> list[Row]:
    """Return the rows of the sheet that is named, or else of the first that holds anything."""
    with reading(path, "an Excel workbook"):
        sheets = (workbooks.of_xlsx if data.startswith(ZIP) else workbooks.of_xls)(path, data)
        if sheet is not None and sheet not in sheets:
            raise InputError(f"{path} has no sheet {sheet!r}. It has: {', '.join(sheets)}.")
        for name in sheets if sheet is None else [sheet]:
            if rows := list(_rows(path, sheets[name])):
                if sheet is None and len(sheets) > 1:
                    notes.append(
                        f"Of {', '.join(sheets)}, the sheet {name!r} was read (see --sheet)."
                    )
                return rows
    return []


def _categories(path: Path, file: Any, has_long_integers: bool) -> set[str]:
    """Name the columns of categories. pandas and Arrow record all, but restore only text."""
    if has_long_integers:
        # Arrow cannot read the record of such a file. Polars wrote it, whose categories are text.
        return {field.name for field in file.schema_arrow if field.type == "string"}
    recorded = (file.schema_arrow.pandas_metadata or {}).get("columns", [])
    coded = {x["name"] for x in recorded if x["pandas_type"] == "categorical"}
    if stored := (file.metadata.metadata or {}).get(_SCHEMA):
        arrow = _extras.load("pyarrow", f"Reading {path}")
        schema = arrow.ipc.read_schema(arrow.py_buffer(base64.b64decode(stored)))
        coded.update(field.name for field in schema if arrow.types.is_dictionary(field.type))
    return coded


def parquet_frame(path: Path, data: bytes) -> pd.DataFrame:
    parquet = _extras.load("pyarrow.parquet", f"Reading {path}")
    with reading(path, "a Parquet file"):
        try:
            file, has_long_integers = parquet.ParquetFile(io.BytesIO(data)), False
        except NotImplementedError:
            # Arrow lacks Polars' integers of 128 bits. With their type hidden, it reads the rest.
            data = _SCHEMA.lower().join(data.rsplit(_SCHEMA, 1))
            file, has_long_integers = parquet.ParquetFile(io.BytesIO(data)), True
        meta = file.metadata
        check_size(path, 8 * meta.num_rows * meta.num_columns)
        check_size(path, sum(meta.row_group(k).total_byte_size for k in range(meta.num_row_groups)))
        # Repeated text is stored once, so its size shows only as it is read.
        for size in itertools.accumulate(batch.nbytes for batch in file.iter_batches(256)):
            check_size(path, size)
        frame = pd.read_parquet(io.BytesIO(data), engine="pyarrow")
        coded = _categories(path, file, has_long_integers)
        for field in file.schema_arrow if has_long_integers else ():
            if str(field.type) == "fixed_size_binary[16]":
                frame[field.name] = pd.Series(_TOO_LONG, frame.index, object)
        frame = frame.reset_index([x for x in frame.index.names if x in coded - set(frame)])
        return frame.astype({name: "category" for name in frame if str(name) in coded})
