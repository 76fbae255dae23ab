"""The truth behind a simulated run: graphs, reward laws and change points."""

import math
from dataclasses import dataclass

import numpy as np

from fastsemucb_kernels.runtime.arrays import Floats, Ints, record
from fastsemucb_kernels.world import REWARD_SIGMA, Truth

from .. import _memory
from .._model import graphs, solving
from ..errors import InputError
from .config import Config


@dataclass(frozen=True, eq=False)
class Segment:
    """The world from round `start`, counted from 1, until the next change."""

    start: int
    adjacency: Floats
    means: Floats
    #: What the sampler takes: a normal's location before truncation, or a probability.
    locations: Floats


@dataclass(frozen=True, eq=False)
class Instance:
    segments: tuple[Segment, ...]
    #: The arms, causes first. Every segment's graph follows it.
    order: Ints

    def truth(self, segment: Segment, config: Config) -> Truth:
        graph = graphs.with_influence(segment.adjacency, self.order)
        values = graph.influence * segment.means
        return Truth(
            record(bernoulli=config.rewards == "bernoulli", noise=config.noise),
            graph,
            np.ascontiguousarray(graphs.total_effects(graph).T),
            segment.locations,
            values,
            graphs.best_set(values, config.s),
        )

    def largest_y(self, s: int) -> float:
        """The least bound on y without noise: the s largest total effects on any one arm."""
        parts = (graphs.with_influence(part.adjacency, self.order) for part in self.segments)
        return max(float(np.sort(graphs.total_effects(g))[:, -s:].sum(axis=1).max()) for g in parts)


def truncated_mean(location: float) -> float:
    """The mean of a normal at this location, conditioned on [0, 1]."""
    if location > 0.5:
        return 1.0 - truncated_mean(1.0 - location)
    a, b = -location / REWARD_SIGMA, (1.0 - location) / REWARD_SIGMA
    if a > 25.0:
        # Far out the terms below underflow. This continued fraction is the tail's mean excess.
        fraction = a
        for k in range(12, 1, -1):
            fraction = a + k / fraction
        return REWARD_SIGMA / fraction
    mass = math.erfc(a / math.sqrt(2)) - math.erfc(b / math.sqrt(2))
    heights = math.exp(-a * a / 2) - math.exp(-b * b / 2)
    return location + REWARD_SIGMA * math.sqrt(2 / math.pi) * heights / mass


def location_for(mean: float) -> float:
    """The inverse of `truncated_mean`. A mean of 0 or 1 takes an infinite location."""
    from scipy.optimize import brentq

    if mean > 0.5:
        return 1.0 - location_for(1.0 - mean)
    if mean < 1e-12:
        return -(REWARD_SIGMA**2) / mean if mean else -math.inf
    low = -2 * REWARD_SIGMA**2 / mean
    return float(brentq(lambda x: truncated_mean(x) - mean, low, 0.6, xtol=1e-15))


def _draw_graph(config: Config, order: Ints, rng: np.random.Generator) -> Floats:
    n = config.N
    edges = np.triu(rng.random((n, n)) < config.edge_probability, 1)
    effects, causes = np.nonzero(edges)
    adjacency, arm = np.zeros((n, n)), order[::-1]
    adjacency[arm[effects], arm[causes]] = rng.uniform(0.4, 0.7, effects.size)
    return adjacency


def _draw_rewards(config: Config, order: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
    locations = np.empty(config.N)
    locations[order[::-1]] = rng.uniform(0.1, 0.9, config.N)
    if config.rewards == "bernoulli":
        return locations, locations
    return np.array([truncated_mean(x) for x in locations.tolist()]), locations


def _check_influence(adjacency: Floats, order: Ints, given: bool) -> None:
    largest = graphs.with_influence(adjacency, order).influence.max()
    if not largest <= graphs.LARGEST_INFLUENCE:
        remedy = (
            "Use smaller weights or fewer edges, or draw a graph" if given else "Draw fewer edges"
        )
        raise InputError(
            f"The graph's largest influence, {largest:.2g}, is above 1e12, where float64 can no "
            f"longer recover it. {remedy} with --degree, such as --degree 3."
        )


def run_bytes(config: Config) -> int:
    n, count = int(config.N), len(config.changes) + 1
    return (60 + 16 * count) * n * n + solving.learner_bytes(n, config.structure)


def draw_instance(config: Config) -> Instance:
    n, what = config.N, f"A run with N = {config.N} and {len(config.changes)} changes"
    _memory.require(run_bytes(config), what, "Lower --N, or --changes.")
    graph_rng, reward_rng, order_rng = (
        np.random.default_rng(np.random.SeedSequence(config.seed, spawn_key=(0, k)))
        for k in range(3)
    )
    if config.graph is not None:
        adjacency, order = config.graph, graphs.causal_order(config.graph, config.names)
    else:
        order = order_rng.permutation(n) if config.shuffle else np.arange(n)[::-1].copy()
        adjacency = _draw_graph(config, order, graph_rng)
    _check_influence(adjacency, order, config.graph is not None)
    if config.means is None:
        means, locations = _draw_rewards(config, order, reward_rng)
    elif config.rewards == "bernoulli":
        means = locations = config.means
    else:
        means, locations = config.means, np.array([location_for(x) for x in config.means.tolist()])
    segments = [Segment(1, adjacency, means, locations)]
    for start in config.changes:
        if config.change != "means":
            adjacency = _draw_graph(config, order, graph_rng)
            _check_influence(adjacency, order, False)
        if config.change != "graph":
            means, locations = _draw_rewards(config, order, reward_rng)
        segments.append(Segment(start, adjacency, means, locations))
    return Instance(tuple(segments), order)
