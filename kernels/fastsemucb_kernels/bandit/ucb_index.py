"""The UCB index of each arm: lines 7 and 8 of Algorithm 1."""

import math

import numpy as np

from ..runtime.arrays import TINY, Floats, Ints
from ..runtime.jit import inline
from ..runtime.simd import LANES, fma, load, mul, splat, store
from .steps import Core, choose_top
from .tally import Tally


@inline
def ucb_index(tally: Tally, weights: Floats, radius: float, out: Floats) -> None:
    """out = weights·(mean + radius/√count), infinite for an arm never seen."""
    radii, n, i = splat(max(radius, TINY)), out.size, 0
    while i < n:
        bound = fma(radii, load(tally.inverse_roots, i, n), load(tally.means, i, n))
        store(out, i, n, mul(load(weights, i, n), bound))
        i += LANES


@inline
def ucb_index_of(
    tally: Tally, weights: Floats, arms: Ints, radii: tuple[float, float], out: Floats
) -> None:
    """Write the highest `ucb_index` of each of these arms, for a radius between the two."""
    for k in range(arms.size):
        arm = np.uint64(arms[k])
        radius = max(radii[1] if weights[arm] > 0.0 else radii[0], TINY)
        out[k] = weights[arm] * (tally.means[arm] + radius * tally.inverse_roots[arm])


@inline
def radius_at(core: Core, scale: float, rounds: int) -> float:
    """Return √((s + 1) ln(t − 1)), after so many rounds, in the rewards' unit."""
    return core.unit * scale * math.sqrt((core.choice.size + 1) * math.log(max(rounds, 1)))


@inline
def choose_optimistically(core: Core, tally: Tally, influence: Floats, scale: float) -> int:
    """Lines 7 and 8: the top s of influence·(mean + √((s + 1) ln(t − 1) / count))."""
    ucb_index(tally, influence, radius_at(core, scale, core.rounds), core.ranking.scores)
    return choose_top(core)
