"""Drawing a random graph of any family.

An edge is the key i·N + j, from cause j to effect i. Without cycles, j is the later arm.
NetworkX would take most of a minute over a million arms, so whole arrays are drawn here.
"""

import numpy as np

from fastsemucb_kernels.graph.sizes import SCANNED_UP_TO
from fastsemucb_kernels.runtime.arrays import Ints

from .. import _memory
from .._model import graphs
from .._model.edges import Edges
from .._names import FAMILIES
from .._settings.config import Config

#: A drawn graph with cycles is scaled down to this spectral radius.
DRAWN_RADIUS = 0.7
#: So many draws stay in a core's cache.
_BLOCK = 2**15
#: The share of a small world's edges that are moved, and a layered graph's longest path.
_REWIRED, _DEPTH = 0.1, 4


def weighted(
    config: Config, effects: Ints, causes: Ints, cycles: bool, rng: np.random.Generator
) -> Edges:
    weights = rng.uniform(config.min_weight, config.max_weight, effects.size)
    edges = Edges.listed(config.N, effects, causes, weights)
    edges = edges.normalized() if config.normalize else edges
    if cycles and (radius := graphs.spectral_radius(edges)) > DRAWN_RADIUS:
        return edges.scaled(DRAWN_RADIUS / radius)
    return edges


def _pairs(firsts: Ints, stops: Ints, chance: float, rng: np.random.Generator) -> Ints:
    """Choose each pair (i, j) with firsts[i] ≤ j < stops[i] by this chance."""
    n, ends = firsts.size, (stops - firsts).cumsum()
    if n > SCANNED_UP_TO:
        count = rng.binomial(ends[-1], chance)
        chosen = np.sort(rng.choice(ends[-1], count, replace=False, shuffle=False))
        rows = np.searchsorted(ends, chosen, "right")
        return np.asarray(rows * n + stops[rows] + chosen - ends[rows])
    found = []
    for start in range(0, n * n, _BLOCK):
        keys = start + np.flatnonzero(rng.random(min(_BLOCK, n * n - start)) < chance)
        found.append(keys[(keys % n >= firsts[keys // n]) & (keys % n < stops[keys // n])])
    return np.concatenate(found)


def _random(config: Config, rng: np.random.Generator) -> Ints:
    if config.depth is not None:
        return _layered(config, rng)
    n = config.N
    firsts = np.zeros(n, np.int64) if config.cycles else np.arange(1, n + 1)
    return _pairs(firsts, np.full(n, n), config.edge_probability, rng)


def _layered(config: Config, rng: np.random.Generator) -> Ints:
    """Edges join depth + 1 equal layers, and one path meets all. Only random ones skip a layer."""
    n, count = config.N, (min(_DEPTH, config.N - 1) if config.depth is None else config.depth) + 1
    layer = np.arange(n) * count // n
    bounds = np.searchsorted(layer, np.arange(count + 2))
    firsts, stops = bounds[layer + 1], bounds[layer + 2]
    stops = stops if config.family == "layered" else np.full(n, n)
    # Fewer pairs take the same number of edges, as far as they can.
    chance = config.edge_probability * n * (n - 1) / 2 / max((stops - firsts).sum(), 1)
    keys = _pairs(firsts, stops, min(chance, 1.0), rng)
    path = rng.integers(bounds[:-2], bounds[1:-1])
    return np.append(keys, path[:-1] * n + path[1:])


def _degree(config: Config) -> float:
    return float(config.edge_probability * (config.N - 1) / 2)


def _links(config: Config, rng: np.random.Generator) -> Ints:
    """List each arm `degree` times, with any fraction settled by chance."""
    counts = (_degree(config) + rng.random(config.N)).astype(np.int64)
    return np.repeat(np.arange(config.N), counts)


def _scale_free(config: Config, rng: np.random.Generator) -> Ints:
    """Each arm affects earlier ones, chosen in proportion to the edges that they have by then.

    That is the same as taking either end of an earlier edge (Batagelj and Brandes, 2005).
    """
    causes = _links(config, rng)
    causes = causes[causes > 0]
    earlier = np.searchsorted(causes, causes)
    copied, takes_effect = np.divmod(rng.integers(2 * np.maximum(earlier, 1)), 2)
    effects = np.where(earlier == 0, 0, np.where(takes_effect, -1, causes[copied]))
    while (left := np.flatnonzero(effects < 0)).size:
        effects[left] = effects[copied[left]]
    return np.asarray(effects * config.N + causes)


def _small_world(config: Config, rng: np.random.Generator) -> Ints:
    """Each arm of a ring is joined to the next few, and some edges are then moved at random."""
    n, arms = config.N, _links(config, rng)
    others = (arms + 1 + np.arange(arms.size) - np.searchsorted(arms, arms)) % n
    others = np.where(rng.random(arms.size) < _REWIRED, rng.integers(n, size=arms.size), others)
    # In the ring's own order one path would run through all arms, and every y would be dense.
    arms, others = rng.permutation(n)[[arms, others]]
    return np.asarray(np.minimum(arms, others) * n + np.maximum(arms, others))


def _tree(config: Config, rng: np.random.Generator) -> Ints:
    """Each arm affects one earlier arm. The inner arms have about `degree` + 1 parents."""
    causes = np.arange(1, config.N if _degree(config) else 0)
    effects = rng.integers(np.ceil(causes / max(_degree(config), 1.0)).astype(np.int64))
    return np.asarray(effects * config.N + causes)


_FAMILIES = dict(zip(FAMILIES, (_random, _scale_free, _small_world, _layered, _tree), strict=True))


def draw_graph(config: Config, order: Ints, rng: np.random.Generator) -> Edges:
    n, arm = config.N, order[::-1]
    count = _degree(config) * n * (1 + config.cycles)
    _memory.require(100 * count, "The drawn graph", "Draw fewer edges with --degree.")
    keys = np.sort(_FAMILIES[config.family](config, rng))
    effects, causes = np.divmod(keys[(np.diff(keys, prepend=-1) > 0) & (keys % (n + 1) != 0)], n)
    return weighted(config, arm[effects], arm[causes], config.cycles, rng)
