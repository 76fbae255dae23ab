"""Polars, Arrow and xarray objects as pandas ones, so that one set of rules serves all labels."""

import sys
from typing import Any

import numpy as np

_FRAMES = frozenset(("polars", "pyarrow", "duckdb", "modin", "cudf"))


def _home(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def _from_narwhals(value: Any) -> Any:
    import narwhals
    import pandas as pd

    if type(value).__name__ == "RecordBatch":
        value = sys.modules["pyarrow"].Table.from_batches([value])
    frame = narwhals.from_native(value, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, narwhals.DataFrame):
        return value
    columns = {}
    for column in frame.iter_columns():
        plain = column.dtype.is_float() or (column.dtype.is_integer() and not column.null_count())
        columns[column.name] = column.to_numpy() if plain else column.to_list()
    return pd.DataFrame(columns)


def as_table(value: Any) -> Any:
    """Anything that is no such object stays as it is."""
    if _home(value) in _FRAMES:
        return _from_narwhals(value)
    if _home(value) == "xarray" and hasattr(value, "data_vars"):
        return value.to_dataframe() if value.dims else {k: x.item() for k, x in value.items()}
    return value.to_pandas() if _home(value) == "xarray" and 0 < value.ndim < 3 else value


def as_labelled(value: Any) -> Any:
    """The same, for numbers. Where a frame has no index, its one column of labels serves."""
    found = as_table(value)
    if found is not value and _home(value) in _FRAMES:
        for name in found.columns[found.dtypes == np.dtype(object)]:
            if all(type(x).__name__ == "Decimal" for x in found[name]):
                found[name] = found[name].astype(float)
        texts = [name for name, kind in found.dtypes.items() if kind.kind not in "biuf"]
        return found.set_index(texts[0]) if len(texts) == 1 < found.shape[1] else found
    return found


def as_vector(value: Any) -> Any:
    """The same, for one value to an arm. A frame of one row, or of labels and values, will do."""
    found = as_labelled(value)
    if found is not value and _home(value) in _FRAMES and 1 in found.shape:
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
