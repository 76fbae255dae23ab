"""A learner's first rounds as they came, for checking whether its model fits at all."""

from typing import NamedTuple

from ..runtime.arrays import Floats, Ints, Record, record, sparse_floats
from ..runtime.jit import inline
from ..runtime.reference import by_reference
from ..runtime.vectors import set_scaled


@by_reference
class Witness(NamedTuple):
    meta: Record
    y: Floats
    z: Floats


def new_witness(n: int) -> Witness:
    rows = min(max(200, 4 * n), 2**22 // n)
    return Witness(record(rounds=0), sparse_floats(rows, n), sparse_floats(rows, n))


@inline
def note(witness: Witness, arms: Ints, rewards: Floats, y: Floats) -> None:
    t = witness.meta[0].rounds
    if t < witness.y.shape[0]:
        set_scaled(witness.y[t], 1.0, y, 0, y.size)
        for k in range(arms.size):
            witness.z[t, arms[k]] = rewards[k]
        witness.meta[0].rounds += 1
