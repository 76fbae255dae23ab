"""The count, mean and scatter of each arm's observations."""

import math

from ..runtime.arrays import Floats, Ints
from ..runtime.fields import (
    COUNT,
    N,
    array,
)
from ..runtime.jit import inline
from ..runtime.state import State


class Tally(State):
    counts: Ints = array(N, within=COUNT, known=True)
    sums: Floats = array(N, known=True)
    carry: Floats = array(N)  # what rounding took from the sums
    means: Floats = array(N, known=True)
    scatter: Floats = array(N, known=True)  # sum of squared deviations from the mean
    inverse_roots: Floats = array(N, start=math.inf)  # 1/√count


@inline
def compensated_add(total: float, carry: float, value: float) -> tuple[float, float]:
    """Kahan's sum: its error does not grow with the number of terms."""
    corrected = value + carry
    result = total + corrected
    return result, corrected - (result - total)


@inline
def record(tally: Tally, arm: int, value: float) -> None:
    count, before = tally.counts[arm] + 1, tally.means[arm]
    total, tally.carry[arm] = compensated_add(tally.sums[arm], tally.carry[arm], value)
    mean = total / count
    tally.counts[arm], tally.sums[arm], tally.means[arm] = count, total, mean
    tally.scatter[arm] += (value - before) * (value - mean)
    tally.inverse_roots[arm] = 1.0 / math.sqrt(count)


@inline
def record_all(tally: Tally, arms: Ints, rewards: Floats) -> None:
    for k in range(arms.size):
        record(tally, arms[k], rewards[k])


@inline
def record_many(tally: Tally, arm: int, more: int, total: float, scatter: float) -> None:
    """Take in `more` values by their sum and their own scatter."""
    before, step = tally.counts[arm], total / more - tally.means[arm]
    count = tally.counts[arm] = before + more
    tally.sums[arm], tally.carry[arm] = compensated_add(tally.sums[arm], tally.carry[arm], total)
    tally.means[arm] = tally.sums[arm] / count
    tally.scatter[arm] += scatter + step * step * before * (more / count)
    tally.inverse_roots[arm] = 1.0 / math.sqrt(count)


@inline
def forget(tally: Tally, arm: int) -> None:
    tally.counts[arm] = 0
    tally.sums[arm] = tally.carry[arm] = tally.means[arm] = tally.scatter[arm] = 0.0
    tally.inverse_roots[arm] = math.inf
