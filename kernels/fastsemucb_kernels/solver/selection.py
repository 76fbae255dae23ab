"""Choosing the edges of one row that stand out from its noise, with weights that are not shrunk.

An edge is worth what the sum of squares would gain without it. It stays if that is `level` times
the noise's variance, which is to say that its t is √level. Two steps find such a support:

- The descent admits edges, and takes the variance from what all candidates together leave. So many
  parents that each explain little do not hide each other.
- `prune` drops the weakest until the rest stand out, and takes the variance from what they leave.
"""

import math

from ..runtime.jit import inline, kernel
from ..runtime.vectors import clear, dot
from ..statistics.cholesky import solve_lower
from ..statistics.streaming import ROUNDING
from .problem import Problem
from .projected_coordinate_descent import Row, drop, exact_step
from .support import Workspace


@inline
def _rounding(problem: Problem, p: int) -> float:
    """No edge that is worth less than this can be told from rounding."""
    return float((ROUNDING * max(problem.norms[p], problem.norms[problem.order.size + p])) ** 2)


@inline
def entry_bar(problem: Problem, p: int, level: float, spare: int) -> float:
    """The descent's bar for row p, whose candidates leave `spare` degrees of freedom."""
    variance = problem.leftover[p] / spare if spare > 0 else 0.0
    return math.sqrt(level * variance + _rounding(problem, p))


@kernel
def _worth(work: Workspace, member: int, k: int) -> float:
    """Return what the sum of squares would gain without a member, or inf if it must stay."""
    if work.exempt[work.members[member]] or not work.signs[work.members[member]]:
        return math.inf
    clear(work.step, 0, k)
    work.step[member] = 1.0
    solve_lower(work.triangle, work.step, k)
    return float(work.weights[member] ** 2 / dot(work.step, work.step, member, k))


@kernel
def _weakest(work: Workspace, k: int) -> int:
    """The member of least worth. `gradient` holds each one's worth as it was last found.

    A member mostly gains when another leaves, so only the lowest values are found anew.
    """
    worths, members, last = work.gradient, work.members, -1
    while True:
        weakest = 0
        for m in range(1, k):
            weakest = m if worths[members[m]] < worths[members[weakest]] else weakest
        if weakest == last:
            return weakest
        worths[members[weakest]], last = _worth(work, weakest, k), weakest


@kernel
def prune(
    problem: Problem, row: Row, work: Workspace, k: int, level: float, rounds: int, most: float
) -> int:
    """Drop members of the k until each stands out, on so many rounds. Returns how many stay.

    The noise's variance is known to be at `most` that.
    """
    support, before = work.support(), -1
    while k != before:
        before = k
        clear(work.gradient, 0, row.size)
        while k:
            left = problem.leftover[row.position] + dot(
                work.orthogonal, work.orthogonal, 0, row.size
            )
            # With few spare rounds this is as rare by chance as level·variance is with many.
            price = left * math.expm1(level / (rounds - k)) if rounds > k else math.inf
            price = min(price, level * most)
            member = _weakest(work, k)
            if work.gradient[work.members[member]] >= price + _rounding(problem, row.position):
                break
            drop(row, support, work, member, k)
            k, _ = exact_step(problem, row, support, work, k - 1, False)
    return k
