"""A learner's first rounds as they came, for checking whether its model fits at all.

After those, it only watches for a y that is far out of all proportion.
"""

from ..runtime.arrays import Floats, Ints, Matrix
from ..runtime.fields import ARM, N, counter, scalar, scratch
from ..runtime.jit import entry, inline, rare
from ..runtime.state import State
from ..runtime.vectors import add_scaled, dot, set_scaled
from ..statistics.cholesky import decompose, solve_lower

#: A y is wild if it is this many times the size of any other round, and of the rest of its own.
#: A real effect of that size would pass through other arms, at all sizes.
WILD = 1e3
#: Values within this factor of a wild one are of its kind, and no part of that rest.
_ALIKE = 10.0
_ROWS = N.map(lambda n: min(max(200, 4 * n), 2**22 // n))


class FirstRounds(State):
    rounds: int = scratch()
    watched: int = counter()  # rounds so far, up to N + 21. Unlike `rounds`, it outlasts a load.
    largest: float = scalar()  # Σy² of a round, but for the suspect
    #: The last round that stood out so, counted from 1, its arm and its Σy².
    suspect: int = counter()
    suspect_arm: int = scalar(within=ARM)
    suspect_size: float = scalar()
    wild_round: int = counter()  # the first that is yet to be warned of, or 0
    wild_arm: int = scalar(within=ARM)
    y: Floats = scratch(_ROWS, N)
    z: Floats = scratch(_ROWS, N)


@rare
def _suspect(first: FirstRounds, y: Floats, size: float, t: int) -> bool:
    top, rest = 0, 0.0
    for arm in range(1, y.size):
        top = arm if abs(y[arm]) > abs(y[top]) else top
    for value in y:
        rest += value * value * (_ALIKE * abs(value) < abs(y[top]))
    earlier = first.suspect_size * (first.suspect > 0)
    if y[top] * y[top] <= WILD * WILD * rest or size <= earlier:
        return False
    first.largest = max(first.largest, earlier)
    first.suspect, first.suspect_arm, first.suspect_size = t, top, size
    return True


@inline
def note(first: FirstRounds, arms: Ints, rewards: Floats, y: Floats, t: int, is_new: bool) -> None:
    """Take in round t. Only one that `is_new`, as earlier ones do not explain it, can be wild."""
    row, is_early = first.rounds, first.watched <= y.size + 20
    is_watched, has_room = is_new or is_early or first.suspect > 0, row < first.y.shape[0]
    if not (is_watched or has_room):
        return
    size = dot(y, y, 0, y.size)
    # Rounds before a launch, and zeros, would make the others' noise look like a fault.
    counts = size * first.watched + dot(rewards, rewards, 0, arms.size) > 0.0
    first.watched += counts and is_early
    if counts and has_room:
        set_scaled(first.y[row], 1.0, y, 0, y.size)
        for k in range(arms.size):
            first.z[row, arms[k]] = rewards[k]
        first.rounds += 1
    if is_watched and not (size > WILD * WILD * first.largest and _suspect(first, y, size, t)):
        first.largest = max(first.largest, size)
    if first.suspect and first.watched > y.size + 20:
        is_due = (is_early or first.suspect == t) and not first.wild_round
        if is_due and first.suspect_size > WILD * WILD * first.largest > 0.0:
            first.wild_round, first.wild_arm = first.suspect, first.suspect_arm
        # It stays for one more round. If that is as large, the scale itself has changed.
        first.suspect *= first.suspect == t


@entry
def add_products(left: Matrix, right: Matrix, out: Matrix) -> None:
    """out += leftᵀ·right. Unlike BLAS it skips zeros, and wakes no threads."""
    for t in range(left.shape[0]):
        for i in range(left.shape[1]):
            if left[t, i]:
                add_scaled(out[i], left[t, i], right[t], 0, right.shape[1])


@entry
def whiten(gram: Matrix, products: Matrix, spare: Floats) -> int:
    """Turn XᵀX into its root, and each row YᵀX into Y in a basis of X. Returns the rank."""
    rank = decompose(gram, gram, gram.shape[0], 1e-11, spare)
    for i in range(products.shape[0]):
        solve_lower(gram, products[i], gram.shape[0])
    return rank
