"""The simulated y = (I − A)⁻¹(z + c + ε + g) + η."""

from ..graph.nilpotent_series import pass_on
from ..graph.sparse import Graph
from ..graph.walk import Walk, add_input, add_series
from ..runtime.arrays import Floats, Ints, Words
from ..runtime.draws import add_normals, normal
from ..runtime.fields import N, part, scratch, setting
from ..runtime.jit import entry, rare
from ..runtime.state import State
from ..runtime.vectors import add_scaled, clear, combine


class Network(State):
    """This is the true graph, in the forms that carry inputs through it."""

    acyclic: bool = setting()
    dense: bool = setting()  # whether it has its `response`, or else a `walk`
    graph: Graph = part()
    response: Floats = scratch(N * dense, N * dense)  # row j is the y of a unit reward of arm j
    walk: Walk = part(n=0)
    reached: Ints = scratch(N)


class Noise(State):
    """This is what enters the equations and the measurements beside the rewards."""

    noise: float = setting()
    shared_noise: float = setting()
    measurement_noise: float = setting()
    levels: Floats = scratch(N)  # what enters each equation when nothing is played
    inputs: Floats = scratch(N)


@entry
def add_response(network: Network, inputs: Floats, y: Floats) -> None:
    """y += (I − A)⁻¹·inputs, in O(edges) without cycles. Overwrites `inputs`."""
    n = network.graph.order.size
    if network.acyclic:
        pass_on(network.graph, inputs)
        add_scaled(y, 1.0, inputs, 0, n)
    elif network.dense:
        combine(y, 1.0, inputs, network.response, n, 0, n)
    else:
        for arm in range(n):
            add_input(network.walk, arm, inputs[arm])
        add_series(network.walk, y, network.reached)


@rare
def propagate(
    noise: Noise, network: Network, stream: Words, arms: Ints, rewards: Floats, y: Floats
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
    add_response(network, inputs, y)
    if noise.measurement_noise:
        add_normals(stream, noise.measurement_noise, y)
