"""A level that wanders, and values that are recorded wrongly."""

from ..runtime.arrays import Floats, Words
from ..runtime.draws import below, normal, uniform
from ..runtime.fields import N, array, scalar, scratch, setting
from ..runtime.jit import rare
from ..runtime.state import State
from ..runtime.vectors import add_scaled

#: An outlier is this many times too large.
OUTLIER_FACTOR = 10.0


class Upsets(State):
    drift: float = setting()
    outliers: float = setting()
    level: float = scalar(known=True, optional=True)
    #: Of their own, so that a seed keeps its rewards and noise.
    stream: Words = array(4, known="upset_stream", optional=True)
    reach: Floats = scratch(N)  # the y that a unit of level in every equation brings


@rare
def upset(upsets: Upsets, y: Floats) -> None:
    upsets.level += upsets.drift * normal(upsets.stream)
    add_scaled(y, upsets.level, upsets.reach, 0, y.size)
    if uniform(upsets.stream) < upsets.outliers:
        y[below(upsets.stream, y.size)] *= OUTLIER_FACTOR
