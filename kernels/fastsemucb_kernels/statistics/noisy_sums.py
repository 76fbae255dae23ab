"""Noisy rounds as plain sums, which cost far less than a factor update.

YᵀY is beyond float64, but the products of u = (I − A₀)y − z are not, for any fair estimate A₀.
Their Cholesky factor, mapped back through (I − A₀)⁻¹, gives a few equivalent rounds. A block whose
u is large beside what the factor leaves of each y is refused, so a poor A₀ costs only time.

Arms go by their place in the block, and a block here holds [Y | Z].
"""

import numpy as np

from ..runtime.arrays import Floats, Ints
from ..runtime.fields import ARM, N, array, counter, is_order, scalar, scratch
from ..runtime.jit import kernel
from ..runtime.state import State
from ..runtime.vectors import add_scaled, clear, dot, mix_rows, set_scaled
from . import moments
from .cholesky import decompose
from .factor import BLOCK
from .products import add_products, tiled, transpose

#: The mean square of u may be this many times that of what the factor leaves of y.
SLACK = 1000.0


class Whitening(State):
    """Its N is 0 where it is not used."""

    ready: bool = scalar()
    blocks: int = counter()
    sequence: Ints = array(N, start=N.map(np.arange), within=is_order)  # places, causes first
    sizes: Ints = array(N, within=ARM)
    parents: Ints = array(N, N, within=ARM)
    weights: Floats = array(N, N)
    limits: Floats = array(N)  # on Σu² over a block; zero until there is an A₀
    square: Floats = array(N, N)  # Σ u uᵀ
    mixed: Floats = array(N, 2 * N)  # Σ z·[u | z]
    u: Floats = scratch(N + 1, BLOCK)  # the last row is spare
    rounds: Floats = scratch(BLOCK, N.map(tiled))  # uᵀ
    played: Ints = scratch(N)


@kernel
def _add_inflow(whitening: Whitening, i: int, sign: float, y: Floats, out: Floats) -> None:
    inflow, count = whitening.u[whitening.sizes.size], whitening.sizes[i]
    mix_rows(inflow, y, whitening.parents[i, :count], whitening.weights[i, :count])
    add_scaled(out, sign, inflow, 0, BLOCK)


@kernel
def take(whitening: Whitening, y: Floats, z: Floats) -> bool:
    """Add a block to the sums, unless it would spoil them."""
    u, played, n, count = whitening.u, whitening.played, whitening.sizes.size, 0
    for i in range(n):
        set_scaled(u[i], 1.0, y[i], 0, BLOCK)
        add_scaled(u[i], -1.0, z[i], 0, BLOCK)
        _add_inflow(whitening, i, -1.0, y, u[i])
        if not dot(u[i], u[i], 0, BLOCK) <= whitening.limits[i]:
            return False
    rounds = whitening.rounds
    transpose(u, 0, BLOCK, n, rounds)
    add_products(whitening.square, 1.0, rounds, rounds, BLOCK, 0, n, n, True)
    for i in range(n):
        if dot(z[i], z[i], 0, BLOCK) > 0.0:
            played[count] = i
            count += 1
    for i in played[:count]:
        for t in range(BLOCK):
            if z[i, t]:
                add_scaled(whitening.mixed[i], z[i, t], rounds[t], 0, n)
        for j in played[:count]:
            whitening.mixed[i, n + j] += dot(z[i], z[j], 0, BLOCK)
    whitening.blocks += 1
    return True


@kernel
def condense(whitening: Whitening, active: Ints, spare: Floats) -> int:
    """Turn the sums into rows: first `mixed[active[:rank]]`, then `square`. Returns that rank."""
    n = whitening.sizes.size
    rank = moments.eliminate(whitening.mixed, active, spare, 1e-13)
    for i in range(n):
        for k in range(rank):
            row = whitening.mixed[active[k]]
            add_scaled(whitening.square[i], -row[i], row, i, n)
    decompose(whitening.square, whitening.square, n, 1e-13, spare)
    whitening.blocks = 0
    return rank


@kernel
def give(whitening: Whitening, active: Ints, rank: int, first: int, y: Floats, z: Floats) -> None:
    """Move a block of the condensed rows into y and z, which hold zeros."""
    n = whitening.sizes.size
    for k in range(first, min(first + BLOCK, rank + n)):
        row = whitening.mixed[active[k]] if k < rank else whitening.square[k - rank]
        for i in range(n):
            z[i, k - first] = row[n + i] if k < rank else 0.0
            y[i, k - first] = row[i] + z[i, k - first]
        clear(row, 0, row.size)
    for p in range(n):
        _add_inflow(whitening, whitening.sequence[p], 1.0, y, y[whitening.sequence[p]])
