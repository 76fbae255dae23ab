"""The simulated y = (I − A)⁻¹(z + c + ε + g) + η, where it has more than the rewards in it."""

from ..graph.sparse import Graph, inflow
from ..runtime.arrays import Floats, Ints, Words
from ..runtime.draws import add_normals, normal
from ..runtime.fields import N, scratch, setting
from ..runtime.jit import kernel, rare
from ..runtime.state import State
from ..runtime.vectors import add_scaled, clear, combine


class Noise(State):
    """This is what enters the equations and the measurements beside the rewards."""

    acyclic: bool = setting()
    noise: float = setting()
    shared_noise: float = setting()
    measurement_noise: float = setting()
    levels: Floats = scratch(N)  # what enters each equation when nothing is played
    inputs: Floats = scratch(N)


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
def propagate(
    noise: Noise,
    graph: Graph,
    response: Floats,
    stream: Words,
    arms: Ints,
    rewards: Floats,
    y: Floats,
) -> None:
    """Fill y with this round's rewards, levels and noise, as they pass through the graph."""
    inputs, n = noise.inputs, y.size
    shock = noise.shared_noise * normal(stream) if noise.shared_noise else 0.0
    for arm in range(n):
        inputs[arm] = noise.levels[arm] + shock
    if noise.noise:
        add_normals(stream, noise.noise, inputs)
    for k in range(arms.size):
        inputs[arms[k]] += rewards[k]
    clear(y, 0, n)
    add_response(noise, graph, response, inputs, y)
    if noise.measurement_noise:
        add_normals(stream, noise.measurement_noise, y)
