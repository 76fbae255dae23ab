"""Array types, and the allocation of the state that kernels work on."""

import math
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


def floats(*shape: int) -> Floats:
    """Zeros that start on a cache line. Pages that are never written take no memory."""
    size = math.prod(shape)
    raw = np.zeros(size + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + size].reshape(shape)


def ints(*shape: int) -> Ints:
    return np.zeros(shape, np.int64)


def record(**fields: bool | int | float) -> Record:
    """A record with these fields. Each takes its type from its first value."""
    dtype = np.dtype(
        [(name, np.asarray(value).dtype) for name, value in fields.items()], align=True
    )
    out = np.zeros(1, dtype)
    out[0] = tuple(fields.values())
    return out
