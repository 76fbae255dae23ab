"""Building the policy of a run, told only what its documentation says."""

import warnings
from collections.abc import Callable
from inspect import Parameter
from typing import Any

from .._model import graphs
from .._model.edges import Edges
from .._settings.config import Config
from .._settings.options import OPTIONS
from .._worlds.instance import Instance
from ..errors import InputError
from ..policies.planned import PAPERS_RANGE, PlannedPolicy
from ..policies.players import KernelPlayer, Player


def _edges(config: Config, instance: Instance, needed: str) -> Edges:
    if (edges := instance.segments[0].edges) is None:
        raise InputError(f"{config.policy} is told the world's {needed}. Give it that attribute.")
    return edges


def _adjacency(config: Config, instance: Instance) -> Any:
    """A user's code is promised a dense matrix."""
    edges = _edges(config, instance, "adjacency")
    return edges.dense() if config.spec.is_own else edges


def _reward_range(config: Config, instance: Instance) -> Any:
    return (instance.stated or {}).get("reward_range")


def _y_max(config: Config, instance: Instance) -> Any:
    if stated := (instance.stated or {}).get("y_max"):
        return stated
    graphs.check_stable(_edges(config, instance, "y_max"))
    return instance.largest_y(config.s) * (_reward_range(config, instance) or (0, 1))[1]


def _is_signed(config: Config, instance: Instance) -> bool:
    return any((x.edges.weights < 0).any() for x in instance.segments if x.edges)


def _has_self_loops(config: Config, instance: Instance) -> bool:
    return any(x.edges.loops.any() for x in instance.segments if x.edges)


#: What the simulator can tell a policy, beside its options. Each gets those that it names.
_FACTS: dict[str, Callable[[Config, Instance], Any]] = {
    "order": lambda config, instance: instance.order if config.structure == "upper" else None,
    "T": lambda config, instance: config.T,
    "signed": _is_signed,
    "gains": _has_self_loops,
    "reward_range": _reward_range,
    "adjacency": _adjacency,
    "y_max": _y_max,
}


#: What a policy on SEM-UCB's learner would otherwise decide from its feedback.
_AS_PUBLISHED = {
    **dict.fromkeys(("baseline", "gains", "signed", "projected"), False),
    "reward_range": PAPERS_RANGE,
    "keep_outliers": True,
}


def arguments(config: Config, instance: Instance) -> dict[str, Any]:
    own = config.spec.arguments
    taken = [x for x in config.spec.parameters if x not in own]
    found = {x: getattr(config, x) for x in taken if x in OPTIONS and OPTIONS[x].of_policy}
    facts = {x: _FACTS[x](config, instance) for x in taken if x in _FACTS}
    if needs := [x for x in ("signed", "gains") if facts.get(x)]:
        warnings.warn(
            "The graph has negative weights or self-loops, so policies that can are given "
            f"{' and '.join(f'{x}=True' for x in needs)}.",
            stacklevel=1,
        )
    # What there is nothing to tell of keeps its default, if it has one.
    lacking = [x for x in facts if facts[x] is None]
    for name in (x for x in lacking if config.spec.signature[x].default is not Parameter.empty):
        del facts[name]
    if config.spec.is_made_of(PlannedPolicy):
        facts = {x: value for x, value in _AS_PUBLISHED.items() if own.get(x) is None} | facts
    return ({} if config.spec.factory else own) | found | facts


def build(config: Config, instance: Instance) -> Any:
    assert config.spec.build
    return config.spec.build(config.N, config.s, seed=config.seed, **arguments(config, instance))


def player(config: Config, instance: Instance) -> Player:
    if config.spec.has_kernels:
        return KernelPlayer(build(config, instance))
    return Player(build(config, instance), config.policy, config.N, config.s)
