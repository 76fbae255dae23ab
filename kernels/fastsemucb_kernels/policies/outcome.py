"""What a graph-blind baseline takes from the feedback."""

from ..runtime.arrays import Record
from ..runtime.jit import inline


@inline
def outcome(meta: Record, y: float) -> float:
    """An overall reward over `y_max`. Noise can carry it out of [0, 1], so it is clipped."""
    return float(min(max(y / meta[0].y_max, 0.0), 1.0))
