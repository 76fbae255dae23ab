"""A linear regression of the payoff Σy on one feature for each arm, with its posterior.

Element 0 is the constant, and element j + 1 belongs to arm j. The sums are of the residual under
the present coefficients, not of the payoff, so an exact fit shows as one.
"""

import math
from typing import NamedTuple

from ..runtime.arrays import TINY, Floats, Ints, Record, Words, floats, record
from ..runtime.draws import normal
from ..runtime.jit import entry, inline, kernel
from ..runtime.reference import by_reference
from ..runtime.vectors import add_scaled, clear, dot, set_scaled
from ..statistics.cholesky import decompose, solve_lower, solve_upper


class Buffers(NamedTuple):
    x: Floats
    spare: Floats


@by_reference
class Payoff(NamedTuple):
    meta: Record
    gram: Floats  # (N + 1, N + 1): Σ x xᵀ
    moment: Floats  # Σ x·residual
    coefficients: Floats
    root: Floats  # of the Gram matrix at the last refit
    scratch: Buffers


def new_payoff(n: int, constant: bool) -> Payoff:
    meta = record(
        constant=float(constant),
        rounds=0,
        square=0.0,  # Σ residual²
        energy=0.0,  # Σ payoff²
        news=0.0,  # the share of all evidence on the played arms that came since the last refit
        rank=0,
        variance=0.0,  # of the residual, at the last refit
    )
    size = n + 1
    buffers = Buffers(floats(size), floats(size))
    return Payoff(meta, floats(size, size), floats(size), floats(size), floats(size, size), buffers)


@entry
def observe(model: Payoff, arms: Ints, features: Floats, payoff: float) -> None:
    meta, gram = model.meta[0], model.gram
    residual = payoff - meta.constant * model.coefficients[0]
    for k in range(arms.size):
        residual -= model.coefficients[arms[k] + 1] * features[k]
    gram[0, 0] += meta.constant
    model.moment[0] += meta.constant * residual
    for k in range(arms.size):
        j, value = arms[k] + 1, features[k]
        gram[0, j] = gram[j, 0] = gram[j, 0] + meta.constant * value
        for other in range(arms.size):
            gram[j, arms[other] + 1] += value * features[other]
        model.moment[j] += value * residual
        meta.news += value * value / (gram[j, j] + TINY)
    meta.rounds += 1
    meta.square += residual * residual
    meta.energy += payoff * payoff


@inline
def is_stale(model: Payoff) -> bool:
    """A refit costs N³, so with many arms it waits for more news."""
    return bool(model.meta[0].news > max(0.05, 1e-3 * model.moment.size))


@entry
def refit(model: Payoff) -> None:
    meta, x, size = model.meta[0], model.scratch.x, model.moment.size
    meta.rank = decompose(model.gram, model.root, size, 1e-10, model.scratch.spare)
    set_scaled(x, 1.0, model.moment, 0, size)
    solve_lower(model.root, x, size)
    left = meta.square - dot(x, x, 0, size)
    # What the subtraction cannot resolve is rounding, and must not stay in the sum for ever.
    meta.square = left if left > 1e-10 * meta.square else 0.0
    solve_upper(model.root, x, size)
    add_scaled(model.coefficients, 1.0, x, 0, size)
    clear(model.moment, 0, size)
    meta.variance = meta.square / max(meta.rounds - meta.rank, 1)
    meta.news = 0.0


@kernel
def typical_size(model: Payoff) -> float:
    """The coefficient that one arm would need to bring the whole payoff."""
    features = TINY
    for j in range(1, model.moment.size):
        features += model.gram[j, j]
    return math.sqrt(model.meta[0].energy / features)


@entry
def sample(model: Payoff, stream: Words, sharpness: float) -> None:
    """Draw coefficients into `scratch.x`. What the rounds leave open is drawn widely."""
    meta, x, size = model.meta[0], model.scratch.x, model.moment.size
    deviation = math.sqrt(meta.variance / sharpness)
    wide = typical_size(model) if meta.rank + 1 - meta.constant < size else 0.0
    x[0] = deviation * normal(stream) * meta.constant
    for j in range(1, size):
        x[j] = (deviation if model.root[j, j] else wide) * normal(stream)
    solve_upper(model.root, x, size)
    add_scaled(x, 1.0, model.coefficients, 0, size)
