"""Sums Σ z·[e | z] over rounds, where e is what a linear response leaves of y.

Row j of an (N, 2N) array belongs to arm j, so a round touches only the rows of the arms played.
"""

import math

from ..runtime.arrays import TINY, Floats, Ints
from ..runtime.jit import inline, kernel
from ..runtime.vectors import add_scaled, clear, set_scaled


@inline
def accumulate(moments: Floats, arms: Ints, rewards: Floats, error: Floats) -> None:
    n = error.size
    for k in range(arms.size):
        row = moments[arms[k]]
        add_scaled(row, rewards[k], error, 0, n)
        for other in range(arms.size):
            row[n + arms[other]] += rewards[k] * rewards[other]


@kernel
def list_active(moments: Floats, active: Ints) -> int:
    """Fill `active` with the arms that have a reward in the sums. Returns how many."""
    n = moments.shape[0]
    count = 0
    for arm in range(n):
        if moments[arm, n + arm] > TINY:
            active[count] = arm
            count += 1
    return count


@kernel
def eliminate(moments: Floats, active: Ints, diagonal: Floats, floor: float) -> int:
    """Turn the sums into as few rounds [e | z] as give the same sums: a pivoted Cholesky step.

    Those rounds are left in the rows `active[:rank]`, in pivot order, and the other rows are
    cleared. A pivot below `floor` times its first value counts as zero. Returns the rank.
    """
    n = moments.shape[0]
    count = list_active(moments, active)
    for k in range(count):
        diagonal[active[k]] = moments[active[k], n + active[k]]
    rank = 0
    while rank < count:
        best, largest = -1, floor
        for k in range(rank, count):
            share = moments[active[k], n + active[k]] / diagonal[active[k]]
            if share > largest:
                best, largest = k, share
        if best < 0:
            break
        arm = active[best]
        active[best], active[rank] = active[rank], arm
        row = moments[arm]
        set_scaled(row, 1.0 / math.sqrt(row[n + arm]), row, 0, 2 * n)
        rank += 1
        for k in range(rank, count):
            other = active[k]
            if row[n + other] != 0.0:
                add_scaled(moments[other], -row[n + other], row, 0, 2 * n)
            moments[other, n + arm] = 0.0
    for k in range(rank, count):
        clear(moments[active[k]], 0, 2 * n)
    return rank


@kernel
def regress(moments: Floats, active: Ints, diagonal: Floats, response: Floats) -> None:
    """Add the least-squares fit of e on z to `response`, and clear the sums."""
    n = moments.shape[0]
    rank = eliminate(moments, active, diagonal, 1e-8)
    for k in range(rank - 1, -1, -1):
        row = moments[active[k]]
        for later in range(k + 1, rank):
            if row[n + active[later]] != 0.0:
                add_scaled(row, -row[n + active[later]], moments[active[later]], 0, n)
        set_scaled(row, 1.0 / row[n + active[k]], row, 0, n)
        add_scaled(response[active[k]], 1.0, row, 0, n)
    for k in range(rank):
        clear(moments[active[k]], 0, 2 * n)
