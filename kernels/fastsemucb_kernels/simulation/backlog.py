"""The y of held rounds, which no policy needs until it solves.

The world sums x·xᵀ over those rounds, with x = [z, 1, ξ], and factors the sum as RᵀR, of rank r.
Here ξ is the noise of Σy, which the policy has seen already. Only the rest is still to be drawn.
Rotating the rounds leaves normal noise as it is. So these rows have the same sums of products, in
law, as the rounds had:

- each of the r rows of R, with its exact y and one fresh draw of the noise;
- rows with x = 0, whose standardised noise is Bartlett's factor of a Wishart matrix, with a degree
  of freedom for each of the other rounds.
"""

import math

from ..bandit.stretch import Held
from ..runtime.arrays import Floats, Ints, Words
from ..runtime.draws import add_normals, chi_square
from ..runtime.fields import (
    ARM,
    N,
    S,
    array,
    counter,
    scalar,
    scratch,
    setting,
)
from ..runtime.jit import entry, inline, kernel, rare
from ..runtime.state import State
from ..runtime.vectors import add_scaled, clear, set_scaled, sum_of
from ..statistics.cholesky import decompose
from ..statistics.span import covered
from .held_payoff import PayoffLaw
from .noise import add_response
from .world import Truth


class Backlog(State):
    wanted: bool = setting()  # by a policy that learns a graph
    #: Among many arms, z has only this many slots, for those that have been held. Else it is 0.
    window: int = setting()
    rounds: int = counter(known="held_rounds")
    seated: int = scalar(within=(0, window), known="held_seated", optional=True)
    owners: Ints = array(window, within=ARM, known="held_arms")
    #: Σ x·xᵀ, from the diagonal on.
    products: Floats = array(*[(N.map(covered, window) + 2) * wanted] * 2, known="held_products")
    slots: Ints = scratch(S)  # of the arms of a hold
    z: Floats = scratch(N + 2)  # a row's x
    y: Floats = scratch(N + 1)  # with the constant last
    shocks: Floats = scratch(2 * N + 1)  # standardised ε, g and η, as far as the world has them
    inputs: Floats = scratch(N.map(max, window) + 2)


@inline
def has_room(backlog: Backlog, held: Held) -> bool:
    return not backlog.window or backlog.seated + held.rewards.totals.size <= backlog.window


@inline
def _slot(backlog: Backlog, arm: int) -> int:
    if not backlog.window:
        return arm
    slot = 0
    while slot < backlog.seated and backlog.owners[slot] != arm:
        slot += 1
    backlog.owners[slot], backlog.seated = arm, max(backlog.seated, slot + 1)
    return slot


@entry
def add_hold(backlog: Backlog, law: PayoffLaw, arms: Ints, held: Held) -> None:
    rows, sums, slots, n = held.rows, backlog.products, backlog.slots, len(backlog.products) - 2
    for j in range(arms.size):
        slots[j] = _slot(backlog, arms[j])
    for r in range(arms.size + 2):
        row, noise = rows[r], law.noises[r]
        for j in range(max(r - 1, 0), arms.size):
            for k in range(j, arms.size):
                sums[min(slots[j], slots[k]), max(slots[j], slots[k])] += row[j + 1] * row[k + 1]
            sums[slots[j], n] += row[j + 1] * row[0]
            sums[slots[j], n + 1] += row[j + 1] * noise
        sums[n, n + 1] += row[0] * noise
        sums[n + 1, n + 1] += noise * noise
    sums[n, n] += held.rounds
    backlog.rounds += held.rounds


@kernel
def _shocks(truth: Truth) -> int:
    n = truth.values.size
    return int(
        n * (truth.noise.noise > 0)
        + (truth.noise.shared_noise > 0)
        + n * (truth.noise.measurement_noise > 0)
    )


@rare
def _draw_noise(
    truth: Truth, law: PayoffLaw, backlog: Backlog, stream: Words, first: int, degrees: int
) -> None:
    """Into the row's y, given its ξ. With `degrees`, as row `first` of Bartlett's factor."""
    z, y, shocks, inputs, n = (
        backlog.z,
        backlog.y,
        backlog.shocks,
        backlog.inputs,
        truth.values.size,
    )
    size = _shocks(truth)
    clear(shocks, 0, size)
    add_normals(stream, 1.0, shocks[first:size])
    if degrees:
        shocks[first] = math.sqrt(chi_square(stream, float(degrees)))
    shared = truth.noise.shared_noise * shocks[n if truth.noise.noise else 0]
    for arm in range(n):
        inputs[arm] = truth.noise.noise * shocks[arm] + shared if truth.noise.noise else shared
    add_response(truth.network, inputs, y)
    if truth.noise.measurement_noise:
        add_scaled(y, truth.noise.measurement_noise, shocks[size - n :], 0, n)
    add_scaled(y, z[n + 1] - sum_of(y), law.shares, 0, n)


@entry
def factor(truth: Truth, backlog: Backlog) -> int:
    """Replace the sums by R. Returns how many times `next_row` must then be called."""
    size = backlog.products.shape[0]
    rank = decompose(backlog.products, backlog.products, size, 1e-12, backlog.inputs)
    backlog.rounds = max(backlog.rounds - rank, 0)
    return int(size + min(backlog.rounds, _shocks(truth)))


@entry
def next_row(truth: Truth, law: PayoffLaw, backlog: Backlog, stream: Words, k: int) -> bool:
    """Move row k into `z` and `y`. Returns False if it holds nothing."""
    z, y, n, size = backlog.z, backlog.y, truth.values.size, len(backlog.products)
    if k < size and not backlog.products[k, k]:
        return False
    clear(y, 0, n + 1)
    clear(z, 0, n + 2)
    if k >= size:
        _draw_noise(truth, law, backlog, stream, k - size, backlog.rounds - (k - size))
        return True
    row = backlog.products[k]
    for slot in range(backlog.seated if backlog.window else n):
        z[backlog.owners[slot] if backlog.window else slot] = row[slot]
    z[n], z[n + 1] = row[size - 2], row[size - 1]
    clear(row, 0, size)
    if _shocks(truth):
        _draw_noise(truth, law, backlog, stream, 0, 0)
    add_scaled(y, z[n], truth.resting, 0, n)
    if truth.network.dense:
        for arm in range(n):
            if z[arm]:
                add_scaled(y, z[arm], truth.network.response[arm], 0, n)
    else:
        set_scaled(backlog.inputs, 1.0, z, 0, n)
        add_response(truth.network, backlog.inputs, y)
    y[n] = z[n]
    return True
