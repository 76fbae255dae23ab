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
