"""Building the policy of a run, told only what its documentation says."""

from collections.abc import Callable
from typing import Any

from ..policies import players
from ..policies.base import Policy, policy_class
from .config import Config
from .instance import Instance
from .options import OPTIONS
from .specs import PolicyFactory, is_own, split

#: What the simulator can tell a built-in policy. Each gets those that it names as arguments.
_FACTS: dict[str, Callable[[Config, Instance], Any]] = {
    "order": lambda config, instance: instance.order if config.structure == "upper" else None,
    "adjacency": lambda config, instance: instance.segments[0].adjacency,
    "y_max": lambda config, instance: instance.largest_y(config.s),
}


def arguments(config: Config, instance: Instance) -> dict[str, Any]:
    name, own = split(config.policy)
    taken = [x for x in players.parameters(name) if x not in own]
    found = {x: getattr(config, x) for x in taken if x in OPTIONS and OPTIONS[x].of_policy}
    return own | found | {x: _FACTS[x](config, instance) for x in taken if x in _FACTS}


def built_in(config: Config, instance: Instance) -> Policy:
    build: Callable[..., Policy] = policy_class(split(config.policy)[0])
    return build(config.N, config.s, seed=config.seed, **arguments(config, instance))


def player(config: Config, instance: Instance, factory: PolicyFactory | None) -> players.Player:
    if factory:
        return players.Own(factory, config.policy, config.N, config.s, config.seed)
    return players.BuiltIn(built_in(config, instance))


def has_its_own_graph(config: Config) -> bool:
    """A policy that was given a graph as an argument is not told the true one."""
    return not is_own(config.policy) and "adjacency" in split(config.policy)[1]
