"""Many rounds at once: the sets that a policy holds, and the sums that it gets back.

docs/leaping.md gives the method.
"""

from ..runtime.arrays import Floats, Ints
from ..runtime.fields import N, S, part, scratch
from ..runtime.jit import inline, kernel
from ..runtime.state import State
from .tally import Tally, record_many

#: An index's hold adds at most this share to the count of any arm in it.
INDEX_EPSILON = 0.001


class Stretch(State):
    """What a policy's `leap` step fills in. Nothing in it outlasts one such step."""

    count: int = scratch()  # sets so far
    room: int = scratch()  # rounds that may still be added
    epsilon: float = scratch()
    sets: Ints = scratch(N + 1, S)
    sizes: Ints = scratch(N + 1)
    holds: Ints = scratch(N + 1)  # rounds that each set is played for


class Sums(State):
    """Of one value for each arm of a set, over some rounds."""

    totals: Floats = scratch(S)
    scatter: Floats = scratch(S)  # sum of squared deviations from the mean


class Held(State):
    """The feedback of the rounds of one hold."""

    rounds: int = scratch()
    rewards: Sums = part()
    y: Sums = part()  # of the same arms; only for a policy that asks for it, and without noise
    #: Rows [1, rewards, Σy] with the same sums of products as the rounds. Only the first has a
    #: constant. They too must be asked for.
    rows: Floats = scratch(S + 2, S + 2)


@kernel
def hold(stretch: Stretch, arms: Ints, rounds: int) -> None:
    """Add these ascending arms, for at least one round and at most for the room that is left."""
    for k in range(arms.size):
        stretch.sets[stretch.count, k] = arms[k]
    stretch.sizes[stretch.count] = arms.size
    stretch.holds[stretch.count] = max(min(rounds, stretch.room), 1)
    stretch.room -= stretch.holds[stretch.count]
    stretch.count += 1


@inline
def record_sums(tally: Tally, arms: Ints, rounds: int, sums: Sums, unit: float) -> None:
    for k in range(arms.size):
        record_many(tally, arms[k], rounds, sums.totals[k] / unit, sums.scatter[k] / (unit * unit))
