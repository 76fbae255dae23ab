"""The initialization matrix: lines 1 to 4 of Algorithm 1."""

import numpy as np

from ..graph.sizes import SCANNED_UP_TO
from ..runtime.arrays import Ints
from ..runtime.jit import inline


def new_plan(n: int, s: int, rng: np.random.Generator) -> Ints:
    """Row t lists the ones in column t of the matrix, ascending and padded with −1."""
    plan = np.full((n, s), -1, np.int64)
    # In later rows an arm is seldom drawn twice, so they are drawn together, and again if one is.
    rows = np.arange(min(max(SCANNED_UP_TO, s * s), n), n)
    for t in range(n - rows.size):
        earlier = np.arange(t) if t < s else np.sort(rng.choice(t, s - 1, replace=False))
        plan[t, : earlier.size] = earlier
        plan[t, earlier.size] = t
    while rows.size:
        plan[rows] = np.c_[np.sort(rng.integers(rows[:, None], size=(rows.size, s - 1))), rows]
        rows = rows[(np.diff(plan[rows]) == 0).any(axis=1)]
    return plan


def effects_first(plan: Ints, order: Ints) -> Ints:
    """Return the plan that brings the arms in against this causal order."""
    arms = np.sort(np.where(plan < 0, order.size, order[::-1][plan]))
    return np.where(arms == order.size, -1, arms)


@inline
def follow_plan(plan: Ints, t: int, out: Ints) -> int:
    """Write the arms of round t, counted from 0. Returns how many there are."""
    count = min(t + 1, plan.shape[1])
    for k in range(count):
        out[k] = plan[t, k]
    return count
