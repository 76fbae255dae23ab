"""The regression in triangular form, with arms at positions that run from causes to effects.

The row at position p minimises ‖targets[p] − Σⱼ aⱼ·columns[j]‖² + Σⱼ λⱼ aⱼ over a ≥ 0. Its
candidate parents are the positions before p, or all others if the graph may have cycles.
With gains the target is y, and one more element holds the part of z that no candidate reaches.
"""

import math

import numpy as np

from ..runtime.arrays import Floats, Ints
from ..runtime.fields import (
    N,
    array,
    is_order,
    setting,
)
from ..runtime.jit import kernel
from ..runtime.state import State
from ..statistics.streaming import Statistics


class Problem(State):
    gains: bool = setting()
    order: Ints = array(N, start=N.map(np.arange), within=is_order)  # the arm at each position
    position: Ints = array(N, start=N.map(np.arange), within=is_order)  # of each arm
    #: Row j is column j of the factor R, and is zero beyond element j.
    columns: Floats = array(N + gains, N + gains)
    targets: Floats = array(N, N + gains)  # row p is Qᵀ(y − z) of the arm at p
    norms: Floats = array(2 * N)  # length of each column, then of each target
    leftover: Floats = array(N)  # each target's sum of squares beyond its row of `targets`
    own: Floats = array(N * gains, N + gains)  # row p is Qᵀz of the arm at p


@kernel
def copy_scales(problem: Problem, stats: Statistics) -> None:
    for p in range(stats.order.size):
        problem.order[p] = stats.order[p]
        problem.position[stats.order[p]] = p
        problem.leftover[p] = stats.leftover[p]
    for j in range(stats.energy.size):
        problem.norms[j] = math.sqrt(stats.energy[j])


@kernel
def copy_factor(problem: Problem, factor: Floats, cyclic: bool, count: int) -> None:
    """From a factor of [Y | Y − Z], enough for the first `count` rows."""
    n = problem.order.size
    # A band of rows at a time, so that the transposition stays in the cache.
    for band in range((count + 15) // 16):
        first, last = 16 * band, min(16 * band + 16, count)
        for j in range(0 if cyclic else first, count):
            for i in range(first, min(last, j + 1)):
                problem.columns[j, i] = factor[i, j]
            for i in range(first, last if cyclic else min(last, j)):
                problem.targets[j, i] = factor[i, n + j]
