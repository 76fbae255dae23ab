"""The settings of one simulated run."""

import dataclasses
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

from numpy.typing import ArrayLike

from fastsemucb_kernels.arrays import Floats

from . import _checks, _graphs, _names
from .errors import InputError

#: `factory(n_arms, s, seed=seed)` returns an object with `select` and `update`.
PolicyFactory = Callable[..., Any]
#: Every round is recorded by default up to this horizon.
RECORD_ROUNDS_UP_TO = 10**7


class ModelOptions(TypedDict, total=False):
    """The options of `simulate` that `compare` and `tune` also take."""

    N: int | None
    T: int
    s: int | None
    seed: int
    density: float | None
    degree: float | None
    graph: ArrayLike | None
    means: ArrayLike | None
    names: Sequence[str] | None
    shuffle: bool
    rewards: str
    noise: float
    changes: int | Sequence[int]
    change: str
    lam: float
    penalty: str
    structure: str
    refit: str
    record: str | None


@dataclass(frozen=True, eq=False)
class Config:
    """Checked settings, with every default filled in. docs/cli.md describes them."""

    N: int
    T: int
    s: int
    seed: int
    density: float | None
    degree: float | None
    graph: Floats | None
    means: Floats | None
    names: tuple[str, ...] | None
    shuffle: bool
    rewards: str
    noise: float
    changes: tuple[int, ...]
    change: str
    policy: str
    lam: float
    penalty: str
    structure: str
    refit: str
    record: str

    @property
    def edge_probability(self) -> float:
        if self.degree is not None:
            return 2 * self.degree / max(self.N - 1, 1)
        return self.density or 0.0

    def options(self) -> dict[str, Any]:
        """The arguments of `simulate` that repeat this run."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def as_json(self) -> dict[str, Any]:
        """The options, with a given graph or means replaced by its place in the run file."""
        options = self.options()
        for name, place in (("graph", "instance/adjacency"), ("means", "instance/means")):
            options[name] = None if options[name] is None else place
        return options


OPTIONS = tuple(field.name for field in dataclasses.fields(Config))


def policy_name(policy: Any) -> str:
    """A built-in name, or "user:NAME" for a factory."""
    if isinstance(policy, str):
        return _checks.one_of("policy", policy, _names.POLICIES)
    if not callable(policy):
        raise InputError(
            f"policy must be a name, or a class or function that builds one, not {policy!r}."
        )
    return "user:" + str(getattr(policy, "__name__", type(policy).__name__))


def factory_of(policy: str | PolicyFactory | None) -> PolicyFactory | None:
    """The user's factory, or None for a built-in policy."""
    return None if isinstance(policy, str) else policy


def _change_rounds(changes: Any, horizon: int) -> tuple[int, ...]:
    if isinstance(changes, numbers.Number | str):
        count = _checks.whole("changes", changes, 0, min(horizon - 1, 10**6))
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


def _check_sparsity(n: int, density: Any, degree: Any) -> tuple[float | None, float | None]:
    if degree is None:
        return _checks.number(
            "density", min(0.15, 30 / n) if density is None else density, 0, 1
        ), None
    if density is not None:
        raise InputError("--density and --degree both set the number of edges. Give only one.")
    return None, _checks.number(f"At N = {n}, degree", degree, 0.0, (n - 1) / 2)


def configure(policy: str = "sem-ucb", **given: Any) -> Config:
    """Check the options of a run, whose policy is named as by `policy_name`."""
    if unknown := [name for name in given if name not in OPTIONS]:
        raise InputError(f"{unknown[0]!r} is not an option. The options are {', '.join(OPTIONS)}.")
    get = {name: value for name, value in given.items() if value is not None}.get
    n = None if get("N") is None else _checks.whole("N", get("N"), 1, 2**31 - 1)
    names = None if get("names") is None else tuple(str(name) for name in given["names"])
    graph = means = None
    if get("graph") is not None:
        graph = _graphs.check_adjacency(get("graph"), n).copy()
        n = len(graph)
    if get("means") is not None:
        means = _check_means(get("means"), n)
        n = _checks.whole("The number of means", means.size, 1)
    n = n or (len(names) if names else 20)
    if names is not None and not len(names) == len(set(names)) == n:
        raise InputError(f"names must give each of the {n} arms a name of its own.")
    horizon = _checks.whole("T", get("T", 4000), 1)
    changes = _change_rounds(get("changes", 0), horizon)
    change = _checks.one_of("change", get("change", "both"), _names.CHANGES)
    density, degree = _check_sparsity(n, get("density"), get("degree"))
    if not isinstance(shuffle := get("shuffle", False), bool):
        raise InputError(f"shuffle must be true or false, not {shuffle!r}.")
    if graph is not None and not (changes and change != "means"):
        if get("density") is not None or degree is not None:
            raise InputError(
                "--density and --degree draw a graph, but --graph gives one. Drop them."
            )
        density = None
    if shuffle and (graph is not None or means is not None):
        raise InputError(
            "--shuffle applies to a drawn instance, not to --graph or --means. Drop it."
        )
    record = get("record", "rounds" if horizon <= RECORD_ROUNDS_UP_TO else "curve")
    return Config(
        N=n,
        T=horizon,
        s=_checks.set_size(get("s", min(6, n)), n),
        seed=_checks.whole("seed", get("seed", 0), 0, None),
        density=density,
        degree=degree,
        graph=graph,
        means=means,
        names=names,
        shuffle=shuffle,
        rewards=_checks.one_of("rewards", get("rewards", "normal"), _names.REWARDS),
        noise=_checks.number("noise", get("noise", 0.0), 0.0, 1e50),
        changes=changes,
        change=change,
        policy=policy,
        lam=_checks.number("lam", get("lam", 1e-4)),
        penalty=_checks.one_of("penalty", get("penalty", "l1"), _names.PENALTIES),
        structure=_checks.one_of("structure", get("structure", "upper"), _names.STRUCTURES),
        refit=_checks.one_of("refit", get("refit", "auto"), _names.REFITS),
        record=_checks.one_of("record", record, _names.RECORDS),
    )
