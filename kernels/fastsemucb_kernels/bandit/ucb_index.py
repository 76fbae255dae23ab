"""The UCB index of each arm: lines 7 and 8 of Algorithm 1."""

import math

from ..runtime.arrays import TINY, Floats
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
def choose_optimistically(core: Core, tally: Tally, influence: Floats, scale: float) -> int:
    """Lines 7 and 8: the top s of influence·(mean + √((s + 1) ln(t − 1) / count))."""
    radius = math.sqrt((core.choice.size + 1) * math.log(max(core.rounds, 1)))
    ucb_index(tally, influence, core.unit * scale * radius, core.ranking.scores)
    return choose_top(core)
