"""The payoff Σy of a held set, as a few rows that stand for its rounds."""

import math

from ..bandit.stretch import Held
from ..runtime.arrays import Floats, Ints, Words
from ..runtime.draws import chi_square, normal
from ..runtime.fields import (
    N,
    S,
    scratch,
)
from ..runtime.jit import entry
from ..runtime.state import State
from ..runtime.vectors import clear
from ..statistics.cholesky import decompose


class PayoffLaw(State):
    level: float = scratch()  # of Σy
    deviation: float = scratch()  # of its noise
    influence: Floats = scratch(N)
    shares: Floats = scratch(N)  # the regression of each y's noise on that of Σy
    noises: Floats = scratch(S + 2)  # of the last hold's rows
    root: Floats = scratch(S, S)


@entry
def draw_rows(law: PayoffLaw, products: Floats, stream: Words, arms: Ints, held: Held) -> None:
    """Fill `held.rows`. `products` are those of the centred rewards, below the diagonal.

    Rotating the rounds leaves normal noise as it is. So each row of the rewards' Cholesky factor
    takes one draw of it, and the last row takes the rest.
    """
    rows, root, s, spare = held.rows, law.root, arms.size, held.rounds
    for j in range(s):
        for k in range(j + 1):
            root[k, j] = products[j, k]
    decompose(root, root, s, 1e-10, law.noises)
    for r in range(s + 2):
        clear(rows[r], 0, s + 2)
        law.noises[r] = 0.0
    rows[0, 0] = math.sqrt(spare)
    for j in range(s):
        rows[0, j + 1] = held.rewards.totals[j] / rows[0, 0]
        if spare > 1:
            for k in range(j + 1):
                rows[k + 1, j + 1] = root[k, j]
    for r in range(s + 1):
        if spare and law.deviation and rows[r, r] > 1e-6 * abs(rows[0, r]):
            law.noises[r], spare = law.deviation * normal(stream), spare - 1
    if spare and law.deviation:
        law.noises[s + 1] = law.deviation * math.sqrt(chi_square(stream, float(spare)))
    for r in range(s + 2):
        rows[r, s + 1] = rows[r, 0] * law.level + law.noises[r]
        for j in range(s):
            rows[r, s + 1] += rows[r, j + 1] * law.influence[arms[j]]
