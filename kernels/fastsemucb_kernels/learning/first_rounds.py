"""A learner's first rounds as they came, for checking whether its model fits at all."""

from ..runtime.arrays import Floats, Ints
from ..runtime.fields import N, scratch
from ..runtime.jit import inline
from ..runtime.state import State
from ..runtime.vectors import set_scaled

_ROWS = N.map(lambda n: min(max(200, 4 * n), 2**22 // n))


class FirstRounds(State):
    rounds: int = scratch()
    y: Floats = scratch(_ROWS, N)
    z: Floats = scratch(_ROWS, N)


@inline
def note(first: FirstRounds, arms: Ints, rewards: Floats, y: Floats) -> None:
    t = first.rounds
    if t < first.y.shape[0]:
        set_scaled(first.y[t], 1.0, y, 0, y.size)
        for k in range(arms.size):
            first.z[t, arms[k]] = rewards[k]
        first.rounds += 1
