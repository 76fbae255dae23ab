"""A learner's first rounds as they came, for checking whether its model fits at all.

After those, it only watches for a y that is far out of all proportion.
"""

from ..runtime.arrays import Floats, Ints, Matrix
from ..runtime.fields import N, scratch
from ..runtime.jit import entry, inline, rare
from ..runtime.state import State
from ..runtime.vectors import add_scaled, dot, set_scaled
from ..statistics.cholesky import decompose, solve_lower

#: One y is wild if it is this many times the size of any earlier round, and of the rest of its own.
#: A real effect of that size would pass through other arms.
WILD = 1e3
_ROWS = N.map(lambda n: min(max(200, 4 * n), 2**22 // n))


class FirstRounds(State):
    rounds: int = scratch()
    largest: float = scratch()  # Σy² of a round
    wild_round: int = scratch()  # counted from 1, or 0 if there was none
    wild_arm: int = scratch()
    y: Floats = scratch(_ROWS, N)
    z: Floats = scratch(_ROWS, N)


@inline
def note(first: FirstRounds, arms: Ints, rewards: Floats, y: Floats) -> None:
    t = first.rounds
    # A round of zeros fits any model, and would make the others' noise look like a fault.
    if t < first.y.shape[0] and dot(y, y, 0, y.size) + dot(rewards, rewards, 0, arms.size) > 0.0:
        set_scaled(first.y[t], 1.0, y, 0, y.size)
        for k in range(arms.size):
            first.z[t, arms[k]] = rewards[k]
        first.rounds += 1


@rare
def _find_wild(first: FirstRounds, y: Floats, t: int) -> None:
    top, rest = 0, 0.0
    for arm in range(1, y.size):
        lesser = top if abs(y[arm]) > abs(y[top]) else arm
        top, rest = top + arm - lesser, rest + y[lesser] * y[lesser]
    if y[top] * y[top] > WILD * WILD * rest:
        first.wild_round, first.wild_arm = t, top


@inline
def watch(first: FirstRounds, y: Floats, t: int) -> None:
    size = dot(y, y, 0, y.size)
    if size > WILD * WILD * first.largest > 0.0 and first.rounds > y.size + 20:
        _find_wild(first, y, t)
    first.largest = max(first.largest, size)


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
