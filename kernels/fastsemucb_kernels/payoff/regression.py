"""A linear regression of the payoff Σy on one feature for each arm, with its posterior.

Element 0 is the constant, and element j + 1 belongs to arm j. The sums are of the residual under
the present coefficients, not of the payoff, so an exact fit shows as one.
"""

import math

from ..runtime.arrays import TINY, Floats, Ints
from ..runtime.fields import (
    COUNT_OR_NONE,
    N,
    array,
    counter,
    scalar,
    scratch,
    setting,
)
from ..runtime.jit import entry, inline, kernel, rare
from ..runtime.state import State
from ..runtime.vectors import add_scaled, clear, dot, set_scaled
from ..statistics.cholesky import add_row, decompose, solve_lower, solve_upper
from .gaussian import Gaussian

#: Effects cancel absurdly if their sums of squares are this many times the payoff's.
ABSURD = 1e6
#: With up to this many arms, work in N³ is too cheap to be worth avoiding.
MANY = 250
#: A decomposition takes as long as adding one row to its root for every so many arms.
_ARMS_PER_ROW = 32


def _recent_rows(n: int) -> int:
    return n // _ARMS_PER_ROW if n > MANY else 0


class Payoff(State):
    constant: float = setting()
    rounds: int = scalar(within=COUNT_OR_NONE, known=True)
    square: float = scalar(known=True)  # Σ residual²
    energy: float = scalar(known=True)  # Σ payoff²
    #: The share of all evidence on the played arms that came since the last refit.
    fresh_share: float = scalar(known="news")
    rank: int = counter(known=True)
    variance: float = scalar(known=True)  # of the residual, at the last refit
    gram: Floats = array(N + 1, N + 1, known=True)  # Σ x xᵀ
    moment: Floats = array(N + 1, known=True)  # Σ x·residual
    coefficients: Floats = array(N + 1, known=True)
    root: Floats = array(N + 1, N + 1, known=True)  # of the Gram matrix at the last refit
    #: The last rows, in a ring. A root that lacks only these takes them in, at N² each.
    recent: Floats = array(N.map(_recent_rows), N + 1)
    rows: int = counter()  # that have entered the ring
    rooted: int = scalar(-1, within=COUNT_OR_NONE)  # those of them that `root` has, if known
    x: Floats = scratch(N + 1)
    spare: Floats = scratch(N + 1)


@inline
def miss(model: Payoff, arms: Ints, features: Floats, constant: float, payoff: float) -> float:
    """Return what the present coefficients leave of a payoff."""
    residual = payoff - constant * model.coefficients[0]
    for k in range(arms.size):
        residual -= model.coefficients[arms[k] + 1] * features[k]
    return float(residual)


@entry
def observe_row(
    model: Payoff, arms: Ints, features: Floats, constant: float, payoff: float
) -> None:
    """Take in a round, or a row that stands for others and may have any constant."""
    gram = model.gram
    residual = miss(model, arms, features, constant, payoff)
    gram[0, 0] += constant * constant
    model.moment[0] += constant * residual
    for k in range(arms.size):
        j, value = arms[k] + 1, features[k]
        gram[0, j] = gram[j, 0] = gram[j, 0] + constant * value
        for other in range(arms.size):
            gram[j, arms[other] + 1] += value * features[other]
        model.moment[j] += value * residual
        model.fresh_share += value * value / (gram[j, j] + TINY)
    if model.recent.size:
        row = model.recent[model.rows % model.recent.shape[0]]
        clear(row, 0, row.size)
        row[0], model.rows = constant, model.rows + 1
        for k in range(arms.size):
            row[arms[k] + 1] = features[k]
    model.rounds += 1
    model.square += residual * residual
    model.energy += payoff * payoff


@inline
def observe(model: Payoff, arms: Ints, features: Floats, payoff: float) -> None:
    observe_row(model, arms, features, model.constant, payoff)


@entry
def observe_hold(model: Payoff, arms: Ints, rows: Floats, rounds: int, played: bool) -> None:
    """Take in rows [1, rewards, payoff] that stand for so many rounds.

    With `played`, an arm's feature is 1 and not its reward.
    """
    features, s = model.spare, arms.size
    for r in range(s + 2):
        for k in range(s):
            features[k] = rows[r, 0 if played else k + 1]
        observe_row(model, arms, features, model.constant * rows[r, 0], rows[r, s + 1])
    model.rounds += rounds - (s + 2)


@inline
def has_paid(model: Payoff, arm: int) -> bool:
    return bool(model.gram[arm + 1, arm + 1] > 0.0)


@inline
def expect(model: Payoff, count: int) -> None:
    """The next rounds add to evidence that rests on so few, which the Gram matrix may not show."""
    if count:
        model.fresh_share += max(1.0 / count, 0.01)


@inline
def is_stale(model: Payoff) -> bool:
    """A refit costs N³, so with many arms it waits for more evidence.

    In the first rounds that is spread over hundreds of arms, and is at most 2% for the average one.
    """
    size = model.moment.size
    crowd = min(max(1.0, (size / MANY) ** 2), 20.0) if model.rounds < 20 * size else 1.0
    return bool(model.fresh_share > max(0.05, 1e-3 * size) * crowd)


@inline
def _explained_by_level(model: Payoff) -> float:
    total = dot(model.gram[0], model.coefficients, 0, model.moment.size) + model.moment[0]
    return float(total * total / (model.gram[0, 0] + TINY))


@kernel
def variation(model: Payoff) -> float:
    """The payoff's sum of squares about its level."""
    return float(max(model.energy - _explained_by_level(model), 1e-14 * model.energy))


@inline
def _scatter(model: Payoff, j: int) -> float:
    gram = model.gram
    return float(max(gram[j, j] - gram[0, j] ** 2 / (gram[0, 0] + TINY), 0.0))


@inline
def can_catch_up(model: Payoff, rows: int) -> bool:
    """Return whether the ring holds all that has come after so many rows."""
    return bool(rows >= 0 and model.rows - rows < model.recent.shape[0])


@rare
def catch_up(model: Payoff, root: Floats, rows: int, scale: float, floor: float) -> int:
    """Add the later rows to a root, each times `scale`. Returns the growth of its rank."""
    growth, x = 0, model.spare
    for row in range(rows, model.rows):
        set_scaled(x, scale, model.recent[row % model.recent.shape[0]], 0, x.size)
        growth += add_row(root, x, model.gram, floor)
    return growth


@entry
def refit(model: Payoff) -> bool:
    """Move the coefficients to those of least squares, unless these are absurd.

    Where each new arm is seen in one round and then stays, errors grow from arm to arm. Residuals
    under such coefficients would swamp the sums for good. So they wait, and this returns False.
    """
    x, size = model.x, model.moment.size
    # Arms that always play together are told apart by a few rounds, however many there are in all.
    floor = min(1e-10, 1.0 / (model.rounds + 1))
    if can_catch_up(model, model.rooted):
        model.rank += catch_up(model, model.root, model.rooted, 1.0, floor)
    else:
        model.rank = decompose(model.gram, model.root, size, floor, model.spare)
    model.rooted = model.rows
    set_scaled(x, 1.0, model.moment, 0, size)
    solve_lower(model.root, x, size)
    left, effects, model.fresh_share = model.square - dot(x, x, 0, size), 0.0, 0.0
    solve_upper(model.root, x, size)
    for j in range(1, size):
        effects += (model.coefficients[j] + x[j]) ** 2 * _scatter(model, j)
    if not effects <= ABSURD * variation(model):
        return False
    # What the subtraction cannot resolve is rounding, and must not stay in the sum for ever.
    model.square = left if left > 1e-10 * model.square else 0.0
    add_scaled(model.coefficients, 1.0, x, 0, size)
    clear(model.moment, 0, size)
    model.variance = model.square / max(model.rounds - model.rank, 1)
    return True


@kernel
def typical_size(model: Payoff) -> float:
    """The coefficient that one arm would need to bring the whole payoff."""
    features = TINY
    for j in range(1, model.moment.size):
        features += model.gram[j, j]
    return math.sqrt(model.energy / features)


@kernel
def typical_effect(model: Payoff, gains: Floats) -> float:
    """The coefficient that an arm of gain 1 would need to bring all of the payoff's variation."""
    gram, features = model.gram, TINY
    for j in range(1, model.moment.size):
        features += max(_scatter(model, j), 1e-6 * gram[j, j]) * gains[j - 1] ** 2
    return math.sqrt(variation(model) / features)


@inline
def _outdate_roots(model: Payoff) -> None:
    """No row can take evidence out of a root, so every root must be too far behind to catch up."""
    model.rows += model.recent.shape[0]


@kernel
def forget(model: Payoff) -> None:
    size = model.moment.size
    _outdate_roots(model)
    for j in range(size):
        clear(model.gram[j], 0, size)
    clear(model.moment, 0, size)
    model.rounds, model.square, model.energy = 0, 0.0, 0.0


@rare
def forget_coefficient(model: Payoff, i: int) -> None:
    """Keep only what the rounds so far say whatever element i was."""
    gram, size = model.gram, model.moment.size
    weight, total = gram[i, i], model.moment[i]
    if not weight:
        return
    _outdate_roots(model)
    model.square = max(model.square - total * total / weight, 0.0)
    for j in range(size):
        if j != i:
            before = gram[j, j]
            model.moment[j] -= total * gram[i, j] / weight
            add_scaled(gram[j], -gram[i, j] / weight, gram[i], 0, size)
            # A reward that never varied has said nothing, and must not leave its rounding behind.
            gram[j, i], gram[j, j] = 0.0, max(gram[j, j], 0.0) + 1e-13 * before
    clear(gram[i], 0, size)
    model.moment[i], model.rounds = 0.0, model.rounds - 1


@rare
def forget_level(model: Payoff) -> None:
    if model.gram[0, 0]:
        model.energy = variation(model)
        forget_coefficient(model, 0)


@rare
def leverage(model: Payoff, arms: Ints, features: Floats, constant: float) -> float:
    """The variance of this row's prediction over the noise's, as of the last refit."""
    x, root, size, result = model.spare, model.root, model.moment.size, 0.0
    clear(x, 0, size)
    x[0], length = constant, 0.0
    for k in range(arms.size):
        x[arms[k] + 1], length = features[k], max(length, abs(features[k]))
    # An arm that has never paid has a column of zeros, which needs no pass over the root.
    for k in range(arms.size):
        if not has_paid(model, arms[k]) and abs(features[k]) > 1e-6 * length:
            return math.inf
    for i in range(size):
        if root[i, i]:
            result += (x[i] / root[i, i]) ** 2
            add_scaled(x, -x[i] / root[i, i], root[i], i + 1, size)
        elif abs(x[i]) > (1e-6 * length if i else 0.0):
            return math.inf
    return result


@entry
def describe(model: Payoff, out: Gaussian) -> None:
    """The posterior as of the last refit. What the rounds leave open is drawn widely."""
    size = model.moment.size
    deviation, wide = math.sqrt(model.variance), typical_size(model)
    out.has_covariance = False
    set_scaled(out.mean, 1.0, model.coefficients, 0, size)
    for j in range(size):
        if model.root[j, j] or out.root[j, j]:
            set_scaled(out.root[j], 1.0, model.root[j], j, size)
        out.deviations[j] = deviation if model.root[j, j] else wide * (j > 0)
