"""The truth behind a simulated run: graphs, reward laws and change points."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastsemucb_kernels.runtime.arrays import Floats, Ints

from .. import _earlier
from .._model import graphs
from .._model.edges import Edges
from .._settings.config import Config
from .._settings.own_world import OwnWorld
from ..errors import InputError
from . import peaks
from .drawing import draw_graph, weighted
from .rewards import location_for, locations_for, truncated_mean
from .room import check_room


@dataclass(frozen=True, eq=False)
class Segment:
    """The world from round `start`, counted from 1, until the next change."""

    start: int
    #: None if a user's world does not tell its graph.
    edges: Edges | None
    means: Floats
    #: What the sampler takes: a normal's location before truncation, or a probability.
    locations: Floats

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(_earlier.with_edges(fields, "adjacency", "edges"))

    @functools.cached_property
    def adjacency(self) -> Floats:
        """The dense graph, which is all NaN if it is not known."""
        return self.edges.dense() if self.edges else np.full((self.means.size,) * 2, np.nan)


@dataclass(frozen=True, eq=False)
class Instance:
    segments: tuple[Segment, ...]
    #: The arms, causes first. Every acyclic graph among the segments follows it.
    order: Ints
    #: What enters each equation when nothing is played, or None for zeros.
    levels: Floats | None = None
    #: What a user's own world states of itself, by the name of a policy's argument.
    stated: Mapping[str, Any] | None = None

    def largest_y(self, s: int) -> float:
        """The least bound on y without noise: the s largest total effects on any one arm."""
        known = {part.edges for part in self.segments if part.edges}
        return max(0.0, *(peaks.largest_y(x, self.order, self.levels, s) for x in known))

    def best_payoff(self, number: int, s: int, influence: Floats | None = None) -> float:
        """The expected payoff of the best set in one round of this segment."""
        segment = self.segments[number]
        assert segment.edges
        influence = graphs.influence(segment.edges, self.order) if influence is None else influence
        values = influence * segment.means
        level = 0.0 if self.levels is None else (influence * self.levels).sum()
        return float(values[graphs.best_set(values, s)].sum() + level)

    def relative_regret(self, regret: float, t: int, payoffs: Iterable[float]) -> float | None:
        """Divide by the best sets' payoff over t rounds, given that of a round in each segment."""
        starts = [x.start for x in self.segments if x.start <= t]
        lengths = np.diff([*starts, t + 1]).tolist()
        total = sum(rounds * payoff for rounds, payoff in zip(lengths, payoffs, strict=False))
        return float(regret / total) if total > 0 else None


def _with_gap(config: Config, segment: Segment, order: Ints) -> Segment:
    """A gap that is too wide lowers the s-th arm. One that is too narrow scales the rest down."""
    assert segment.edges
    influence, gap, means = graphs.influence(segment.edges, order), config.gap, segment.means.copy()
    values = influence * means
    best, rest = np.split(np.argsort(-values, kind="stable"), [config.s])
    last, following = values[best[-1]], values[rest[0]]
    if last >= following + gap:
        means[best[-1]] = (following + gap) / influence[best[-1]]
    elif following > 0:
        bar = max(last, 1.1 * gap)
        means[best] = np.where(values[best] < bar, bar / influence[best], means[best])
        means[rest] *= (bar - gap) / following
    if not (following > 0 and means.max() < 1):
        raise InputError(
            f"No means in [0, 1] give seed {config.seed} a gap of {gap:g}. Lower --gap or --s."
        )
    locations = means
    if config.rewards == "normal":
        moved, locations = means != segment.means, segment.locations.copy()
        locations[moved] = locations_for(means[moved], config.sigma)
    return Segment(segment.start, segment.edges, means, locations)


def _draw_rewards(config: Config, order: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
    locations = np.empty(config.N)
    locations[order[::-1]] = rng.uniform(0.1, 0.9, config.N)
    if config.rewards == "bernoulli":
        return locations, locations
    sigma = config.sigma
    return np.array([truncated_mean(x, sigma) for x in locations.tolist()]), locations


def _check_influence(config: Config, edges: Edges, order: Ints, given: bool) -> None:
    largest = np.abs(graphs.influence(edges, order)).max()
    if not largest <= graphs.LARGEST_INFLUENCE:
        flags = ["--normalize"] * (not config.normalize)
        flags += ["--draw-weights"] * (given and not config.draw_weights)
        lower = " and ".join(flags) or "a lower --min-weight and --max-weight"
        raise InputError(
            f"The graph's largest influence, {largest:.2g}, is above 1e12, where float64 can no "
            f"longer recover it. Make its weights smaller with {lower}"
            + ("." if given else ", or draw fewer edges with --degree, such as --degree 3.")
        )


def _of_own_world(config: Config) -> Instance:
    """Build the instance of a user's world, with NaN for what the world does not tell."""
    n, world = config.N, OwnWorld(config.world, config.N, config.s, config.seed)
    segment = Segment(1, world.edges, np.full(n, np.nan), np.full(n, np.nan))
    stated = {"y_max": world.y_max, "reward_range": world.reward_range}
    order = graphs.any_order(world.edges or Edges.listed(n, [], [], []))
    return Instance((segment,), order, None, stated)


def draw_instance(config: Config) -> Instance:
    check_room(config)
    n = config.N
    if config.world:
        return _of_own_world(config)
    seed = config.seed if config.instance_seed is None else config.instance_seed
    graph_rng, reward_rng, order_rng, level_rng = (
        np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, k))) for k in range(4)
    )
    if config.graph is not None:
        edges, order = config.graph, graphs.any_order(config.graph)
        if config.draw_weights:
            cycles = not graphs.follows(edges, order)
            edges = weighted(config, edges.effects, edges.causes, cycles, graph_rng)
        elif config.normalize:
            edges = edges.normalized()
        graphs.check_stable(edges, config.names)
    else:
        order = order_rng.permutation(n) if config.shuffle else np.arange(n)[::-1].copy()
        edges = draw_graph(config, order, graph_rng)
    _check_influence(config, edges, order, config.graph is not None)
    if config.means is None:
        means, locations = _draw_rewards(config, order, reward_rng)
    elif config.rewards == "bernoulli":
        means = locations = config.means
    else:
        means, locations = config.means, locations_for(config.means, config.sigma, location_for)
    segments = [Segment(1, edges, means, locations)]
    for start in config.changes:
        if config.change != "means":
            edges = draw_graph(config, order, graph_rng)
            _check_influence(config, edges, order, False)
        if config.change != "graph":
            means, locations = _draw_rewards(config, order, reward_rng)
        segments.append(Segment(start, edges, means, locations))
    if config.gap is not None:
        segments = [_with_gap(config, segment, order) for segment in segments]
    levels = level_rng.uniform(0.0, config.baseline, n) if config.baseline else None
    return Instance(tuple(segments), order, levels)
