"""A learner's first rounds as they came, for checking whether its model fits at all."""

from ..runtime.arrays import Floats, Ints, Matrix
from ..runtime.fields import N, scratch
from ..runtime.jit import entry, inline
from ..runtime.state import State
from ..runtime.vectors import add_scaled, set_scaled
from ..statistics.cholesky import decompose, solve_lower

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
