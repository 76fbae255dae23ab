"""Which arms' influence the rewards so far determine.

y is linear in z, so arm j is identified once its unit vector lies in the span of the z seen.
"""

import math

import numpy as np

from ..runtime.arrays import Floats, Ints
from ..runtime.fields import N, array, counter, scratch
from ..runtime.jit import entry, inline, kernel
from ..runtime.state import State
from ..runtime.vectors import add_scaled, clear, dot, set_scaled

#: An unidentified arm may be the one with most influence, so the largest known is too low a guess.
OPTIMISM = 3.0


@inline
def optimism(t: int) -> float:
    """Nothing bounds a hidden influence, so the guess grows. An arm that never pays costs ln² t."""
    return max(OPTIMISM, 0.5 * math.log(t + 1.0))


class Span(State):
    rank: int = counter(known=True)
    #: The projector on the directions that no z has touched.
    unseen: Floats = array(N, N, start=N.map(np.eye), known=True)
    rough: Floats = scratch(N)
    fresh: Floats = scratch(N)


@inline
def is_identified(span: Span, arm: int) -> bool:
    return bool(span.rank == span.unseen.shape[0] or span.unseen[arm, arm] < 1e-4)


@inline
def guess_influence(span: Span, influence: Floats, t: int, out: Floats) -> None:
    """The influence, with a high guess for an arm whose own is unknown."""
    set_scaled(out, 1.0, influence, 0, out.size)
    if span.rank < out.size:
        most, factor = 0.0, optimism(t)
        for arm in range(out.size):
            most = max(most, factor * abs(influence[arm]))
        for arm in range(out.size):
            out[arm] = influence[arm] if is_identified(span, arm) else most


@entry
def _remove(span: Span, arms: Ints, rewards: Floats) -> None:
    unseen, rough, fresh, n = span.unseen, span.rough, span.fresh, span.unseen.shape[0]
    clear(rough, 0, n)
    for k in range(arms.size):
        add_scaled(rough, rewards[k], unseen[arms[k]], 0, n)
    # Projecting twice keeps the rounding of a small remainder out of the projector.
    for arm in range(n):
        fresh[arm] = dot(unseen[arm], rough, 0, n)
    scale = -1.0 / dot(fresh, fresh, 0, n)
    for arm in range(n):
        add_scaled(unseen[arm], scale * fresh[arm], fresh, 0, n)
    span.rank += 1


@inline
def widen(span: Span, arms: Ints, rewards: Floats) -> bool:
    """Take in one z. Returns whether it points in a new direction."""
    if span.rank == span.unseen.shape[0]:
        return False
    outside = whole = 0.0
    for k in range(arms.size):
        whole += rewards[k] * rewards[k]
        for m in range(arms.size):
            outside += rewards[k] * span.unseen[arms[k], arms[m]] * rewards[m]
    if outside <= 1e-8 * whole:
        return False
    _remove(span, arms, rewards)
    return True


@kernel
def forget(span: Span) -> None:
    span.rank = 0
    for arm in range(span.unseen.shape[0]):
        clear(span.unseen[arm], 0, span.unseen.shape[0])
        span.unseen[arm, arm] = 1.0
