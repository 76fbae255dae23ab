"""The settings of one simulated run: its options, checked against each other."""

import numbers
from collections.abc import Iterable, Sized
from typing import Any

from fastsemucb_kernels.runtime.arrays import Floats

from .. import _checks
from .._model import graphs
from ..errors import InputError
from ..policies import players
from .options import OPTIONS
from .specs import is_own, split

#: Every round is recorded by default up to this horizon.
RECORD_ROUNDS_UP_TO = 10**7


class Config:
    """`policy`, and an attribute for each option, with every default filled in."""

    policy: str

    def __init__(self, **values: Any) -> None:
        vars(self).update(values)

    def __getattr__(self, name: str) -> Any:
        """An option that is newer than a pickled run has its default."""
        if name not in OPTIONS:
            raise AttributeError(name)
        return OPTIONS[name].default

    def replace(self, **changes: Any) -> "Config":
        return Config(**vars(self) | changes)

    @property
    def edge_probability(self) -> float:
        if self.degree is not None:
            return float(2 * self.degree / max(self.N - 1, 1))
        return float(self.density or 0.0)

    def unused(self) -> list[str]:
        """The options that the policy does not receive."""
        taken = () if is_own(self.policy) else players.parameters(split(self.policy)[0])
        return [name for name, option in OPTIONS.items() if option.of_policy and name not in taken]

    def options(self) -> dict[str, Any]:
        """The arguments of `simulate` that repeat this run. Unused ones are None."""
        given = {name: getattr(self, name) for name in (*OPTIONS, "policy")}
        return given | dict.fromkeys(self.unused())

    def as_json(self) -> dict[str, Any]:
        """The options, with a given graph or means replaced by its place in the run file."""
        options = self.options()
        for name, place in (("graph", "instance/adjacency"), ("means", "instance/means")):
            options[name] = None if options[name] is None else place
        return options


def _change_rounds(changes: Any, horizon: int, limited: bool) -> tuple[int, ...]:
    counted = not isinstance(changes, Sized) or isinstance(changes, str)
    if not isinstance(changes, numbers.Number | Sized) and isinstance(changes, Iterable):
        changes, counted = list(changes), False
    count = _checks.whole("changes", changes if counted else len(changes), 0, horizon - 1)
    OPTIONS["changes"].check_limit("changes", count * limited)
    if counted:
        return tuple(k * horizon // (count + 1) + 1 for k in range(1, count + 1))
    rounds = tuple(_checks.whole("The round of a change", t, 2, horizon) for t in changes)
    if list(rounds) != sorted(set(rounds)):
        raise InputError(f"The rounds of changes must increase, but they are {list(rounds)}.")
    return rounds


def _check_means(value: Any, n: int | None) -> Floats:
    means = _checks.finite("means", value, 1)
    if n is not None and means.size != n:
        raise InputError(f"means has {means.size} values for {n} arms. Give one for each arm.")
    for arm, mean in enumerate(means.tolist()):
        _checks.number(f"means[{arm}]", mean, 0.0, 1.0)
    return means.copy()


def _size(config: Config) -> Config:
    """Settle N, which a graph, means or names may give."""
    n, graph, means, names = config.N, config.graph, config.means, config.names
    if graph is not None:
        graph = graphs.check_adjacency(graph, n).copy()
        n = len(graph)
    if means is not None:
        means = _check_means(means, n)
        n = _checks.whole("The number of means", means.size, 1)
    names = None if names is None else tuple(str(name) for name in names)
    n = n or (len(names) if names else 20)
    if names is not None and not len(names) == len(set(names)) == n:
        raise InputError(f"names must give each of the {n} arms a name of its own.")
    s = _checks.set_size(config.s or min(6, n), n)
    return config.replace(N=n, s=s, graph=graph, means=means, names=names)


def _drawing(config: Config) -> Config:
    """Settle how graphs are drawn, if any is."""
    n, density, degree = config.N, config.density, config.degree
    if density is not None and degree is not None:
        raise InputError("--density and --degree both set the number of edges. Give only one.")
    if config.shuffle and (config.graph is not None or config.means is not None):
        raise InputError(
            "--shuffle applies to a drawn instance, not to --graph or --means. Drop it."
        )
    if config.graph is not None and not (config.changes and config.change != "means"):
        if density is not None or degree is not None:
            raise InputError(
                "--density and --degree draw a graph, but --graph gives one. Drop them."
            )
    elif degree is not None:
        _checks.number(f"At N = {n}, degree", degree, 0.0, (n - 1) / 2)
    elif density is None:
        return config.replace(density=min(0.15, 30 / n))
    return config


def configure(policy: str = "sem-ucb", **given: Any) -> Config:
    """Check the options of a new run, whose policy is named as by `policy_name`."""
    return _configure(policy, given, limited=True)


def from_file(options: dict[str, Any]) -> Config:
    """A stored run opens even if it is past today's limits."""
    return _configure(options.pop("policy"), options, limited=False)


def _configure(policy: str, given: dict[str, Any], limited: bool) -> Config:
    if unknown := [name for name in given if name not in OPTIONS]:
        raise InputError(f"{unknown[0]!r} is not an option. The options are {', '.join(OPTIONS)}.")
    own = {} if is_own(policy) else split(policy)[1]
    given = given | {x: own[x] for x in own if x in OPTIONS and OPTIONS[x].of_policy}
    values = {name: each.check(name, given.get(name), limited) for name, each in OPTIONS.items()}
    values["changes"] = _change_rounds(values["changes"], values["T"], limited)
    if values["record"] is None:
        values["record"] = "rounds" if values["T"] <= RECORD_ROUNDS_UP_TO else "curve"
    return _drawing(_size(Config(policy=policy, **values)))
