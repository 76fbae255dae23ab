"""The initialization matrix: lines 1 to 4 of Algorithm 1."""

import numpy as np

from ..runtime.arrays import Ints
from ..runtime.jit import inline


def new_plan(n: int, s: int, rng: np.random.Generator) -> Ints:
    """Row t lists the ones in column t of the matrix, ascending and padded with −1."""
    plan = np.full((n, s), -1, np.int64)
    for t in range(n):
        earlier = np.arange(t) if t < s else np.sort(rng.choice(t, s - 1, replace=False))
        plan[t, : earlier.size] = earlier
        plan[t, earlier.size] = t
    return plan


@inline
def follow_plan(plan: Ints, t: int, out: Ints) -> int:
    """Write the arms of round t, counted from 0. Returns how many there are."""
    count = min(t + 1, plan.shape[1])
    for k in range(count):
        out[k] = plan[t, k]
    return count
