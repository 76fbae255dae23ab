"""Minimise ‖b − R a‖² + Σⱼ λⱼ aⱼ over a ≥ 0, for one row of the adjacency matrix.

Two steps alternate until the optimality conditions hold:

- a sweep finds the coordinate whose projected step lowers the objective most, and takes it;
- an exact step minimises over the support, dropping any weight that reaches zero on the way.

The exact step makes this an active-set method, as in Lawson and Hanson (1974). Coordinate steps
alone would need about cond(R)² sweeps. The support's factor is either built for
this solve (`support`) or `kept` from the last one (`row_factors`).

A `signed` row minimises with |aⱼ| instead. A weight then takes the sign of its gradient when it
enters, and keeps it until it leaves through zero. A gain is a member that is free of any bound.

A row with a `bar` admits only a coordinate that would lower the sum of squares by bar², once the
support has adjusted to it. `selection` explains that rule.
"""

import math
from typing import NamedTuple

from ..runtime.arrays import EPSILON, Floats
from ..runtime.jit import inline, kernel
from ..runtime.vectors import add_scaled, clear, combine, dot, set_scaled
from .problem import Problem
from .row_factors import promote
from .support import Support, Workspace, append, demote, length_outside, orthogonalise

#: The cosine of an angle, or its sine, that rounding alone can produce.
NOISE = 64 * EPSILON


class Row(NamedTuple):
    position: int
    size: int  # elements in its columns, and positions that may hold a parent
    kept: bool
    signed: bool
    bar: float


@inline
def _is_dependent(support: Support, norms: Floats, m: int) -> bool:
    return bool(abs(support.triangle[m, m]) <= NOISE * norms[support.members[m]])


@kernel
def _admit(problem: Problem, row: Row, support: Support, work: Workspace, j: int, k: int) -> None:
    if row.kept:
        promote(support, j, k, row.size, work.step)
    else:
        append(work, problem.columns[j], j + 1, j, k, row.size)
    work.barred[j] = True


@kernel
def drop(row: Row, support: Support, work: Workspace, member: int, k: int) -> None:
    work.barred[support.members[member]] = support.members[member] == row.position
    for m in range(member, k - 1):
        work.weights[m] = work.weights[m + 1]
    if row.kept:
        demote(support, work.basis, member, k, row.size, 0)
    else:
        demote(support, work.basis, member, k, k, row.size)
        add_scaled(work.orthogonal, support.projection[k - 1], work.basis[k - 1], 0, row.size)


@inline
def _back_substitute(triangle: Floats, x: Floats, k: int) -> None:
    for m in range(k - 1, -1, -1):
        x[m] = (x[m] - dot(triangle[m], x, m + 1, k)) * (1.0 / triangle[m, m])


@kernel
def _minimiser(support: Support, work: Workspace, k: int) -> None:
    """Set `step` to the minimiser over the support, without the bound at zero."""
    triangle, pull = support.triangle, work.pull
    for m in range(k):
        pull[m] = work.threshold[support.members[m]] * work.signs[support.members[m]]
    for m in range(k):
        pull[m] *= 1.0 / triangle[m, m]
        add_scaled(pull, -pull[m], triangle[m], m + 1, k)
        work.step[m] = support.projection[m] - pull[m]
    _back_substitute(triangle, work.step, k)


@kernel
def _exchange(support: Support, work: Workspace, k: int) -> bool:
    """Set `step` to trade the other members for the last, which lies in their span.

    The fit stays as it is along that line. Returns whether the penalty falls.
    """
    sign = work.signs[support.members[k - 1]]
    for m in range(k - 1):
        work.step[m] = -sign * support.triangle[m, k - 1]
    _back_substitute(support.triangle, work.step, k - 1)
    work.step[k - 1] = sign
    slope = scale = 0.0
    for m in range(k):
        j = support.members[m]
        term = work.threshold[j] * work.signs[j] * work.step[m]
        slope += term
        scale += abs(term)
    return slope < -1e-10 * scale


@kernel
def exact_step(
    problem: Problem, row: Row, support: Support, work: Workspace, k: int, admitted: bool
) -> tuple[int, bool]:
    """Minimise over the support. Returns its new size, and whether anything moved.

    Nothing moves if the member just `admitted` would leave at once: its gradient was rounding.
    """
    weights, step = work.weights, work.step
    while k:
        dependent = _is_dependent(support, problem.norms, k - 1)
        if dependent:
            useful = _exchange(support, work, k)
        else:
            _minimiser(support, work, k)
            useful = not admitted or step[k - 1] * work.signs[support.members[k - 1]] > 0.0
        if not useful:
            drop(row, support, work, k - 1, k)
            k -= 1
            if admitted:
                return k, False
            continue
        admitted = False
        blocking, reach = -1, math.inf
        for m in range(k):
            sign = work.signs[support.members[m]]
            goal, size = sign * step[m], sign * weights[m]
            if sign and (goal < 0.0 or (goal == 0.0 and not dependent)):
                fall = -goal if dependent else size - goal
                room = size / fall if size > 0.0 else 0.0
                if room < reach:
                    blocking, reach = m, room
        if blocking < 0:
            set_scaled(weights, 1.0, step, 0, k)
            break
        for m in range(k):
            direction = step[m] if dependent else step[m] - weights[m]
            weights[m] += reach * direction
            if weights[m] * work.signs[support.members[m]] < 0.0:
                weights[m] = 0.0
        drop(row, support, work, blocking, k)
        k -= 1
    return k, True


@kernel
def _form_residual(problem: Problem, row: Row, support: Support, work: Workspace, k: int) -> float:
    """Set `residual` from the orthogonal projection, and return its length.

    Taking b − R a instead would leave rounding in the gradient far above λ. An orthogonal part
    that is itself only rounding becomes zero, or the sweep would fit it with false edges.
    """
    n, residual = row.size, work.residual
    if row.kept:
        rest, first = support.projection, k
    else:
        rest, first = work.orthogonal, 0
        orthogonalise(rest, work.basis, k, n, work.step)
        add_scaled(support.projection, 1.0, work.step, 0, k)
    scale = max(problem.norms[row.position], problem.norms[problem.order.size + row.position])
    floor = NOISE * scale
    if dot(rest, rest, first, n) <= floor * floor:
        clear(rest, first, n)
    set_scaled(residual, 1.0, rest, first, n)
    if row.kept:
        set_scaled(residual, 1.0, work.pull, 0, k)
    else:
        combine(residual, 1.0, work.pull, work.basis, k, 0, n)
    return math.sqrt(dot(residual, residual, 0, n))


@kernel
def _gradient(problem: Problem, row: Row, support: Support, work: Workspace, k: int) -> None:
    """Set gradient[j] to columns[j]·residual for every candidate outside the support."""
    n = row.size
    if row.kept:
        clear(work.step, k, n)
        for i in range(n):
            if work.residual[i] != 0.0:
                add_scaled(work.step, work.residual[i], support.triangle[i], max(i, k), n)
        for m in range(k, n):
            work.gradient[support.members[m]] = work.step[m]
    else:
        for j in range(n):
            if not work.barred[j]:
                work.gradient[j] = dot(problem.columns[j], work.residual, 0, j + 1)


@inline
def _excess(row: Row, work: Workspace, j: int) -> float:
    gradient = work.gradient[j]
    return float((abs(gradient) if row.signed else gradient) - work.threshold[j])


@inline
def _screen(
    problem: Problem, row: Row, work: Workspace, k: int, watched: int, noise: float
) -> tuple[int, int]:
    """Keep the watched candidates that break their condition. Returns how many, and the worst."""
    count, best, largest = 0, -1, 0.0
    for m in range(watched):
        j = work.watched[m]
        excess, length = _excess(row, work, j), problem.norms[j]
        if work.barred[j] or not excess > noise * length:
            continue
        bar = 0.0 if work.exempt[j] else row.bar
        if bar:
            length = length_outside(work, problem.columns[j, : j + 1], length, k, row.size)
        if excess > bar * length:
            work.watched[count] = j
            count += 1
            if excess > largest * length:
                best, largest = j, excess / length
    return count, best


@kernel
def sweep(
    problem: Problem, row: Row, support: Support, work: Workspace, k: int, watched: int
) -> tuple[int, int]:
    """Find the best coordinate to admit, or −1 if the optimality conditions hold.

    The `watched` candidates are tried first, and all others only if none of those will do.
    Returns the new number of watched candidates, and the coordinate.
    """
    noise = NOISE * _form_residual(problem, row, support, work, k)
    if noise == 0.0:
        clear(work.gradient, 0, row.size)
        return 0, -1
    if watched and not row.kept:
        for m in range(watched):
            j = work.watched[m]
            work.gradient[j] = dot(problem.columns[j], work.residual, 0, j + 1)
        watched, best = _screen(problem, row, work, k, watched, noise)
        if watched:
            return watched, best
    _gradient(problem, row, support, work, k)
    for j in range(row.size):
        work.watched[j] = j
    return _screen(problem, row, work, k, row.size, noise)


@kernel
def seed(problem: Problem, row: Row, support: Support, work: Workspace, j: int, k: int) -> bool:
    """Admit j as member k of a starting point, unless it lies in the span of the others."""
    _admit(problem, row, support, work, j, k)
    if _is_dependent(support, problem.norms, k):
        drop(row, support, work, k, k + 1)
        return False
    return True


@kernel
def _violation(problem: Problem, row: Row, support: Support, work: Workspace, k: int) -> float:
    """The largest gradient in excess of λⱼ/2, relative to ‖column j‖·‖target‖."""
    for m in range(k):
        work.gradient[support.members[m]] = 0.0
    worst = 0.0
    for j in range(row.size):
        excess = _excess(row, work, j)
        if j != row.position and excess > worst * problem.norms[j]:
            worst = excess / problem.norms[j]
    return worst / problem.norms[problem.order.size + row.position] if worst > 0.0 else 0.0


@kernel
def descend(
    problem: Problem, row: Row, support: Support, work: Workspace, k: int, max_iter: int
) -> tuple[int, bool, float]:
    """Solve from the k weights in `work`. Returns their new number, success and the violation."""
    k, _ = exact_step(problem, row, support, work, k, False)
    watched, j = sweep(problem, row, support, work, k, 0)
    for _ in range(max_iter):
        if j < 0:
            break
        _admit(problem, row, support, work, j, k)
        work.signs[j] = 1.0 if work.gradient[j] > 0.0 else -1.0
        work.weights[k] = work.signs[j] * _excess(row, work, j) / problem.norms[j] ** 2
        k, moved = exact_step(problem, row, support, work, k + 1, True)
        if moved:
            for other in range(row.size):
                work.barred[other] = other == row.position
            for m in range(k):
                work.barred[support.members[m]] = True
        else:
            work.barred[j] = True
        watched, j = sweep(problem, row, support, work, k, watched)
    return k, j < 0, 0.0 if row.bar and j < 0 else _violation(problem, row, support, work, k)
