"""The settings of one simulated run: its options, checked against each other."""

import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence, Sized
from typing import Any

import numpy as np

from fastsemucb_kernels.graph.sizes import DENSE_UP_TO
from fastsemucb_kernels.learning.steps import SPARSE_FROM
from fastsemucb_kernels.runtime.arrays import Floats

from .. import _checks, _earlier, _frames, _labels
from .._model import graphs
from .._model.edges import Edges
from .._model.models import USUAL_LAM
from ..errors import InputError
from ..policies.learning import GraphPolicy
from ..policies.planned import PlannedPolicy
from . import leaping
from .options import OPTIONS
from .own_world import OwnWorld
from .specs import PolicySpec, Spec, own_name, parse, stored

#: Every round is recorded by default up to this horizon.
RECORD_ROUNDS_UP_TO = 10**7


class Config:
    """The policy's `spec`, and an attribute for each option, with every default filled in."""

    spec: Spec

    def __init__(self, **values: Any) -> None:
        vars(self).update(values)

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update(_earlier.settings_of(values, stored))

    @property
    def policy(self) -> str:
        return self.spec.text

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
            return float((1 if self.cycles else 2) * self.degree / max(self.N - 1, 1))
        return float(self.density or 0.0)

    @property
    def is_noisy(self) -> bool:
        noises = self.noise, self.shared_noise, self.measurement_noise, self.drift, self.outliers
        return any(noises)

    @property
    def learns_graph(self) -> bool:
        return self.spec.is_made_of(GraphPolicy)

    @property
    def may_be_sparse(self) -> bool:
        """Whether the policy would start with a working set, if λ were left unset."""
        needs_factor = any(self.spec.arguments.get(x) for x in ("baseline", "projected", "allowed"))
        is_plain = self.refit == "auto" and self.penalty == "l1" and not needs_factor
        # A file holds no code, but an index is the only policy of a user's that is told λ by us.
        is_planned = (
            self.spec.is_made_of(PlannedPolicy) if self.spec.build else "lam" in self.spec.told
        )
        return bool(self.N >= SPARSE_FROM and is_plain and is_planned)

    def unused(self) -> list[str]:
        """The policy's options that it does not receive."""
        taken = self.spec.parameters
        return [name for name, option in OPTIONS.items() if option.of_policy and name not in taken]

    def options(self) -> dict[str, Any]:
        """The arguments of `simulate` that repeat this run. Unused ones are None."""
        given = {name: getattr(self, name) for name in (*OPTIONS, "policy")}
        replaced = [name for name in OPTIONS if self.world and OPTIONS[name].of_world]
        return given | dict.fromkeys(self.unused() + replaced)

    def as_json(self) -> dict[str, Any]:
        """The options, with a given graph or means replaced by its place in the run file."""
        options = self.options()
        for name, place in (("graph", "instance/adjacency"), ("means", "instance/means")):
            options[name] = None if options[name] is None else place
        options |= {"told": list(self.spec.told)} if self.spec.told else {}
        return options | {"world": parse(self.world).text if callable(self.world) else self.world}

    def matches(self, stored: "Config") -> bool:
        """Whether a stored run has every option that these settings use."""
        found = stored.as_json() | (
            {"policy": self.policy} if self.spec.is_named(stored.spec) else {}
        )
        # Older files call every world with arguments a partial.
        if callable(self.world) and found["world"] == own_name(self.world):
            found["world"] = self.as_json()["world"]
        used = {name for name, x in self.as_json().items() if x is not None} | {"lam"}
        return all(found.get(x) == self.as_json()[x] for x in used.difference(self.unused()))

    def in_words(self) -> str:
        """The sizes, and the options that differ from their defaults."""
        shown = self.as_json() | {"changes": len(self.changes) or None}
        if shown["density"] == _default_density(self.N):
            del shown["density"]
        if shown["lam"] == USUAL_LAM and not self.is_noisy:
            del shown["lam"]
        words = [f"N = {self.N}, s = {self.s}, T = {self.T:,}"]
        words += [f"given {name}" for name in ("graph", "means") if shown[name]]
        for name, option in OPTIONS.items():
            skipped = name in ("N", "s", "T", "seed", "record", "graph", "means", "names")
            if not skipped and (value := shown.get(name)) not in (None, option.default, "upper"):
                text = (
                    f"{value:g}" if isinstance(value, float) else str(value).removeprefix("user:")
                )
                words.append(name.replace("_", " ") + f" {text}" * (value is not True))
        return ", ".join(words)


def _default_density(n: int) -> float:
    return min(0.15, 30 / n)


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
    for arm in np.flatnonzero((means < 0) | (means > 1))[:1]:
        _checks.number(f"means[{arm}]", float(means[arm]), 0.0, 1.0)
    return means.copy()


def unlabelled(given: dict[str, Any]) -> dict[str, Any]:
    """The options, with a labelled graph and means as numbers in one order, and their names."""
    graph, means = _frames.as_labelled(given.get("graph")), _frames.as_vector(given.get("means"))
    names = given.get("names")
    if not any(hasattr(x, "iloc") or isinstance(x, Mapping) for x in (graph, means)) and not (
        _labels.is_networkx(graph)
    ):
        return given
    if given.get("direction") and _labels.is_networkx(graph) and not graph.is_directed():
        graph = graph.to_directed(as_view=True)
    found: dict[str, Any] = {"draw_weights": True} if _labels.is_unweighted(graph) else {}
    if found and not given.get("draw_weights"):
        warnings.warn("The graph's edges have no weights, so they are drawn.", stacklevel=1)
    matrix, names = _labels.square("graph", graph, _labels.check_names(names, None))
    if graph is not None:
        found["graph"] = graphs.check_adjacency(matrix)
    if isinstance(means, Mapping):
        keyed = not all(isinstance(key, numbers.Integral) for key in means) or names
        names = names or (tuple(means) if keyed else None)
        means = {str(key): x for key, x in means.items()} if keyed else means
        means = _labels.Arms(len(names or means), names).vector("means", means)
    elif (own := _labels.of(means)) is not None:
        first = names or (_labels.of(matrix) if hasattr(graph, "iloc") else None)
        first = range(matrix.shape[0]) if first is None and _labels.is_networkx(graph) else first
        first = range(len(own)) if first is None and set(own) == set(range(len(own))) else first
        means = _labels.aligned(means, first, "means", "the arms")
        names = names or (_labels.as_names(own) if first is None else None)
    if means is not None:
        found["means"] = _checks.finite("means", means, 1)
    return given | found | {"names": _labels.check_names(names, None)}


def _directed(graph: Edges | None, direction: str, names: Sequence[str] | None) -> Edges:
    """A pair that is given both ways keeps its weights, so directing again changes nothing."""
    if graph is None:
        raise InputError("--direction applies to the edges of a --graph. Give one.")
    both, ranks = graph.both_ways(), np.arange(graph.n)
    if direction == "both":
        return both
    if names:
        ranks = np.argsort(sorted(range(graph.n), key=lambda k: _labels.natural(names[k])))
    return both.where(ranks[both.causes] > ranks[both.effects])


def _size(config: Config) -> Config:
    """Settle N, which a graph, means or names may give."""
    n, graph, means, names = config.N, config.graph, config.means, config.names
    if graph is not None:
        graph = graphs.check_adjacency(graph, n)
        n = graph.n
    if means is not None:
        means = _check_means(means, n)
        n = _checks.whole("The number of means", means.size, 1)
    names = _labels.check_names(names, n)
    graph = _directed(graph, config.direction, names) if config.direction else graph
    n = n or (len(names) if names else 20)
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
    if config.depth is not None:
        _checks.whole(f"At N = {n}, depth", config.depth, 0, n - 1)
        if config.cycles:
            raise InputError("--depth is a longest path, and --cycles has none. Give only one.")
    if config.family != "random" and config.cycles:
        raise InputError(f"--family {config.family} draws no cycles. Drop it, or --cycles.")
    if config.family not in ("random", "layered") and config.depth is not None:
        raise InputError(f"--family {config.family} has no layers to count. Drop it, or --depth.")
    if config.rewards != "normal" and _set_among(config, "sigma"):
        raise InputError(f"--sigma shapes normal rewards, and these are {config.rewards}. Drop it.")
    if config.gap is not None and (config.means is not None or config.s == n):
        raise InputError("--gap moves drawn means, with s below N. Drop it, or --means.")
    if config.min_weight > config.max_weight:
        raise InputError(
            f"--min-weight ({config.min_weight:g}) is above --max-weight ({config.max_weight:g})."
        )
    if config.draw_weights and config.graph is None:
        raise InputError("--draw-weights applies to the edges of a --graph. Give one.")
    if config.graph is not None and not (config.changes and config.change != "means"):
        weights = () if config.draw_weights else ("min_weight", "max_weight")
        for name in _set_among(config, "family", "density", "degree", "depth", *weights, "cycles"):
            raise InputError(f"{name} shapes a drawn graph, but --graph gives one. Drop it.")
    elif degree is not None:
        _checks.number(f"At N = {n}, degree", degree, 0.0, (n - 1) / (1 if config.cycles else 2))
    elif density is None and config.family != "random":
        return config.replace(degree=min(2.0, (n - 1) / 2))
    elif density is None:
        return config.replace(density=_default_density(n))
    return config


def _set_among(config: Config, *names: str) -> list[str]:
    """The flags of those options that are not at their default."""
    values = ((name, getattr(config, name)) for name in names)
    return [
        f"--{name.replace('_', '-')}"
        for name, value in values
        if isinstance(value, np.ndarray) or value != OPTIONS[name].default
    ]


def _own_world(config: Config, is_new: bool) -> Config:
    if is_new and not callable(config.world):
        raise InputError(
            f"world must be a class or function that builds one, not {config.world!r}. A run file "
            "holds no code, so give a stored run's world again."
        )
    for name in _set_among(config, *(name for name in OPTIONS if OPTIONS[name].of_world)):
        raise InputError(f"{name} shapes the built-in world, but --world replaces it. Drop it.")
    return config


def _why_no_order(config: Config) -> str | None:
    graph = config.graph
    if callable(config.world):
        graph = OwnWorld(config.world, config.N, config.s, config.seed).edges
        if graph is None:
            return "The world gives no causal order"
    has_cycles = config.cycles or (graph is not None and graphs.order_of(graph) is None)
    return "The graph has cycles" if has_cycles else None


def _structure(config: Config, is_new: bool) -> Config:
    """Settle on a structure that can hold the graph."""
    cause, given = _why_no_order(config), config.structure
    if cause and is_new and "structure" not in config.unused():
        if given is None:
            warnings.warn(f"{cause}, so graph policies use --structure cyclic.", stacklevel=1)
        elif given == "upper":
            warnings.warn(f"{cause}, so --structure upper may not hold it.", stacklevel=1)
    return config.replace(structure=given or ("cyclic" if cause else "upper"))


def _penalty(config: Config) -> Config:
    """λ stays unset only where our policy can choose edges: under noise, or by a working set."""
    spec = config.spec
    may_select = "lam" in spec.parameters and (spec.has_kernels or not spec.build)
    may_select &= config.refit != "every" and config.penalty == "l1"
    # Measurement noise breaks the model, and hides true edges from least squares. So does a level
    # that is not fitted, which is then credited to whatever is played.
    has_level = (config.baseline or config.drift) and not spec.arguments.get("baseline")
    may_select &= not (config.measurement_noise or has_level)
    # A working set forgets the rounds before a change of the graph, which the paper's method keeps.
    forgets = (config.changes and config.change != "means") or config.measurement_noise
    is_sparse = config.may_be_sparse and (config.N > DENSE_UP_TO or not forgets)
    if config.lam is None and not (is_sparse or (may_select and (config.is_noisy or config.world))):
        return config.replace(lam=USUAL_LAM)
    return config


def configure(policy: PolicySpec | Spec = "sem-ucb", **given: Any) -> Config:
    """Check the options of a new run."""
    return _configure(parse(policy), given, limited=True)


def from_file(options: dict[str, Any]) -> Config:
    """A stored run opens even if it is past today's limits."""
    return _configure(
        stored(options.pop("policy"), options.pop("told", ())), options, limited=False
    )


def _configure(spec: Spec, given: dict[str, Any], limited: bool) -> Config:
    if unknown := [name for name in given if name not in OPTIONS]:
        raise InputError(f"{unknown[0]!r} is not an option. The options are {', '.join(OPTIONS)}.")
    given, own = unlabelled(given), spec.arguments
    given = given | {
        x: own[x] for x in own if x in OPTIONS and OPTIONS[x].of_policy and x in spec.parameters
    }
    values = {name: each.check(name, given.get(name), limited) for name, each in OPTIONS.items()}
    values["changes"] = _change_rounds(values["changes"], values["T"], limited)
    if values["record"] == "summary":
        raise InputError("--record summary is for compare and sweep. One run keeps its curve.")
    if values["record"] is None:
        values["record"] = (
            "curve" if values["leap"] or values["T"] > RECORD_ROUNDS_UP_TO else "rounds"
        )
    config = _size(Config(spec=spec, **values))
    config = _drawing(config) if config.world is None else _own_world(config, limited)
    if spec.build:
        leaping.check(config)
    return _penalty(_structure(config, limited))
