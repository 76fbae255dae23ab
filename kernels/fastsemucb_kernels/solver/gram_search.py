"""A row's support from the Gram matrix, for many arms whose data is well conditioned.

A step there costs O(k²), and a gradient O(kN), where the descent pays O(kN) and O(N²). The Gram
matrix has half the digits, so it only proposes: the weights are corrected, and the optimality
conditions checked, against the triangular factor. If that fails, the descent takes over.
"""

import math

from ..runtime.arrays import EPSILON, Floats
from ..runtime.jit import inline, kernel, rare
from ..runtime.vectors import add_scaled, clear, dot, mix_rows, set_scaled
from ..statistics.cholesky import decompose, solve_lower, solve_upper
from ..statistics.products import DEPTH, add_products, mirror, transpose
from ..statistics.streaming import Products
from .problem import Problem
from .support import Workspace, demote

#: The share of a column's square that must lie outside the support.
_INDEPENDENT = 1e-9
#: The error of a gradient from the products, relative to the lengths in it.
_ERROR = 2e-13
#: Columns whose share outside the earlier ones is less than this are beyond the Gram matrix.
_REACH = 1e-5


@rare
def find_reach(products: Products, problem: Problem, rows: int) -> None:
    n = 0
    while n < rows:
        n += 1
        if abs(problem.columns[n - 1, n - 1]) < _REACH * problem.norms[n - 1]:
            break
    products.reach = n


@rare
def multiply(products: Products, problem: Problem, is_cross: bool) -> None:
    """Bring one of the two products up to date. The other may be on another thread."""
    out, n = products.cross if is_cross else products.gram, products.reach
    columns, left = products.layers[DEPTH * is_cross :], products.layers[2 * DEPTH * is_cross :]
    if products.current < n:
        for p in range(n):
            clear(out[p], 0 if is_cross else p, p if is_cross else n)
        for layer in range((n + DEPTH - 1) // DEPTH):
            first, depth = DEPTH * layer, min(DEPTH, n - DEPTH * layer)
            transpose(problem.columns, first, depth, n, columns)
            if is_cross:
                transpose(problem.targets, first, depth, n, left)
            add_products(out, 1.0, left, columns, depth, first, n, n, not is_cross)
    mirror(out, 0 if is_cross else n)


@kernel
def _factor(gram: Floats, cross: Floats, work: Workspace, k: int) -> bool:
    triangle, projection, members = work.support()
    for m in range(k):
        row, source = triangle[m], gram[members[m]]
        for other in range(m, k):
            row[other] = source[members[other]]
        projection[m] = cross[members[m]] - work.threshold[members[m]]
    rank = decompose(triangle, triangle, k, _INDEPENDENT, work.step)
    solve_lower(triangle, projection, k)
    return rank == k


@kernel
def _append(gram: Floats, cross: Floats, work: Workspace, j: int, k: int) -> bool:
    (triangle, projection, members), x = work.support(), work.pull
    for m in range(k):
        x[m] = gram[j, members[m]]
    solve_lower(triangle, x, k)
    square = gram[j, j] - dot(x, x, 0, k)
    if not square > _INDEPENDENT * gram[j, j]:
        return False
    for m in range(k):
        triangle[m, k] = x[m]
    triangle[k, k], members[k], work.weights[k], work.barred[j] = math.sqrt(square), j, 0.0, True
    projection[k] = (cross[j] - work.threshold[j] - dot(x, projection, 0, k)) / triangle[k, k]
    return True


@kernel
def _minimise(work: Workspace, k: int) -> int:
    """Over the support, dropping any weight that reaches zero on the way. Returns its size."""
    support, weights, goal = work.support(), work.weights, work.step
    while True:
        set_scaled(goal, 1.0, support.projection, 0, k)
        solve_upper(support.triangle, goal, k)
        reach = 1.0
        for m in range(k):
            if goal[m] <= 0.0:
                reach = min(reach, weights[m] / (weights[m] - goal[m]) if weights[m] else 0.0)
        before = k
        for m in range(before - 1, -1, -1):
            if goal[m] <= 0.0 and weights[m] <= reach * (weights[m] - goal[m]) * (1.0 + 1e-12):
                work.barred[support.members[m]] = False
                for later in range(m, k - 1):
                    weights[later] = weights[later + 1]
                demote(support, work.basis, m, k, k, 0)
                k -= 1
            else:
                weights[m] += reach * (goal[m] - weights[m])
        if k == before:
            return k


@inline
def _scale(problem: Problem, work: Workspace, p: int, k: int) -> float:
    scale: float = problem.norms[problem.order.size + p]
    for m in range(k):
        scale += work.weights[m] * problem.norms[work.members[m]]
    return scale


@kernel
def _excesses(gram: Floats, cross: Floats, work: Workspace, p: int, k: int) -> None:
    """Set `gradient` to each candidate's gradient, less its threshold."""
    mix_rows(work.residual[:p], gram, work.members[:k], work.weights)
    set_scaled(work.gradient, 1.0, cross, 0, p)
    add_scaled(work.gradient, -1.0, work.threshold, 0, p)
    add_scaled(work.gradient, -1.0, work.residual, 0, p)


@kernel
def _residual(problem: Problem, work: Workspace, p: int, k: int) -> None:
    set_scaled(work.residual, 1.0, problem.targets[p], 0, p)
    for m in range(k):
        j = work.members[m]
        add_scaled(work.residual, -work.weights[m], problem.columns[j], 0, j + 1)


@kernel
def _confirm(problem: Problem, work: Workspace, p: int, k: int) -> bool:
    """Correct the weights by one Newton step on the factor, and check them there."""
    members, step, scale = work.members, work.step, _scale(problem, work, p, k)
    _residual(problem, work, p, k)
    for m in range(k):
        j = members[m]
        step[m] = dot(problem.columns[j], work.residual, 0, j + 1) - work.threshold[j]
    solve_lower(work.triangle, step, k)
    # The step moves the fit by this much, and leaves an error of the order of its square.
    moved = math.sqrt(dot(step, step, 0, k))
    solve_upper(work.triangle, step, k)
    for m in range(k):
        if not (work.weights[m] + step[m] > 0.0 and moved <= 1e-10 * scale):
            return False
    add_scaled(work.weights, 1.0, step, 0, k)
    is_stale = True
    for j in range(p):
        if work.gradient[j] > -(_ERROR * scale + moved) * problem.norms[j] and not work.barred[j]:
            if is_stale:
                _residual(problem, work, p, k)
                is_stale = False
            excess = dot(problem.columns[j], work.residual, 0, j + 1) - work.threshold[j]
            if excess > 4.0 * EPSILON * scale * problem.norms[j]:
                return False
    return True


@kernel
def _list_wanting(problem: Problem, work: Workspace, p: int, k: int) -> int:
    """Put the candidates that gain most in `watched`, the best first. Returns their number."""
    gains, watched = work.orthogonal, work.watched
    floor, count = 4.0 * EPSILON * _scale(problem, work, p, k), 0
    # They come in together, and more of them as the support grows.
    room = 1 + k // 8
    for j in range(p):
        if work.gradient[j] > floor * problem.norms[j] and not work.barred[j]:
            gain = work.gradient[j] / problem.norms[j]
            place = count = min(count + 1, room)
            while place > 1 and gains[place - 2] < gain:
                gains[place - 1], watched[place - 1] = gains[place - 2], watched[place - 2]
                place -= 1
            gains[place - 1], watched[place - 1] = gain, j
            floor = max(floor, 0.3 * gains[0], gains[count - 1] * (count == room))
    while count and gains[count - 1] < 0.3 * gains[0]:
        count -= 1
    return count


@kernel
def search(
    problem: Problem, gram: Floats, cross: Floats, work: Workspace, p: int, k: int, max_iter: int
) -> tuple[int, bool]:
    """Solve row p from the k weights in `work`. Returns their number, and whether they stand.

    If they do not, they are a start for the descent: at worst those that came in.
    """
    if not _factor(gram, cross, work, k):
        return k, False
    # From zero, all members that new rounds have turned negative leave in one step.
    clear(work.weights, 0, k)
    steps = 0
    while steps <= max_iter:
        k = _minimise(work, k)
        _excesses(gram, cross, work, p, k)
        count = _list_wanting(problem, work, p, k)
        if not count:
            return k, _confirm(problem, work, p, k)
        for j in work.watched[:count]:
            if not _append(gram, cross, work, j, k):
                return k, False
            k, steps = k + 1, steps + 1
    return k, False
