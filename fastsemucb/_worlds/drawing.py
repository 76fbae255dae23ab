"""Drawing a random graph."""

import numpy as np

from fastsemucb_kernels.graph.sizes import SCANNED_UP_TO
from fastsemucb_kernels.runtime.arrays import Ints

from .. import _memory
from .._model import graphs
from .._model.edges import Edges
from .._settings.config import Config

#: A drawn graph with cycles is scaled down to this spectral radius.
DRAWN_RADIUS = 0.7
#: So many draws stay in a core's cache.
_BLOCK = 2**15


def weighted(
    config: Config, effects: Ints, causes: Ints, cycles: bool, rng: np.random.Generator
) -> Edges:
    weights = rng.uniform(config.min_weight, config.max_weight, effects.size)
    edges = Edges.listed(config.N, effects, causes, weights)
    edges = edges.normalized() if config.normalize else edges
    if cycles and (radius := graphs.spectral_radius(edges)) > DRAWN_RADIUS:
        return edges.scaled(DRAWN_RADIUS / radius)
    return edges


def _pairs(firsts: Ints, chance: float, rng: np.random.Generator) -> Ints:
    """Choose each pair (i, j) with j ≥ firsts[i] by this chance. Returns i·N + j, ascending."""
    n, ends = firsts.size, (firsts.size - firsts).cumsum()
    _memory.require(100 * chance * ends[-1], "The drawn graph", "Draw fewer edges with --degree.")
    if n > SCANNED_UP_TO:
        count = rng.binomial(ends[-1], chance)
        chosen = np.sort(rng.choice(ends[-1], count, replace=False, shuffle=False))
        rows = np.searchsorted(ends, chosen, "right")
        return np.asarray((rows + 1) * n + chosen - ends[rows])
    found = []
    for start in range(0, n * n, _BLOCK):
        keys = start + np.flatnonzero(rng.random(min(_BLOCK, n * n - start)) < chance)
        found.append(keys[keys % n >= firsts[keys // n]])
    return np.concatenate(found)


def _layered(config: Config, rng: np.random.Generator) -> Ints:
    """Edges run only from one of depth + 1 equal layers to a later one, and one path meets all."""
    n, count = config.N, config.depth + 1
    layer = np.arange(n) * count // n
    bounds = np.searchsorted(layer, np.arange(count + 1))
    firsts = bounds[layer + 1]
    # Fewer pairs take the same number of edges, as far as they can.
    chance = config.edge_probability * n * (n - 1) / 2 / max((n - firsts).sum(), 1)
    keys = _pairs(firsts, min(chance, 1.0), rng)
    path = rng.integers(bounds[:-1], bounds[1:])
    keys = np.sort(np.append(keys, path[:-1] * n + path[1:]))
    return keys[np.diff(keys, prepend=-1) > 0]


def draw_graph(config: Config, order: Ints, rng: np.random.Generator) -> Edges:
    n, arm = config.N, order[::-1]
    if config.depth is not None:
        keys = _layered(config, rng)
    else:
        firsts = np.zeros(n, np.int64) if config.cycles else np.arange(1, n + 1)
        keys = _pairs(firsts, config.edge_probability, rng)
    effects, causes = np.divmod(keys[keys % (n + 1) != 0], n)
    return weighted(config, arm[effects], arm[causes], config.cycles, rng)
