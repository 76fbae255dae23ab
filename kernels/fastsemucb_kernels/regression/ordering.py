"""Learning a causal order from the factor of [Z | Y].

An arm can come next if the arms placed so far explain its y − z. Taking the arm with the least
residual each time is a pivoted QR decomposition, which also leaves the regression in triangular
form. There are two ways to measure that residual:

- over all the data: efficient, and right without noise or with equal noise in each equation;
- over the projection of the data on z: noise drops out, so it is right for any noise levels,
  but it needs every arm to be played often.

Both orders are built, and the one with the higher Gaussian likelihood is kept.
"""

import math
from typing import NamedTuple

from ..runtime.arrays import TINY, Floats, Ints, floats, ints
from ..runtime.jit import kernel
from ..runtime.vectors import add_scaled, dot
from .problem import Problem


class Pivoting(NamedTuple):
    y: Floats  # (N, 2N): one row to an arm
    target: Floats  # (N, 2N)
    order: Ints


def new_pivoting(n: int) -> Pivoting:
    return Pivoting(floats(n, 2 * n), floats(n, 2 * n), ints(n))


@kernel
def _reflect(work: Pivoting, order: Ints, p: int, rows: int) -> None:
    """Zero the y at position p below row p, and carry the later arms along."""
    v = work.y[order[p]]
    square = dot(v, v, p, rows)
    if square < TINY:
        return
    length = -math.copysign(math.sqrt(square), v[p])
    v[p] -= length
    scale = 1.0 / (length * v[p])
    for later in range(p + 1, order.size):
        for x in (work.y[order[later]], work.target[order[later]]):
            add_scaled(x, scale * dot(v, x, p, rows), v, p, rows)
    v[p] = length


@kernel
def _triangularise(factor: Floats, work: Pivoting, order: Ints, rows: int, choose: bool) -> float:
    """Decompose the first `rows` rows in `order`, or choose the order. Returns Σ log residual."""
    n = order.size
    for arm in range(n):
        for i in range(rows):
            work.y[arm, i] = factor[i, n + arm]
            work.target[arm, i] = factor[i, n + arm] - factor[i, arm]
        if choose:
            order[arm] = arm
    score = 0.0
    for p in range(n):
        best, least = p, math.inf
        for k in range(p, n if choose else p + 1):
            target = work.target[order[k]]
            residual = dot(target, target, p, rows)
            if residual < least:
                best, least = k, residual
        order[p], order[best] = order[best], order[p]
        y = work.y[order[p]]
        # The floor keeps rounding from deciding between orders that both fit exactly.
        score += math.log(least + 1e-26 * dot(y, y, 0, rows) + TINY)
        _reflect(work, order, p, rows)
    return score


@kernel
def learn_order(problem: Problem, factor: Floats, work: Pivoting) -> None:
    """Fill `problem` with a learned order and the regression in that order."""
    n = problem.order.size
    _triangularise(factor, work, work.order, n, True)
    projected = _triangularise(factor, work, work.order, 2 * n, False)
    if projected < _triangularise(factor, work, problem.order, 2 * n, True) - 1e-6:
        for p in range(n):
            problem.order[p] = work.order[p]
        _triangularise(factor, work, problem.order, 2 * n, False)
    for p in range(n):
        arm = problem.order[p]
        problem.position[arm] = p
        for i in range(p + 1):
            problem.columns[p, i] = work.y[arm, i]
            problem.targets[p, i] = work.target[arm, i]
        problem.norms[p] = math.sqrt(dot(work.y[arm], work.y[arm], 0, p + 1))
        problem.norms[n + p] = math.sqrt(dot(work.target[arm], work.target[arm], 0, 2 * n))
