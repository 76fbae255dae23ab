"""The regression in triangular form, with arms at positions that run from causes to effects.

The row at position p minimises ‖targets[p] − Σⱼ aⱼ·columns[j]‖² + Σⱼ λⱼ aⱼ over a ≥ 0. Its
candidate parents are the positions before p, or all others if the graph may have cycles.
With gains the target is y, and one more element holds the part of z that no candidate reaches.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Floats, Ints, floats, sparse_floats
from ..runtime.jit import kernel
from ..runtime.reference import by_reference
from ..statistics.streaming import SQUARE, Statistics


@by_reference
class Problem(NamedTuple):
    order: Ints  # (N,): the arm at each position
    position: Ints  # (N,): the position of each arm
    columns: Floats  # (N, N): row j is column j of the factor R, zero beyond element j
    targets: Floats  # (N, N): row p is Qᵀ(y − z) of the arm at p
    norms: Floats  # (2N,): length of each column, then of each target
    own: Floats  # (N, N + 1): row p is Qᵀz of the arm at p; empty without gains


def new_problem(n: int, gains: bool) -> Problem:
    size = n + gains
    columns, own = sparse_floats(size, size), floats(n * gains, size)
    return Problem(np.arange(n), np.arange(n), columns, sparse_floats(n, size), floats(2 * n), own)


@kernel
def copy_scales(problem: Problem, stats: Statistics) -> None:
    for p in range(stats.order.size):
        problem.order[p] = stats.order[p]
        problem.position[stats.order[p]] = p
    for j in range(stats.energy.size):
        problem.norms[j] = math.sqrt(stats.energy[j])


@kernel
def copy_factor(problem: Problem, stats: Statistics, count: int) -> None:
    """Enough for the first `count` rows."""
    n = stats.order.size
    cyclic = stats.meta[0].layout == SQUARE
    # A band of rows at a time, so that the transposition stays in the cache.
    for band in range((count + 15) // 16):
        first, last = 16 * band, min(16 * band + 16, count)
        for j in range(0 if cyclic else first, count):
            for i in range(first, min(last, j + 1)):
                problem.columns[j, i] = stats.factor[i, j]
            for i in range(first, last if cyclic else min(last, j)):
                problem.targets[j, i] = stats.factor[i, n + j]
