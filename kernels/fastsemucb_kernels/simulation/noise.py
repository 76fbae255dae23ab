"""The simulated y = (I − A)⁻¹(z + c + ε + g) + η, where it has more than the rewards in it."""

from typing import NamedTuple

import numpy as np

from ..graph.sparse import Graph
from ..runtime.arrays import Floats, Ints, Record, Words, floats, record
from ..runtime.draws import add_normals, normal
from ..runtime.jit import inline, kernel, rare
from ..runtime.reference import by_reference
from ..runtime.vectors import add_scaled, clear, combine, mix_rows
from ..statistics.factor import BLOCK


@by_reference
class Noise(NamedTuple):
    """What no play affects can be spread for many rounds at once. That is only a cache."""

    meta: Record
    levels: Floats  # (N,): what enters each equation when nothing is played
    streams: Words  # the stream before each round drawn ahead, and after the last
    ahead: Floats  # (BLOCK, N): their y without the rewards; empty if the graph has cycles
    columns: Floats  # (N + 1, BLOCK)
    inputs: Floats


def new_noise(levels: Floats, acyclic: bool, **deviations: float) -> Noise:
    """`deviations` are noise, shared_noise and measurement_noise."""
    n = levels.size
    meta, streams = (
        record(slot=BLOCK, **deviations),
        np.zeros((BLOCK + 1, 4), np.uint64),
    )
    ahead = floats(BLOCK * acyclic, n)
    return Noise(meta, levels, streams, ahead, floats(n + 1, BLOCK), floats(n))


@kernel
def _draw_inputs(noise: Noise, stream: Words) -> None:
    meta = noise.meta[0]
    shock = meta.shared_noise * normal(stream) if meta.shared_noise else 0.0
    for arm in range(noise.inputs.size):
        noise.inputs[arm] = noise.levels[arm] + shock
    if meta.noise:
        add_normals(stream, meta.noise, noise.inputs)


@inline
def _measure(noise: Noise, stream: Words, y: Floats) -> None:
    if noise.meta[0].measurement_noise:
        add_normals(stream, noise.meta[0].measurement_noise, y)


@inline
def _copy(source: Words, target: Words) -> None:
    for k in range(4):
        target[k] = source[k]


@kernel
def _draw_ahead(noise: Noise, graph: Graph, stream: Words) -> None:
    columns, n = noise.columns, noise.inputs.size
    for t in range(BLOCK):
        _copy(stream, noise.streams[t])
        _draw_inputs(noise, stream)
        for arm in range(n):
            columns[arm, t] = noise.inputs[arm]
        clear(noise.ahead[t], 0, n)
        _measure(noise, stream, noise.ahead[t])
    _copy(stream, noise.streams[BLOCK])
    for arm in graph.order:
        mix_rows(columns[n], columns, graph.parents[arm, : graph.sizes[arm]], graph.weights[arm])
        add_scaled(columns[arm], 1.0, columns[n], 0, BLOCK)
    for t in range(BLOCK):
        for arm in range(n):
            noise.ahead[t, arm] += columns[arm, t]
    noise.meta[0].slot = 0


@rare
def spread(
    noise: Noise,
    graph: Graph,
    response: Floats,
    stream: Words,
    arms: Ints,
    rewards: Floats,
    y: Floats,
) -> None:
    """Fill y. Either way, the stream moves on by exactly this round's draws."""
    meta, inputs, n = noise.meta[0], noise.inputs, y.size
    if noise.ahead.size:
        is_stale = meta.slot == BLOCK
        for k in range(4):
            is_stale |= noise.streams[meta.slot, k] != stream[k]
        if is_stale:
            _draw_ahead(noise, graph, stream)
        mix_rows(y, response, arms, rewards)
        add_scaled(y, 1.0, noise.ahead[meta.slot], 0, n)
        meta.slot += 1
        _copy(noise.streams[meta.slot], stream)
        return
    _draw_inputs(noise, stream)
    for k in range(arms.size):
        inputs[arms[k]] += rewards[k]
    clear(y, 0, n)
    combine(y, 1.0, inputs, response, n, 0, n)
    _measure(noise, stream, y)
