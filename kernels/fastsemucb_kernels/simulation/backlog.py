"""The y of held rounds, which no policy needs until it solves.

The world sums x·xᵀ over those rounds, with x = [z, 1], and factors the sum as RᵀR, of rank r.
Rotating the rounds leaves normal noise as it is. So these rows have the same sums of products, in
law, as the rounds had:

- each of the r rows of R, with its exact y and one fresh draw of the noise;
- rows with x = 0, whose standardised noise is Bartlett's factor of a Wishart matrix, with a degree
  of freedom for each of the other rounds.
"""

import math
from typing import NamedTuple

from ..bandit.stretch import Held
from ..runtime.arrays import Floats, Ints, Record, Words, floats, record, sparse_floats
from ..runtime.draws import add_normals, chi_square
from ..runtime.jit import entry, kernel, rare
from ..runtime.reference import by_reference
from ..runtime.vectors import add_scaled, clear, combine, set_scaled
from ..statistics.cholesky import decompose
from .held_rewards import Laws
from .world import Truth


class Row(NamedTuple):
    z: Floats  # (N + 1,), with the constant last
    y: Floats  # the same
    shocks: Floats  # (2N + 1,): standardised ε, g and η, as far as the world has them
    inputs: Floats


@by_reference
class Backlog(NamedTuple):
    meta: Record  # rounds
    products: Floats  # (N + 1, N + 1): Σ x·xᵀ, from the diagonal on
    scratch: Row


def new_backlog(n: int, wanted: bool) -> Backlog:
    size = (n + 1) * wanted
    row = Row(floats(n + 1), floats(n + 1), floats(2 * n + 1), floats(n + 1))
    return Backlog(record(rounds=0), sparse_floats(size, size), row)


@entry
def add_hold(backlog: Backlog, laws: Laws, arms: Ints, held: Held) -> None:
    rounds, totals, sums = held.meta[0].rounds, held.rewards.totals, backlog.products
    n = sums.shape[0] - 1
    for j in range(arms.size):
        for k in range(j + 1):
            sums[arms[k], arms[j]] += laws.products[j, k] + totals[j] * totals[k] / rounds
        sums[arms[j], n] += totals[j]
    sums[n, n] += rounds
    backlog.meta[0].rounds += rounds


@kernel
def _shocks(truth: Truth) -> int:
    meta, n = truth.noise.meta[0], truth.values.size
    return int(n * (meta.noise > 0) + (meta.shared_noise > 0) + n * (meta.measurement_noise > 0))


@rare
def _add_noise(truth: Truth, backlog: Backlog, stream: Words, first: int, degrees: int) -> None:
    """To the row's y. With `degrees`, as row `first` of Bartlett's factor."""
    meta, (_, y, shocks, inputs), n = truth.noise.meta[0], backlog.scratch, truth.values.size
    size = _shocks(truth)
    clear(shocks, 0, size)
    add_normals(stream, 1.0, shocks[first:size])
    if degrees:
        shocks[first] = math.sqrt(chi_square(stream, float(degrees)))
    shared = meta.shared_noise * shocks[n if meta.noise else 0]
    for arm in range(n):
        inputs[arm] = meta.noise * shocks[arm] + shared if meta.noise else shared
    combine(y, 1.0, inputs, truth.response, n, 0, n)
    if meta.measurement_noise:
        add_scaled(y, meta.measurement_noise, shocks[size - n :], 0, n)


@entry
def factor(truth: Truth, backlog: Backlog) -> int:
    """Replace the sums by R. Returns how many times `next_row` must then be called."""
    size, meta = backlog.products.shape[0], backlog.meta[0]
    rank = decompose(backlog.products, backlog.products, size, 1e-12, backlog.scratch.inputs)
    meta.rounds = max(meta.rounds - rank, 0)
    return int(size + min(meta.rounds, _shocks(truth)))


@entry
def next_row(truth: Truth, backlog: Backlog, stream: Words, k: int) -> bool:
    """Move row k into `scratch`. Returns False if it holds nothing."""
    z, y, n = backlog.scratch.z, backlog.scratch.y, truth.values.size
    clear(y, 0, n + 1)
    if k > n:
        clear(z, 0, n + 1)
        _add_noise(truth, backlog, stream, k - n - 1, backlog.meta[0].rounds - (k - n - 1))
        return True
    if not backlog.products[k, k]:
        return False
    set_scaled(z, 1.0, backlog.products[k], 0, n + 1)
    clear(backlog.products[k], 0, n + 1)
    set_scaled(y, z[n], truth.resting, 0, n)
    for arm in range(k, n):
        if z[arm]:
            add_scaled(y, z[arm], truth.response[arm], 0, n)
    y[n] = z[n]
    if _shocks(truth):
        _add_noise(truth, backlog, stream, 0, 0)
    return True
