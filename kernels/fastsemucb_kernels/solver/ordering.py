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

import numpy as np

from ..runtime.arrays import TINY, Floats, Ints
from ..runtime.fields import (
    N,
    array,
    is_order,
    scalar,
    setting,
)
from ..runtime.jit import inline, kernel
from ..runtime.simd import LANES
from ..runtime.state import State
from ..runtime.vectors import add_scaled, clear, dot, set_scaled
from ..statistics.factor import BLOCK, absorb, add_squares
from ..statistics.streaming import Statistics
from .problem import Problem, copy_factor

#: The tasks, in turn. Only `OWN` is always needed.
PROJECTION, RIVAL, OWN, ADOPTED, DONE = range(5)


class Pivoting(State):
    """A decomposition in hand. It is stored if it can pause between rounds."""

    gains: bool = setting()
    height: int = setting()  # of its own copy of the factor, which later rounds leave alone
    task: int = scalar(DONE, within=(0, DONE))
    place: int = scalar(within=(0, N))  # the positions that this task has dealt with
    score: float = scalar()  # Σ log residual so far
    rival: float = scalar()  # that of the order from the projection
    factor: Floats = array(height, height)
    y: Floats = array(N, 2 * N + 2)  # one row to an arm
    target: Floats = array(N, 2 * N + 2)  # y − z, or y if there are gains
    z: Floats = array(N * gains, 2 * N + 2)
    order: Ints = array(N, start=N.map(np.arange), within=is_order)
    given: Floats = array(N, start=1.0)  # the factor of each z, where no gains are fitted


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
            work.target[arm, i] = y if work.z.size else y - work.given[arm] * z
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
def _place_next(work: Pivoting, order: Ints, rows: int, choose: bool, cyclic: bool) -> None:
    """One step of decomposing `rows` rows in `order`, or of choosing that order."""
    p = best = work.place
    least = math.inf
    for k in range(p, order.size if choose else p + 1):
        residual = _residual(work, order[k], p, rows)
        if residual < least:
            best, least = k, residual
    order[p], order[best] = order[best], order[p]
    y = work.y[order[p]]
    # The floor keeps rounding from deciding between orders that both fit exactly.
    work.score += math.log(least + 1e-26 * dot(y, y, 0, rows) + TINY)
    _reflect(work, order, p, rows, 0 if cyclic else p + 1)
    work.place += 1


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
        problem.leftover[p] = _residual(work, arm, size, rows)
        if work.z.size:
            z = work.z[arm]
            for i in range(size):
                problem.own[p, i] = z[i]
            rest = problem.own[p, size] = math.sqrt(dot(z, z, size, rows))
            problem.targets[p, size] = dot(z, target, size, rows) / rest if rest else 0.0


@kernel
def arrange_as_given(
    problem: Problem, stats: Statistics, work: Pivoting, cyclic: bool, projected: bool
) -> None:
    """`arrange`, at once and without gains. The factor's rows are taken in as rounds are."""
    n, half, block, sides = problem.order.size, stats.order.size, stats.packed, stats.sides
    skip, rows = half - n, n if projected else half + n
    for p in range(n):
        clear(work.y[p], 0, 2 * n)
        problem.position[problem.order[p]], problem.norms[p], problem.norms[n + p] = p, 0.0, 0.0
    clear(problem.leftover, 0, n)
    for first in range((rows + BLOCK - 1) // BLOCK):
        for t in range(BLOCK):
            for k in range(sides.shape[0]):
                clear(block[k, t], 0, LANES)
                clear(sides[k, t], 0, LANES)
            i = skip + BLOCK * first + t
            for p in range(n if i < skip + rows else 0):
                y = stats.factor[i, half + skip + problem.order[p]]
                side = y - work.given[problem.order[p]] * stats.factor[i, skip + problem.order[p]]
                block[p // LANES, t, p % LANES], sides[p // LANES, t, p % LANES] = y, side
                problem.norms[p] += y * y
                problem.norms[n + p] += side * side
        absorb(work.y, block, sides, not cyclic)
        add_squares(sides, problem.leftover)
    for j in range(2 * n):
        problem.norms[j] = math.sqrt(problem.norms[j])
    copy_factor(problem, work.y, cyclic, n)


@kernel
def begin_arranging(work: Pivoting, factor: Floats, learn: bool, projected: bool) -> None:
    work.task, work.place, work.rival = PROJECTION if learn and not projected else OWN, 0, math.inf
    for i in range(work.height):
        set_scaled(work.factor[i], 1.0, factor[i], 0, work.height)


@kernel
def arrange(
    problem: Problem,
    factor: Floats,
    work: Pivoting,
    learn: bool,
    cyclic: bool,
    projected: bool,
    budget: float,
) -> None:
    """Work towards filling `problem`, in its present order or in a learned one.

    It stops at `DONE`, or after about `budget` of one whole decomposition.
    """
    n, source = problem.order.size, work.factor if work.height else factor
    rows = n if projected else factor.shape[0] // 2 + n
    while work.task != DONE and budget > 0.0:
        task = work.task
        order, used = (
            problem.order if task >= OWN else work.order,
            n if task == PROJECTION else rows,
        )
        choose = learn and (task == PROJECTION or task == OWN)  # noqa: SIM109
        if work.place == 0:
            work.score = 0.0
            _load(source, work, used)
            if choose:
                for arm in range(n):
                    order[arm] = arm
        if work.place < n:
            budget -= 2.0 * (n - work.place) / (n * n)
            _place_next(work, order, used, choose, cyclic)
            continue
        work.task, work.place = task + 1, 0
        if task == RIVAL:
            work.rival = work.score
        elif task == OWN and work.rival < work.score - 1e-6:
            for p in range(n):
                problem.order[p] = work.order[p]
        elif task >= OWN:
            work.task = DONE
            _fill(problem, work, rows, cyclic)
