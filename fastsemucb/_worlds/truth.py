"""One stationary stretch of an instance, in the form that the kernels play."""

import numpy as np

from fastsemucb_kernels.graph.sizes import DENSE_UP_TO
from fastsemucb_kernels.graph.walk import Walk
from fastsemucb_kernels.simulation.noise import Network, Noise
from fastsemucb_kernels.simulation.world import Truth

from .._model import graphs
from .._model.edges import Edges
from .._settings.config import Config
from .instance import Instance
from .room import check_hubs


def _network(edges: Edges, instance: Instance) -> Network:
    n, order = edges.n, instance.order
    graph, acyclic = edges.graph(order), graphs.follows(edges, order)
    graph.influence[:] = graphs.influence(edges, order)
    if n <= DENSE_UP_TO:
        response = graphs.inverse(edges, order).T
        return Network(n, acyclic=acyclic, dense=True, graph=graph, response=response)
    merges = acyclic or bool((edges.weights > 0).all())
    walk = Walk(n, acyclic=acyclic, merges=merges, children=edges.transposed().graph(order))
    return Network(n, acyclic=acyclic, graph=graph, walk=walk)


def truth_of(instance: Instance, number: int, config: Config) -> Truth:
    """Build the world of the segment with this number."""
    segment, levels, n = instance.segments[number], instance.levels, config.N
    assert segment.edges
    check_hubs(config, segment.edges)
    network = _network(segment.edges, instance)
    noises = {x: getattr(config, x) for x in ("noise", "shared_noise", "measurement_noise")}
    plain = levels is None and not any(noises.values())
    is_same = number == 0 or config.change == "means"
    values = network.graph.influence * segment.means
    best, zeros = graphs.best_set(values, config.s), np.zeros(n)
    return Truth(
        n,
        best.size,
        bernoulli=config.rewards == "bernoulli",
        sigma=config.sigma,
        plain=plain,
        steady=plain and is_same and not (config.is_noisy or config.delay),
        network=network,
        noise=Noise(n, levels=zeros if levels is None else levels, **noises),
        resting=zeros
        if levels is None
        else graphs.passed_on(segment.edges, instance.order, levels),
        locations=segment.locations,
        values=values,
        best=best,
    )
