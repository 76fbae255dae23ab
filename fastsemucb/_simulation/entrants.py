"""Building the policy of a run, told only what its documentation says."""

from collections.abc import Callable
from typing import Any

from ..policies import players
from ..policies.base import Policy, policy_class
from .config import Config, PolicyFactory
from .instance import Instance
from .options import OPTIONS

#: What the simulator can tell a built-in policy. Each gets those that it names as arguments.
_FACTS: dict[str, Callable[[Config, Instance], Any]] = {
    "order": lambda config, instance: instance.order if config.structure == "upper" else None,
    "adjacency": lambda config, instance: instance.segments[0].adjacency,
    "y_max": lambda config, instance: instance.largest_y(config.s),
}


def arguments(config: Config, instance: Instance) -> dict[str, Any]:
    taken = players.parameters(config.policy)
    found = {x: getattr(config, x) for x in taken if x in OPTIONS and OPTIONS[x].of_policy}
    return found | {name: fact(config, instance) for name, fact in _FACTS.items() if name in taken}


def built_in(config: Config, instance: Instance) -> Policy:
    build: Callable[..., Policy] = policy_class(config.policy)
    return build(config.N, config.s, seed=config.seed, **arguments(config, instance))


def player(config: Config, instance: Instance, factory: PolicyFactory | None) -> players.Player:
    if factory:
        return players.Own(factory, config.policy, config.N, config.s, config.seed)
    return players.BuiltIn(built_in(config, instance))
