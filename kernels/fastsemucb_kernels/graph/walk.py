"""(I − A)⁻¹x by the series x + A x + A²x + …, at a cost that follows the arms that x reaches."""

import numpy as np

from ..runtime.arrays import TINY, Flags, Floats, Ints
from ..runtime.fields import N, part, scratch, setting
from ..runtime.jit import inline, rare
from ..runtime.state import State
from .sparse import Graph, row_of

#: With cycles the series does not end. A value below this share of x's largest goes no further.
_NEGLIGIBLE = 1e-17


class Walk(State):
    acyclic: bool = setting()
    #: Without cycles, or without negative weights, what reaches an arm may join the term that it
    #: still has to pass on. Fewer terms are then needed.
    merges: bool = setting()
    children: Graph = part()  # the graph with its edges reversed
    is_reached: Flags = scratch(N)
    size: int = scratch()  # of the first front
    #: A term of the series and the next, and the arms at which each is not zero.
    terms: Floats = scratch(2, N)
    fronts: Ints = scratch(2, N)


@inline
def add_input(walk: Walk, arm: int, value: float) -> None:
    """Set one element of x, which must be zero so far."""
    if value:
        walk.terms[0, arm], walk.fronts[0, walk.size], walk.size = value, arm, walk.size + 1


@rare
def add_series(walk: Walk, y: Floats, reached: Ints) -> int:
    """y += (I − A)⁻¹x, and x becomes zero. Lists the arms that it reached, and returns how many."""
    children, size, side, floor, count = walk.children, walk.size, 0, TINY, 0
    for arm in walk.fronts[0, : size * (not walk.acyclic)]:
        floor = max(floor, _NEGLIGIBLE * abs(walk.terms[0, arm]))
    is_apart = not walk.merges
    while size:
        term, following = walk.terms[side * is_apart], walk.terms[(1 - side) * is_apart]
        front, ahead, size, side = walk.fronts[side, :size], walk.fronts[1 - side], 0, 1 - side
        for signed in front:
            arm = np.uint64(signed)
            value, term[arm] = term[arm], 0.0
            y[arm] += value
            if not walk.is_reached[arm]:
                walk.is_reached[arm], reached[count], count = True, signed, count + 1
            effects, weights = row_of(children, signed)
            for m in range(children.sizes[arm] * (abs(value) > floor)):
                effect = np.uint32(effects[m])
                if not following[effect]:
                    ahead[size], size = effect, size + 1
                # A sum of exactly 0 would pass for an arm that is not in the front yet.
                following[effect] = following[effect] + weights[m] * value or 5e-324
    for signed in reached[:count]:
        walk.is_reached[np.uint64(signed)] = False
    walk.size = 0
    return count
