"""Validation of arguments. Each check returns the value in its plain type."""

import math
import numbers
import os
import reprlib
import sys
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from fastsemucb_kernels.runtime.arrays import LARGEST, Floats, Ints

from . import _memory
from .errors import InputError


def whole(name: str, value: Any, least: int, most: int | None = 2**62) -> int:
    integral = isinstance(value, numbers.Integral) or (
        isinstance(value, float) and value.is_integer()
    )
    if isinstance(value, bool) or not integral:
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    if value < least:
        raise InputError(f"{name} must be at least {least}, not {value}.")
    if most is not None and value > most:
        raise InputError(f"{name} must be at most {most}, not {value}.")
    return int(value)


def seed(value: Any) -> int:
    """None takes fresh entropy, and a NumPy Generator gives up one draw."""
    if value is None or isinstance(value, np.random.Generator):
        return int(np.random.default_rng(value).integers(2**53))
    if not isinstance(value, numbers.Real):
        raise InputError(f"seed must be a whole number, None or a NumPy Generator, not {value!r}.")
    return whole("seed", value, 0, None)


def path(name: str, value: Any) -> Path:
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or "\0" in text:
        raise InputError(f"{name} must be a path, not {reprlib.repr(value)}.")
    return Path(text)


def text(name: str, value: Any) -> str | None:
    if not isinstance(value, str | None):
        raise InputError(f"{name} must be text, not {reprlib.repr(value)}.")
    return value


def listed(name: str, value: Any) -> list[Any]:
    try:
        if not isinstance(value, str | bytes):
            # Arrow and xarray would give scalars of their own.
            if hasattr(value, "to_pylist"):
                return list(value.to_pylist())
            return list(value.to_numpy() if hasattr(value, "dims") else value)
    except TypeError:
        pass
    raise InputError(f"{name} must be a list, not {reprlib.repr(value)}.")


def texts(name: str, value: Any) -> list[str]:
    """One text, or a list of values as text."""
    return [value] if isinstance(value, str) else [str(x) for x in listed(name, value)]


def number(name: str, value: Any, least: float = 0.0, most: float = LARGEST) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if value < least or not value <= most:
        span = f"of at least {least:g}" if most == LARGEST else f"from {least:g} to {most:g}"
        raise InputError(f"{name} must be a finite number {span}, not {value}.")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
    return str(value)


def set_size(s: Any, n: int) -> int:
    size = whole("s", s, 1)
    if size > n:
        raise InputError(
            f"s ({size}) is more than the number of arms ({n}). Lower s to {n} or less."
        )
    return size


def interval(name: str, value: Any) -> tuple[float, float]:
    try:
        low, high = (float(end) for end in value)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise InputError(f"{name} must be two numbers, the lower first, not {value!r}.")
    return low, high


def is_sparse(value: Any) -> bool:
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(value))


def as_dense(value: Any) -> Any:
    """Make a sparse array dense, and pandas' nullable numbers floats. Anything else stays."""
    if hasattr(value, "toarray"):
        what = f"A dense copy of a sparse array of shape {value.shape}"
        _memory.require(8 * math.prod(value.shape), what, "Give a smaller one, or fewer rounds.")
        return value.toarray()
    if hasattr(value, "iloc"):
        dtypes = list(value.dtypes) if value.ndim == 2 else [value.dtype]
        if all(x.kind in "biuf" for x in dtypes) and np.asarray(value).dtype == object:
            return value.astype("Float64").to_numpy(np.float64, na_value=np.nan)
    return value


def as_array(name: str, value: Any, ndim: int) -> np.ndarray[Any, Any]:
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked values. Every value must be given.")
    try:
        array = np.asarray(as_dense(value))
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{name} has rows of different lengths.") from None
    if array.ndim != ndim:
        raise InputError(f"{name} must have {ndim} dimension(s), but its shape is {array.shape}.")
    return array


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def switches(**values: Any) -> None:
    """Like `flag`, but 0, 1 and None will do."""
    for name, value in values.items():
        if not isinstance(value, int | np.integer | None):
            flag(name, value)


def instance(name: str, value: Any, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not a {type(value).__name__}.")


def real(name: str, value: Any, ndim: int) -> Floats:
    """A contiguous float64 array."""
    array = as_array(name, value, ndim)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not values of type {array.dtype}.")
    return np.ascontiguousarray(array, np.float64)


def not_finite(name: str, place: Iterable[Any], value: Any) -> InputError:
    return InputError(
        f"{name}{[int(i) for i in place]} is {value}. "
        f"Values must be finite, not NaN, and at most {LARGEST:g} in size."
    )


def finite(name: str, value: Any, ndim: int, most: float = LARGEST, gaps: bool = False) -> Floats:
    """A contiguous float64 array of finite numbers, or with `gaps` of NaN too."""
    result = real(name, value, ndim)
    if result.size and not -most <= result.min() <= result.max() <= most:
        wrong = np.abs(result) > most if gaps else ~(np.abs(result) <= most)
        if not wrong.any():
            return result
        place = tuple(np.argwhere(wrong)[0])
        raise not_finite(name, place, result[place])
    return result


def arm_set(name: str, value: Any, n: int) -> Ints:
    """Distinct arms, in the order given."""
    array = as_array(name, value, 1)
    if array.size and array.dtype.kind not in "iu":
        raise InputError(f"{name} must hold arm numbers as integers, not {array.dtype} values.")
    unknown = array[(array < 0) | (array >= n)] if array.size else array
    if unknown.size:
        raise InputError(f"{name} holds the unknown arm {unknown[0]}. Arms run from 0 to {n - 1}.")
    arms = np.ascontiguousarray(array, np.int64)
    if len(set(arms.tolist())) < arms.size:
        raise InputError(f"{name} holds the repeated arm {np.bincount(arms).argmax()}.")
    return arms
