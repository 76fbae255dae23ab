"""Polars, Arrow and xarray objects as pandas ones, so that one set of rules serves all labels."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from .errors import InputError

_FRAMES = frozenset(("polars", "pyarrow", "duckdb", "modin", "cudf"))


def _home(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


@contextlib.contextmanager
def _converting(what: str) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # Polars' panics are no Exceptions.
        is_fault = isinstance(error, Exception) or type(error).__name__ == "PanicException"
        if not is_fault or isinstance(error, InputError | MemoryError):
            raise
        raise InputError(f"{what} cannot be read: {error}") from None


def _values(column: Any, coded: bool) -> Any:
    import pandas as pd

    with _converting(f"The frame's column {column.name!r}"):
        if coded and type(column.dtype).__name__ in ("Categorical", "Enum"):
            return pd.Categorical(column.to_list())
        # NumPy has no integers of 128 bits.
        fits = column.dtype.is_integer() and "128" not in str(column.dtype)
        plain = column.dtype.is_float() or (fits and not column.null_count())
        return column.to_numpy() if plain else column.to_list()


def _from_narwhals(value: Any, coded: bool) -> Any:
    import narwhals
    import pandas as pd

    if type(value).__name__ == "RecordBatch":
        value = sys.modules["pyarrow"].Table.from_batches([value])
    if _home(value) == "polars" and str(getattr(value, "dtype", "")).endswith("Int128"):
        return pd.Series(value.to_list())
    if _home(value) == "pyarrow" and type(value).__name__ == "Table":
        # Narwhals refuses a repeated name, which matters only if that column is used.
        parts = [narwhals.from_native(value.select([k])) for k in range(value.num_columns)]
    else:
        parts = [narwhals.from_native(value, pass_through=True)]
        if isinstance(parts[0], narwhals.LazyFrame):
            parts = [parts[0].collect()]
        if not isinstance(parts[0], narwhals.DataFrame):
            return value
    columns = [column for part in parts for column in part.iter_columns()]
    frame = pd.DataFrame({k: _values(column, coded) for k, column in enumerate(columns)})
    return frame.set_axis([column.name for column in columns], axis=1)


def as_table(value: Any, coded: bool = False) -> Any:
    """Anything that is no such object stays as it is. Categories stay so only if `coded`."""
    if _home(value) in _FRAMES:
        with _converting("The frame"):
            return _from_narwhals(value, coded)
    if _home(value) == "xarray" and hasattr(value, "data_vars"):
        return value.to_dataframe() if value.dims else {k: x.item() for k, x in value.items()}
    return value.to_pandas() if _home(value) == "xarray" and 0 < value.ndim < 3 else value


def as_labelled(value: Any) -> Any:
    """The same, for numbers. Where a frame has no index, its one column of labels serves."""
    found = as_table(value)
    if found is not value and _home(value) in _FRAMES and hasattr(found, "columns"):
        for name in found.columns[found.columns.duplicated()]:
            raise InputError(f"The frame has two columns named {name!r}. Rename one.")
        for name in found.columns[found.dtypes == np.dtype(object)]:
            if all(type(x).__name__ == "Decimal" for x in found[name]):
                found[name] = found[name].astype(float)
        texts = [name for name, kind in found.dtypes.items() if kind.kind not in "biuf"]
        return found.set_index(texts[0]) if len(texts) == 1 < found.shape[1] else found
    return found


def as_vector(value: Any) -> Any:
    """The same, for one value to an arm. A frame of one row, or of labels and values, will do."""
    found = as_labelled(value)
    if found is not value and _home(value) in _FRAMES and found.ndim == 2 and 1 in found.shape:
        return (
            found.iloc[:, 0]
            if found.shape[1] == 1 and found.index.name
            else found.iloc[0]
            if len(found) == 1
            else found
        )
    return found


def on_axes_of(first: Any, value: Any) -> Any:
    """An xarray with the dimensions of `first`, in their order."""
    if _home(first) == _home(value) == "xarray" and set(first.dims) == set(value.dims):
        return value.transpose(*first.dims)
    return value
