"""Which arms' influence the rewards so far determine.

y is linear in z, so arm j is identified once its unit vector lies in the span of the z seen.
"""

import math

from ..runtime.arrays import Floats, Ints
from ..runtime.fields import N, array, counter, scratch
from ..runtime.jit import entry, inline, kernel
from ..runtime.state import State
from ..runtime.vectors import add_scaled, clear, dot, set_scaled

#: An unidentified arm may be the one with most influence, so the largest known is too low a guess.
OPTIMISM = 3.0
#: An arm with less than this share of its unit vector unseen has only rounding left there.
_ROUNDING = 1e-13


@inline
def optimism(t: int) -> float:
    """Nothing bounds a hidden influence, so the guess grows. An arm that never pays costs ln² t."""
    return max(OPTIMISM, 0.5 * math.log(t + 1.0))


class Span(State):
    """This is the span of the z seen. Its N is 0 if every arm is taken as identified."""

    rank: int = counter(known=True)
    #: The projector on the directions that no z has touched. It is filled in at the first z.
    unseen: Floats = array(N, N, known=True)
    rough: Floats = scratch(N)
    fresh: Floats = scratch(N)


@inline
def is_complete(span: Span) -> bool:
    return bool(span.rank >= span.unseen.shape[0])


@inline
def is_identified(span: Span, arm: int) -> bool:
    return is_complete(span) or bool(span.rank > 0 and span.unseen[arm, arm] < 1e-4)


@inline
def guess_influence(span: Span, influence: Floats, t: int, out: Floats) -> None:
    """The influence, with a high guess for an arm whose own is unknown."""
    set_scaled(out, 1.0, influence, 0, out.size)
    if not is_complete(span):
        most, factor = 0.0, optimism(t)
        for arm in range(out.size):
            most = max(most, factor * abs(influence[arm]))
        for arm in range(out.size):
            out[arm] = influence[arm] if is_identified(span, arm) else most


@kernel
def _remove(span: Span, arms: Ints, rewards: Floats) -> None:
    """Take a new direction out of the projector. Only unidentified arms' rows take part."""
    unseen, rough, fresh, n = span.unseen, span.rough, span.fresh, span.unseen.shape[0]
    clear(rough, 0, n)
    clear(fresh, 0, n)
    for k in range(arms.size):
        add_scaled(rough, rewards[k], unseen[arms[k]], 0, n)
    # Projecting twice keeps the rounding of a small remainder out of the projector.
    for arm in range(n):
        if rough[arm]:
            add_scaled(fresh, rough[arm], unseen[arm], 0, n)
    scale = -1.0 / dot(fresh, fresh, 0, n)
    for arm in range(n):
        if fresh[arm]:
            for other in range(n):
                if fresh[other]:
                    unseen[arm, other] += scale * fresh[arm] * fresh[other]
    for arm in range(n):
        if fresh[arm] and unseen[arm, arm] < _ROUNDING:
            for other in range(n):
                if unseen[arm, other]:
                    unseen[arm, other] = unseen[other, arm] = 0.0
    span.rank += 1


@entry
def _widen(span: Span, arms: Ints, rewards: Floats) -> bool:
    for arm in range(span.unseen.shape[0] * (span.rank == 0)):
        span.unseen[arm, arm] = 1.0
    outside = whole = 0.0
    for k in range(arms.size):
        whole += rewards[k] * rewards[k]
        for m in range(arms.size):
            outside += rewards[k] * span.unseen[arms[k], arms[m]] * rewards[m]
    if outside <= 1e-8 * whole:
        return False
    _remove(span, arms, rewards)
    return True


@inline
def widen(span: Span, arms: Ints, rewards: Floats) -> bool:
    """Take in one z. Returns whether it points in a new direction."""
    return not is_complete(span) and _widen(span, arms, rewards)


@kernel
def forget(span: Span) -> None:
    span.rank = 0
    for arm in range(span.unseen.shape[0]):
        clear(span.unseen[arm], 0, span.unseen.shape[0])
