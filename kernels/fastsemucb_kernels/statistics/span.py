"""Which arms' influence the rewards so far determine.

y is linear in z, so arm j is identified once its unit vector lies in the span of the z seen. A
projector on the directions that no z has touched shows that exactly, in N² numbers.

With many arms the projector covers only a window: the arms that have lately paid together before
they were identified. A full window starts anew. That forgets some equations, so an arm may be
identified late, but never early.
"""

from ..runtime.arrays import Floats, Ints
from ..runtime.fields import ARM_OR_NONE, N, array, counter, scratch, setting
from ..runtime.jit import entry, inline, kernel, rare
from ..runtime.state import State
from ..runtime.vectors import add_scaled, clear, dot

#: An arm with less than this share of its unit vector unseen has only rounding left there.
_ROUNDING = 1e-13
#: A z with less than this share of its square outside the span adds nothing to it. The second
#: share serves a single new arm, for which no projector has to be formed.
_NEW, _NEW_ALONE = 1e-8, 1e-14
#: In place of a slot, these mark an arm that is outside the window.
_UNKNOWN, _IDENTIFIED = -1, -2


def covered(n: int, window: int) -> int:
    """Return how many of n arms a window holds at once. One of size 0 holds all."""
    return window or n


def _if_any(n: int, window: int) -> int:
    return n if window else 0


class Span(State):
    """This is the span of the z seen. Its N is 0 if every arm is taken as identified."""

    window: int = setting()  # the number of slots, or 0 if each arm has its own
    #: With a window, this counts only the identified arms.
    rank: int = counter(known=True)
    #: The projector. Without a window it is filled in at the first z.
    unseen: Floats = array(*[N.map(covered, window)] * 2, known=True)
    slots: Ints = array(
        N.map(_if_any, window), start=_UNKNOWN, within=(_IDENTIFIED, window - 1), known=True
    )
    owners: Ints = array(window, start=-1, within=ARM_OR_NONE, known=True)
    rough: Floats = scratch(N.map(max, window))
    fresh: Floats = scratch(N.map(max, window))
    places: Ints = scratch(window)  # a round's unidentified arms, by their slots
    values: Floats = scratch(window)


@inline
def is_complete(span: Span) -> bool:
    return bool(span.rank >= max(span.unseen.shape[0] * (not span.window), span.slots.size))


@inline
def is_identified(span: Span, arm: int) -> bool:
    if span.window:
        return bool(span.slots[arm] == _IDENTIFIED)
    return is_complete(span) or bool(span.rank > 0 and span.unseen[arm, arm] < 1e-4)


@inline
def is_in_window(span: Span, arm: int) -> bool:
    return bool(span.window and span.slots[arm] >= 0)


@kernel
def _remove(span: Span, arms: Ints, rewards: Floats, whole: float) -> bool:
    """Take a z out of the projector if it is new. Only unidentified arms' rows take part."""
    unseen, rough, fresh, n = span.unseen, span.rough, span.fresh, span.unseen.shape[0]
    outside = 0.0
    for k in range(arms.size):
        for m in range(arms.size):
            outside += rewards[k] * unseen[arms[k], arms[m]] * rewards[m]
    if outside <= _NEW * whole:
        return False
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
    return True


@kernel
def _empty_window(span: Span) -> None:
    for slot in range(span.unseen.shape[0]):
        clear(span.unseen[slot], 0, span.unseen.shape[0])
    for slot in range(span.window):
        if span.owners[slot] >= 0:
            span.slots[span.owners[slot]], span.owners[slot] = _UNKNOWN, -1


@kernel
def _seat(span: Span, arms: Ints, rewards: Floats) -> int:
    """List the unidentified arms that paid, by their slots. Returns how many, or −1 if too many."""
    count = free = 0
    for k in range(arms.size):
        if rewards[k] and span.slots[arms[k]] == _UNKNOWN:
            while free < span.window and span.owners[free] >= 0:
                free += 1
            if free == span.window:
                return -1
            span.slots[arms[k]], span.owners[free], span.unseen[free, free] = free, arms[k], 1.0
        if rewards[k] and span.slots[arms[k]] >= 0:
            span.places[count], span.values[count] = span.slots[arms[k]], rewards[k]
            count += 1
    return count


@rare
def _widen_window(span: Span, arms: Ints, rewards: Floats, whole: float) -> bool:
    count = last = 0
    for k in range(arms.size):
        if rewards[k] and span.slots[arms[k]] != _IDENTIFIED:
            count, last = count + 1, k
    if (
        count == 1
        and span.slots[arms[last]] == _UNKNOWN
        and rewards[last] ** 2 > _NEW_ALONE * whole
    ):
        span.slots[arms[last]], span.rank = _IDENTIFIED, span.rank + 1
        return True
    if not 0 < count <= span.window:
        return count > 0
    if _seat(span, arms, rewards) < 0:
        _empty_window(span)
        _seat(span, arms, rewards)
    is_new = _remove(span, span.places[:count], span.values[:count], whole)
    for slot in range(span.window):
        if span.owners[slot] >= 0 and not span.unseen[slot, slot]:
            span.slots[span.owners[slot]], span.owners[slot] = _IDENTIFIED, -1
            span.rank += 1
    return is_new


@entry
def _widen(span: Span, arms: Ints, rewards: Floats) -> bool:
    whole = 0.0
    for reward in rewards:
        whole += reward * reward
    if span.window:
        return _widen_window(span, arms, rewards, whole)
    for arm in range(span.unseen.shape[0] * (span.rank == 0)):
        span.unseen[arm, arm] = 1.0
    is_new = _remove(span, arms, rewards, whole)
    span.rank += is_new
    return is_new


@inline
def widen(span: Span, arms: Ints, rewards: Floats) -> bool:
    """Take in one z. Returns whether it may point in a new direction."""
    return not is_complete(span) and _widen(span, arms, rewards)


@kernel
def forget(span: Span) -> None:
    span.rank = 0
    _empty_window(span)
    for arm in range(span.slots.size):
        span.slots[arm] = _UNKNOWN
