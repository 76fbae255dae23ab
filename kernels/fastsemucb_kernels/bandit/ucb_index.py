"""The UCB index of each arm: line 7 of Algorithm 1."""

from ..runtime.arrays import TINY, Floats
from ..runtime.jit import inline
from ..runtime.simd import LANES, fma, load, mul, splat, store
from .tally import Tally


@inline
def ucb_index(tally: Tally, weights: Floats, radius: float, out: Floats) -> None:
    """out = weights·(mean + radius/√count), infinite for an arm never seen."""
    radii, n, i = splat(max(radius, TINY)), out.size, 0
    while i < n:
        bound = fma(radii, load(tally.spread, i, n), load(tally.means, i, n))
        store(out, i, n, mul(load(weights, i, n), bound))
        i += LANES
