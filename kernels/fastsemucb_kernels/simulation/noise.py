"""The simulated y = (I − A)⁻¹(z + c + ε + g) + η, where it has more than the rewards in it."""

from ..graph.sparse import Graph, inflow
from ..runtime.arrays import Floats, Ints, Words
from ..runtime.draws import add_normals, normal
from ..runtime.fields import N, scratch, setting
from ..runtime.jit import inline, kernel, rare
from ..runtime.state import State
from ..runtime.vectors import add_scaled, clear, combine, mix_rows
from ..statistics.factor import BLOCK


class Noise(State):
    """What no play affects can be spread for many rounds at once. That is only a cache."""

    acyclic: bool = setting()
    steady: bool = setting()  # whether nothing else draws from the stream, as a leap does
    noise: float = setting()
    shared_noise: float = setting()
    measurement_noise: float = setting()
    slot: int = scratch(start=BLOCK)
    levels: Floats = scratch(N)  # what enters each equation when nothing is played
    streams: Words = scratch(BLOCK + 1, 4)  # before each round drawn ahead, and after the last
    ahead: Floats = scratch(BLOCK * acyclic * steady, N)  # their y without the rewards
    columns: Floats = scratch(N + 1, BLOCK)
    inputs: Floats = scratch(N)


@kernel
def _draw_inputs(noise: Noise, stream: Words) -> None:
    shock = noise.shared_noise * normal(stream) if noise.shared_noise else 0.0
    for arm in range(noise.inputs.size):
        noise.inputs[arm] = noise.levels[arm] + shock
    if noise.noise:
        add_normals(stream, noise.noise, noise.inputs)


@inline
def _measure(noise: Noise, stream: Words, y: Floats) -> None:
    if noise.measurement_noise:
        add_normals(stream, noise.measurement_noise, y)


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
    noise.slot = 0


@kernel
def add_response(noise: Noise, graph: Graph, response: Floats, inputs: Floats, y: Floats) -> None:
    """y += (I − A)⁻¹·inputs, in O(edges) without cycles. Overwrites `inputs`."""
    n = graph.order.size
    if not noise.acyclic:
        combine(y, 1.0, inputs, response, n, 0, n)
        return
    for arm in graph.order:
        inputs[arm] += inflow(graph, arm, inputs)
    add_scaled(y, 1.0, inputs, 0, n)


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
    inputs, n = noise.inputs, y.size
    if noise.ahead.size:
        is_stale = noise.slot == BLOCK
        for k in range(4):
            is_stale |= noise.streams[noise.slot, k] != stream[k]
        if is_stale:
            _draw_ahead(noise, graph, stream)
        mix_rows(y, response, arms, rewards)
        add_scaled(y, 1.0, noise.ahead[noise.slot], 0, n)
        noise.slot += 1
        _copy(noise.streams[noise.slot], stream)
        return
    _draw_inputs(noise, stream)
    for k in range(arms.size):
        inputs[arms[k]] += rewards[k]
    clear(y, 0, n)
    add_response(noise, graph, response, inputs, y)
    _measure(noise, stream, y)
