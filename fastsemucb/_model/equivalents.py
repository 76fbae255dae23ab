"""A few rounds that stand for many: they give the regression the same objective.

This is the form in which a learner's statistics are stored, whatever shortcuts made them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastsemucb_kernels.learning.learner import Learner
from fastsemucb_kernels.learning.observing import observe_equivalent
from fastsemucb_kernels.runtime.arrays import Floats, Ints
from fastsemucb_kernels.statistics.streaming import WHOLE

from .. import _checks
from .._storage.state import Arrays
from ..errors import InputError
from .solving import settled

#: What a subtraction leaves is rounding if it is below this share of what there was.
_ROUNDING = 1e-11


def of_factor(
    factor: Floats, queued: Floats, leftover: Floats, order: Ints, whole: bool
) -> tuple[Floats, Floats]:
    """y and z from rows of [Z | Y] if `whole`, and otherwise of [Y | Y − Z], in this order."""
    n, place = order.size, np.argsort(order)
    rest = np.append(np.zeros(n), np.sqrt(leftover))[None]
    rows = [row for block in (factor, queued, rest) for row in block if row.any()]
    left, right = np.empty((2, len(rows), n))
    for k, row in enumerate(rows):
        left[k], right[k] = row[place], row[n + place]
    return (right, left) if whole else (left, np.subtract(left, right, out=right))


def extract(learner: Learner) -> Arrays:
    stats, whole = settled(learner.stats), learner.stats.layout == WHOLE
    y, z = of_factor(stats.factor, stats.block.T[:0], stats.leftover, stats.order, whole)
    return {"y": y, "z": z}


def absorb(learner: Learner, stored: Mapping[str, Any]) -> None:
    """Give a fresh learner the rounds of `extract`, and what is known of the real ones."""
    stats = learner.stats
    y, z = (_checks.finite(name, stored[name], 2, np.inf) for name in "yz")
    if y.shape != z.shape or y.shape[1] != stats.order.size:
        raise InputError("The stored state is damaged: its equivalent rounds are misshapen.")
    observe_equivalent(stats, y, z)
    stats.rounds, stats.variation[:] = int(stored["observed"]), stored["variation"]
    learner.largest_reward = float(stored.get("largest_reward", 0.0))


def projected(y: Floats, z: Floats, columns: Ints) -> tuple[Floats, Floats]:
    """Project these columns of y out of all columns. Each equation then holds without them."""
    both = np.hstack([y, z])
    floors = _ROUNDING * np.linalg.norm(both, axis=0)
    for column in columns:
        if (length := np.linalg.norm(both[:, column])) > floors[column]:
            direction = both[:, column] / length
            both -= np.outer(direction, direction @ both)
    both[:, np.linalg.norm(both, axis=0) <= floors] = 0.0
    return both[:, : y.shape[1]], both[:, y.shape[1] :]


def eliminated(y: Any, z: Any, columns: Ints) -> tuple[Any, Any]:
    """Do the same for sparse rounds without noise, at the cost of one round for each column."""
    from scipy.sparse import csr_array, hstack

    both = hstack([y, z], "csr")
    for column in columns:
        if (values := both[:, [column]].toarray()).any():
            sizes = abs(both).sum(axis=1).reshape(-1, 1)
            pivot = np.argmax(np.abs(values) / np.where(sizes, sizes, 1.0))
            rest = both - csr_array(values / values[pivot]) @ both[[pivot]]
            both = rest.multiply(abs(rest) > _ROUNDING * abs(both)).tocsr()
    return both[:, : y.shape[1]], both[:, y.shape[1] :]
