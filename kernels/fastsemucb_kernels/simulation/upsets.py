"""A level that wanders, and values that are recorded wrongly."""

from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Floats, Record, Words, floats, record
from ..runtime.draws import below, new_streams, normal, uniform
from ..runtime.jit import rare
from ..runtime.reference import by_reference
from ..runtime.vectors import add_scaled

#: An outlier is this many times too large.
WILDNESS = 10.0


@by_reference
class Upsets(NamedTuple):
    meta: Record
    stream: Words  # of their own, so that a seed keeps its rewards and noise
    reach: Floats  # the y that a unit of level in every equation brings


def new_upsets(n: int, drift: float, outliers: float, seed: np.random.SeedSequence) -> Upsets:
    meta = record(any=bool(drift or outliers), drift=drift, outliers=outliers, level=0.0)
    return Upsets(meta, new_streams(seed, 1)[0], floats(n))


@rare
def upset(upsets: Upsets, y: Floats) -> None:
    meta = upsets.meta[0]
    meta.level += meta.drift * normal(upsets.stream)
    add_scaled(y, meta.level, upsets.reach, 0, y.size)
    if uniform(upsets.stream) < meta.outliers:
        y[below(upsets.stream, y.size)] *= WILDNESS
