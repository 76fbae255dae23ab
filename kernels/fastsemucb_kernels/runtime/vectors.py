"""Operations on the elements [start, stop) of contiguous rows.

Loops are written with `while`: Numba compiles a stepped `range` to a division.
"""

import math

import numpy as np

from .arrays import TINY, Floats, Indices, Ints
from .jit import inline, kernel
from .simd import LANES, add, fma, load, mul, splat, store, total


@inline
def dot(x: Floats, y: Floats, start: int, stop: int) -> float:
    even = odd = splat(0.0)
    i = start
    while i + 2 * LANES <= stop:
        j = i + LANES
        even = fma(load(x, i, j), load(y, i, j), even)
        odd = fma(load(x, j, j + LANES), load(y, j, j + LANES), odd)
        i = j + LANES
    while i < stop:
        even = fma(load(x, i, stop), load(y, i, stop), even)
        i += LANES
    result: float = total(add(even, odd))
    return result


@inline
def sum_of(x: Floats) -> float:
    running = splat(0.0)
    i = 0
    while i < x.size:
        running = add(running, load(x, i, x.size))
        i += LANES
    result: float = total(running)
    return result


@inline
def add_scaled(y: Floats, scale: float, x: Floats, start: int, stop: int) -> None:
    """y += scale·x."""
    factor = splat(scale)
    i = start
    while i + LANES <= stop:
        j = i + LANES
        store(y, i, j, fma(factor, load(x, i, j), load(y, i, j)))
        i = j
    if i < stop:
        store(y, i, stop, fma(factor, load(x, i, stop), load(y, i, stop)))


@inline
def set_scaled(y: Floats, scale: float, x: Floats, start: int, stop: int) -> None:
    """y = scale·x."""
    factor = splat(scale)
    i = start
    while i < stop:
        store(y, i, stop, mul(factor, load(x, i, stop)))
        i += LANES


@inline
def multiply(y: Floats, x: Floats) -> None:
    """y *= x."""
    i = 0
    while i < y.size:
        store(y, i, y.size, mul(load(x, i, y.size), load(y, i, y.size)))
        i += LANES


@inline
def clear(x: Floats, start: int, stop: int) -> None:
    i = start
    while i < stop:
        store(x, i, stop, splat(0.0))
        i += LANES


@inline
def mix_rows(out: Floats, matrix: Floats, rows: Ints | Indices, scales: Floats) -> None:
    """out = Σₖ scales[k]·matrix[rows[k]]. Four vectors share the cost of finding a row."""
    n, i = out.size, 0
    while i + 4 * LANES <= n:
        a = b = c = d = splat(0.0)
        for k in range(rows.size):
            row, scale = matrix[np.uint64(rows[k])], splat(scales[k])
            a = fma(scale, load(row, i, i + 8), a)
            b = fma(scale, load(row, i + 8, i + 16), b)
            c = fma(scale, load(row, i + 16, i + 24), c)
            d = fma(scale, load(row, i + 24, i + 32), d)
        store(out, i, i + 8, a)
        store(out, i + 8, i + 16, b)
        store(out, i + 16, i + 24, c)
        store(out, i + 24, i + 32, d)
        i += 4 * LANES
    while i < n:
        a = splat(0.0)
        for k in range(rows.size):
            a = fma(splat(scales[k]), load(matrix[np.uint64(rows[k])], i, n), a)
        store(out, i, n, a)
        i += LANES


@inline
def list_nonzero(x: Floats, floor: float, places: Ints, values: Floats) -> int:
    """Write the places and values of the elements larger than `floor` in size. Returns how many.

    `values` may be x itself.
    """
    count = 0
    for i in range(x.size):
        value = x[i]
        places[count], values[count] = i, value
        count += abs(value) > floor
    return count


@inline
def givens(keep: float, remove: float) -> tuple[float, float, float]:
    """The cosine and sine that turn (keep, remove) into (length, 0), and that length."""
    square = keep * keep + remove * remove
    if square < TINY:
        return 1.0, 0.0, keep
    length = math.sqrt(square)
    return keep / length, remove / length, length


@inline
def rotate(x: Floats, y: Floats, cos: float, sin: float, start: int, stop: int) -> None:
    """(x, y) = (cos·x + sin·y, cos·y − sin·x)."""
    c, s, minus_s = splat(cos), splat(sin), splat(-sin)
    i = start
    while i < stop:
        a, b = load(x, i, stop), load(y, i, stop)
        store(x, i, stop, fma(s, b, mul(c, a)))
        store(y, i, stop, fma(minus_s, a, mul(c, b)))
        i += LANES


@kernel
def combine(
    x: Floats, sign: float, scales: Floats, basis: Floats, k: int, start: int, n: int
) -> None:
    """x += sign·scales[:k]·basis[:k], in the elements [start, n)."""
    m = 0
    while m + 4 <= k:
        a, b = splat(sign * scales[m]), splat(sign * scales[m + 1])
        c, d = splat(sign * scales[m + 2]), splat(sign * scales[m + 3])
        i = start
        while i < n:
            value = fma(b, load(basis[m + 1], i, n), fma(a, load(basis[m], i, n), load(x, i, n)))
            value = fma(d, load(basis[m + 3], i, n), fma(c, load(basis[m + 2], i, n), value))
            store(x, i, n, value)
            i += LANES
        m += 4
    while m < k:
        add_scaled(x, sign * scales[m], basis[m], start, n)
        m += 1
