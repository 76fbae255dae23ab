"""A learner's first rounds as they came, for checking its model and fitting another."""

from ..runtime.arrays import Floats, Ints
from ..runtime.fields import COUNT, N, array, counter, scalar, setting
from ..runtime.jit import entry, inline
from ..runtime.state import State

#: The first check has this many rounds more than arms, which show what no graph can explain.
SPARE_ROUNDS = 20


def checked_rounds(n: int) -> int:
    """Return the number of first rounds on which a policy checks its model."""
    return max(200, 4 * n)


class FirstRounds(State):
    room: int = setting()
    rounds: int = scalar(within=(0, room), known=True)
    #: The model is checked once so many rounds are kept. It is beyond `room` after the last check.
    next_check: int = counter((N + SPARE_ROUNDS).map(min, room).map(max, 1), known=True)
    numbers: Ints = array(room, within=COUNT, known=True)  # as the policy counts its rounds
    y: Floats = array(room, N, known=True)
    z: Floats = array(room, N, known=True)


@entry
def _keep(first: FirstRounds, arms: Ints, rewards: Floats, y: Floats, number: int) -> None:
    row, has_y, has_reward = first.rounds, False, False
    for arm in range(y.size):
        first.y[row, arm], first.z[row, arm] = y[arm], 0.0
        has_y |= y[arm] != 0.0
    for k in range(arms.size):
        first.z[row, arms[k]] = rewards[k]
        has_reward |= rewards[k] != 0.0
    first.numbers[row] = number
    # Rounds before a launch, and zeros, would make the others' noise look like a fault.
    first.rounds += has_reward or (has_y and row > 0)


@inline
def note(first: FirstRounds, arms: Ints, rewards: Floats, y: Floats, number: int) -> None:
    if first.rounds < first.room and y.size:
        _keep(first, arms, rewards, y, number)


@inline
def start_over(first: FirstRounds) -> None:
    first.rounds, first.next_check = 0, min(first.y.shape[1] + SPARE_ROUNDS, first.room) or 1
