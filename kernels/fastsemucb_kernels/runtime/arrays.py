"""Array types, and the allocation of the state that kernels work on."""

import math
import mmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Indices = NDArray[np.int32]
Flags = NDArray[np.bool_]
Words = NDArray[np.uint64]
#: One structured element. It gives names to scalars that a kernel can change in place.
Record = Any

EPSILON = 2.0**-52
#: A sum of squares below this has lost digits to underflow, and counts as zero.
TINY = 1e-290
#: Larger values would overflow a sum of squares.
LARGEST = 1e100


def apart(dtype: type, *shape: int) -> NDArray[Any]:
    """Zeros on cache lines of their own, so that another thread's writes cannot slow them."""
    size = np.dtype(dtype).itemsize * math.prod(shape)
    raw = np.zeros(size + 256, np.uint8)
    skip = -raw.ctypes.data % 128
    return raw[skip : skip + size].view(dtype).reshape(shape)


def floats(*shape: int) -> Floats:
    return apart(np.float64, *shape)


def sparse(dtype: type, *shape: int) -> NDArray[Any]:
    """Zeros of which only the pages written take memory. NumPy would ask for 2 MiB pages."""
    size = np.dtype(dtype).itemsize * math.prod(shape)
    if size < 2**22:
        return apart(dtype, *shape)
    return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), dtype).reshape(shape)


def sparse_floats(*shape: int) -> Floats:
    return sparse(np.float64, *shape)


def ints(*shape: int) -> Ints:
    return apart(np.int64, *shape)


def record(**fields: bool | int | float) -> Record:
    """A record with these fields. Each takes its type from its first value."""
    dtype = np.dtype(
        [(name, np.asarray(value).dtype) for name, value in fields.items()], align=True
    )
    out = np.zeros(1, dtype)
    out[0] = tuple(fields.values())
    return out
