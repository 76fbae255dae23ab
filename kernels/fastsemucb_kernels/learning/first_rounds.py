"""A learner's first rounds as they came, for checking its model and fitting another."""

from ..runtime.arrays import Floats, Ints
from ..runtime.fields import COUNT, N, array, counter, scalar, setting
from ..runtime.jit import entry, inline
from ..runtime.state import State
from ..runtime.vectors import clear, dot, set_scaled

#: The first check has this many rounds more than arms, which show what no graph can explain.
SPARE_ROUNDS = 20


class FirstRounds(State):
    room: int = setting()
    rounds: int = scalar(within=(0, room), known=True)
    #: The model is checked once so many rounds are kept. It is beyond `room` after the last check.
    next_check: int = counter((N + SPARE_ROUNDS).map(min, room), known=True)
    numbers: Ints = array(room, within=COUNT, known=True)  # as the policy counts its rounds
    y: Floats = array(room, N, known=True)
    z: Floats = array(room, N, known=True)


@entry
def _keep(first: FirstRounds, arms: Ints, rewards: Floats, y: Floats, number: int) -> None:
    row = first.rounds
    # Rounds before a launch, and zeros, would make the others' noise look like a fault.
    if row * dot(y, y, 0, y.size) + dot(rewards, rewards, 0, arms.size) > 0.0:
        set_scaled(first.y[row], 1.0, y, 0, y.size)
        clear(first.z[row], 0, y.size)
        for k in range(arms.size):
            first.z[row, arms[k]] = rewards[k]
        first.numbers[row], first.rounds = number, row + 1


@inline
def note(first: FirstRounds, arms: Ints, rewards: Floats, y: Floats, number: int) -> None:
    if first.rounds < first.room:
        _keep(first, arms, rewards, y, number)


@inline
def start_over(first: FirstRounds) -> None:
    first.rounds, first.next_check = 0, min(first.y.shape[1] + SPARE_ROUNDS, first.room)
