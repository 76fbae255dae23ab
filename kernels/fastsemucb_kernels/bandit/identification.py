"""What a policy takes for an influence that the rewards so far do not determine."""

import math

from ..runtime.arrays import Floats
from ..runtime.jit import inline
from ..runtime.vectors import set_scaled
from ..statistics.span import Span, is_complete, is_identified, is_in_window

#: An unidentified arm may be the one with most influence, so the largest known is too low a guess.
OPTIMISM = 3.0


@inline
def optimism(t: int) -> float:
    """Nothing bounds a hidden influence, so the guess grows. An arm that never pays costs ln² t."""
    return max(OPTIMISM, 0.5 * math.log(t + 1.0))


@inline
def guess_influence(span: Span, influence: Floats, t: int, out: Floats) -> None:
    """The influence, with a high guess for an arm whose own is unknown."""
    set_scaled(out, 1.0, influence, 0, out.size)
    if not is_complete(span):
        most, factor = 0.0, optimism(t)
        for arm in range(out.size):
            most = max(most, factor * abs(influence[arm]))
        for arm in range(out.size):
            # The arms in the span's window go first, before their equations are forgotten.
            guess = most * (OPTIMISM if is_in_window(span, arm) else 1.0)
            out[arm] = influence[arm] if is_identified(span, arm) else guess
