"""Many rounds at once: the sets that a policy holds, and the sums that it gets back.

docs/leaping.md gives the method.
"""

from typing import NamedTuple

from ..runtime.arrays import Floats, Ints, Record, floats, ints, record
from ..runtime.jit import inline, kernel
from ..runtime.reference import by_reference
from .contest import Contest, new_contest
from .tally import Tally, record_many

#: A hold adds at most this share to the count of any arm in it.
INDEX_EPSILON, THOMPSON_EPSILON = 0.001, 0.003


@by_reference
class Stretch(NamedTuple):
    """What a policy's `leap` step fills in. Nothing in it outlasts one such step."""

    meta: Record
    sets: Ints  # (N + 1, s)
    sizes: Ints
    holds: Ints  # rounds that each set is played for
    contest: Contest


class Sums(NamedTuple):
    """Of one value for each arm of a set, over some rounds."""

    totals: Floats
    scatter: Floats  # sum of squared deviations from the mean


@by_reference
class Held(NamedTuple):
    """The feedback of the rounds of one hold."""

    meta: Record  # rounds
    rewards: Sums
    y: Sums  # of the same arms; only for a policy that asks for it, in a world without noise
    #: (s + 2, s + 2): rows [1, rewards, Σy] with the same sums of products as the rounds. Only the
    #: first has a constant. They too must be asked for.
    rows: Floats


def new_stretch(n: int, s: int) -> Stretch:
    meta = record(
        count=0,  # sets so far
        room=0,  # rounds that may still be added
        index_epsilon=INDEX_EPSILON,
        thompson_epsilon=THOMPSON_EPSILON,
    )
    return Stretch(meta, ints(n + 1, s), ints(n + 1), ints(n + 1), new_contest(n, s))


def new_held(s: int) -> Held:
    rewards, y = (Sums(floats(s), floats(s)) for _ in range(2))
    return Held(record(rounds=0), rewards, y, floats(s + 2, s + 2))


@kernel
def hold(stretch: Stretch, arms: Ints, rounds: int) -> None:
    """Add these ascending arms, for at least one round and at most for the room that is left."""
    meta = stretch.meta[0]
    for k in range(arms.size):
        stretch.sets[meta.count, k] = arms[k]
    stretch.sizes[meta.count] = arms.size
    stretch.holds[meta.count] = max(min(rounds, meta.room), 1)
    meta.room -= stretch.holds[meta.count]
    meta.count += 1


@inline
def record_sums(tally: Tally, arms: Ints, rounds: int, sums: Sums, unit: float) -> None:
    for k in range(arms.size):
        record_many(tally, arms[k], rounds, sums.totals[k] / unit, sums.scatter[k] / (unit * unit))
