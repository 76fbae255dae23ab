"""Array types, and their allocation."""

import math
import mmap
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Indices = NDArray[np.int32]
Flags = NDArray[np.bool_]
Words = NDArray[np.uint64]
#: For an entry point's argument of two dimensions.
Matrix = Annotated[Floats, 2]
DTYPES = {Floats: np.float64, Ints: np.int64, Indices: np.int32, Flags: np.bool_, Words: np.uint64}

EPSILON = 2.0**-52
#: A sum of squares below this has lost digits to underflow, and counts as zero.
TINY = 1e-290
#: Larger values would overflow a sum of squares.
LARGEST = 1e100


def floats(*shape: int) -> Floats:
    return np.zeros(shape)


def sparse(dtype: Any, *shape: int) -> NDArray[Any]:
    """Return zeros on cache lines of their own, which no other thread's writes slow.

    Of many zeros, only the pages that are written take memory. NumPy would ask for 2 MiB pages.
    """
    size = np.dtype(dtype).itemsize * math.prod(shape)
    if size >= 2**22:
        return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), dtype).reshape(shape)
    raw = np.zeros(size + 256, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % 128)


def ints(*shape: int) -> Ints:
    return np.zeros(shape, np.int64)
