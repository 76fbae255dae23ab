"""The top s of an index among many arms, from a look at only those that can enter.

Lists of ever fewer arms nest inside each other. Each holds until some round, and knows the highest
index that an arm outside it, but in the list before, can reach by then. While the s best of the
last list beat all those bounds, they are the s best of all. Otherwise a list is drawn up again.
So the choice is exact, and the lists decide only what it costs.
"""

import numpy as np

from ..runtime.arrays import Floats, Ints
from ..runtime.fields import N, S, scratch, setting
from ..runtime.jit import inline, kernel, rare
from ..runtime.state import State

#: Each list is this many times as long as the next, and the last holds this many sets.
_RATIO, _SETS = 8, 5
#: No list holds for more than one part in this many of the rounds so far.
_LONGEST = 64
#: The multiples of this number spread evenly over [0, 1).
_GOLDEN = 0.6180339887498949


def list_sizes(n: int, s: int) -> Ints:
    """Return the length of each list, from all n arms down."""
    sizes = [_SETS * s * _RATIO**k for k in range(20) if 2 * _SETS * s * _RATIO**k <= n]
    return np.array([n, *reversed(sizes)], np.int64)


class Shortlist(State):
    """List k is the first `sizes[k]` of `arms`. N is 0 where every arm is scanned."""

    last: int = setting(N.map(list_sizes, S).map(len) - 1)
    held: int = scratch()  # the last list that still holds
    sizes: Ints = scratch(last + 1, start=N.map(list_sizes, S))
    untils: Ints = scratch(last + 1, start=2**62)
    durations: Ints = scratch(last + 1)
    #: This is the best arm that each list leaves out, with the bound on its index.
    rivals: Ints = scratch(last + 1)
    bounds: Floats = scratch(last + 1)
    arms: Ints = scratch(N, start=N.map(np.arange))
    values: Floats = scratch(N)  # by their place in `arms`
    depths: Ints = scratch(N)  # the last list that each arm is in


@inline
def _beats(value: float, arm: int, other_value: float, other: int) -> bool:
    return value > other_value or (value == other_value and arm < other)


@kernel
def _partition(values: Floats, arms: Ints, place: int) -> None:
    """Move the arm of this rank to its place, with the better ones before it."""
    low, high, share = 0, values.size - 1, 0.0
    while low < high:
        # The arms are often in order already, so the pivot must not come from a fixed place.
        share = (share + _GOLDEN) % 1.0
        pivot = low + int(share * (high - low))
        value, arm, i, j = values[pivot], arms[pivot], low, high
        while i <= j:
            while _beats(values[i], arms[i], value, arm):
                i += 1
            while _beats(value, arm, values[j], arms[j]):
                j -= 1
            if i <= j:
                values[i], values[j], arms[i], arms[j] = values[j], values[i], arms[j], arms[i]
                i, j = i + 1, j - 1
        low, high = i if j < place else low, j if place < i else high


@inline
def drop_expired(lists: Shortlist, t: int) -> None:
    """A list that has lasted its time may try for longer."""
    while lists.untils[lists.held] < t:
        lists.durations[lists.held] = min(2 * lists.durations[lists.held] + 1, t // _LONGEST)
        lists.held -= 1


@inline
def next_until(lists: Shortlist, t: int) -> int:
    return int(min(t + lists.durations[lists.held + 1], lists.untils[lists.held]))


@rare
def narrow(lists: Shortlist, until: int) -> None:
    """Draw up the next list. `values` bound the indices of the last one, up to that round."""
    k, arms = lists.held + 1, lists.arms
    whole, size = lists.sizes[k - 1], lists.sizes[k]
    _partition(lists.values[:whole], arms[:whole], size)
    lists.held, lists.untils[k] = k, until
    lists.rivals[k], lists.bounds[k] = arms[size], lists.values[size]
    for place in range(whole):
        lists.depths[arms[place]] = k - (place >= size)
    for place in range(size * (k == lists.last)):
        while place and arms[place - 1] > arms[place]:
            arms[place - 1], arms[place], place = arms[place], arms[place - 1], place - 1


@kernel
def confirms(lists: Shortlist, index: Floats, top: Ints) -> bool:
    """Return whether no arm outside the last list can beat its top. If one can, drop a list."""
    weakest = top[0]
    for arm in top:
        weakest = arm if _beats(index[weakest], weakest, index[arm], arm) else weakest
    for k in range(lists.last, 0, -1):
        if _beats(lists.bounds[k], lists.rivals[k], index[weakest], weakest):
            lists.held, lists.durations[k] = k - 1, lists.durations[k] // 2
            return False
    return True


@inline
def note_played(lists: Shortlist, arms: Ints) -> None:
    """An arm's feedback moves its index, which voids the bound of a list that left it out."""
    if lists.last:
        for arm in arms:
            lists.held = min(lists.held, lists.depths[arm])
