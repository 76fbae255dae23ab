"""The regression from the whole factor of [1 | Z | Y], in a given or a learned causal order.

Leaving out the factor's first row centres the data. Keeping only the rows of Z projects it on z.

An arm can come next if the arms placed so far explain its y − z. Taking the arm with the least
residual each time is a pivoted QR decomposition, which also leaves the regression in triangular
form. There are two ways to measure that residual:

- over all the data: efficient, and right without noise or with equal noise in each equation;
- over the projection of the data on z: noise drops out, so it is right for any noise levels,
  but it needs every arm to be played often.

Both orders are built, and the one with the higher Gaussian likelihood is kept.
"""

import math

from ..runtime.arrays import TINY, Floats, Ints
from ..runtime.fields import (
    N,
    scratch,
    setting,
)
from ..runtime.jit import inline, kernel
from ..runtime.state import State
from ..runtime.vectors import add_scaled, dot
from .problem import Problem


class Pivoting(State):
    gains: bool = setting()
    y: Floats = scratch(N, 2 * N + 2)  # one row to an arm
    target: Floats = scratch(N, 2 * N + 2)  # y − z, or y if there are gains
    z: Floats = scratch(N * gains, 2 * N + 2)
    order: Ints = scratch(N)


@kernel
def _reflect(work: Pivoting, order: Ints, p: int, rows: int, first: int) -> None:
    """Zero the y at position p below row p. The later arms follow, and targets from `first` on."""
    v = work.y[order[p]]
    square = dot(v, v, p, rows)
    if square < TINY:
        return
    length = -math.copysign(math.sqrt(square), v[p])
    v[p] -= length
    scale = 1.0 / (length * v[p])
    for other in range(first, order.size):
        arm = order[other]
        for kind in range(0 if other > p else 1, 3 if work.z.size else 2):
            x = work.y[arm] if kind == 0 else work.target[arm] if kind == 1 else work.z[arm]
            add_scaled(x, scale * dot(v, x, p, rows), v, p, rows)
    v[p] = length


@kernel
def _load(factor: Floats, work: Pivoting, rows: int) -> None:
    n, half = work.order.size, factor.shape[0] // 2
    skip = half - n
    for i in range(rows):
        row = factor[skip + i]
        for arm in range(n):
            y, z = row[half + skip + arm], row[skip + arm]
            work.y[arm, i] = y
            work.target[arm, i] = y if work.z.size else y - z
            if work.z.size:
                work.z[arm, i] = z


@inline
def _residual(work: Pivoting, arm: int, p: int, rows: int) -> float:
    target = work.target[arm]
    if not work.z.size:
        return dot(target, target, p, rows)
    z, result = work.z[arm], 0.0
    gain = dot(z, target, p, rows) / (dot(z, z, p, rows) + TINY)
    for i in range(p, rows):
        result += (target[i] - gain * z[i]) ** 2
    return result


@kernel
def _triangularise(
    factor: Floats, work: Pivoting, order: Ints, rows: int, choose: bool, cyclic: bool
) -> float:
    """Decompose `rows` rows in `order`, or choose the order. Returns Σ log residual."""
    n, score = order.size, 0.0
    _load(factor, work, rows)
    if choose:
        for arm in range(n):
            order[arm] = arm
    for p in range(n):
        best, least = p, math.inf
        for k in range(p, n if choose else p + 1):
            residual = _residual(work, order[k], p, rows)
            if residual < least:
                best, least = k, residual
        order[p], order[best] = order[best], order[p]
        y = work.y[order[p]]
        # The floor keeps rounding from deciding between orders that both fit exactly.
        score += math.log(least + 1e-26 * dot(y, y, 0, rows) + TINY)
        _reflect(work, order, p, rows, 0 if cyclic else p + 1)
    return score


@kernel
def _fill(problem: Problem, work: Pivoting, rows: int, cyclic: bool) -> None:
    n = problem.order.size
    for p in range(n):
        arm, size = problem.order[p], n if cyclic else p
        y, target = work.y[arm], work.target[arm]
        problem.position[arm] = p
        for i in range(p + 1):
            problem.columns[p, i] = y[i]
        for i in range(size):
            problem.targets[p, i] = target[i]
        problem.norms[p] = math.sqrt(dot(y, y, 0, p + 1))
        problem.norms[n + p] = math.sqrt(dot(target, target, 0, rows))
        if work.z.size:
            z = work.z[arm]
            for i in range(size):
                problem.own[p, i] = z[i]
            rest = problem.own[p, size] = math.sqrt(dot(z, z, size, rows))
            problem.targets[p, size] = dot(z, target, size, rows) / rest if rest else 0.0


@kernel
def arrange(
    problem: Problem, factor: Floats, work: Pivoting, learn: bool, cyclic: bool, projected: bool
) -> None:
    """Fill `problem` with the regression, in its present order or in a learned one."""
    n = problem.order.size
    rows = n if projected else factor.shape[0] // 2 + n
    rival = math.inf
    if learn and not projected:
        _triangularise(factor, work, work.order, n, True, False)
        rival = _triangularise(factor, work, work.order, rows, False, False)
    if rival < _triangularise(factor, work, problem.order, rows, learn, cyclic) - 1e-6:
        for p in range(n):
            problem.order[p] = work.order[p]
        _triangularise(factor, work, problem.order, rows, False, False)
    _fill(problem, work, rows, cyclic)
