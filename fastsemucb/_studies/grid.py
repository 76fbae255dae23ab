"""What a study varies: policies under their labels, options, and the policies' own arguments."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._labels import is_networkx
from .._names import OWN
from .._settings import options
from .._settings.config import unlabelled
from .._settings.specs import PolicySpec, Spec, name_of, parse
from ..errors import InputError

Policies = Sequence[PolicySpec] | Mapping[str, PolicySpec]
#: The settings that every cell's digest covers, in its order. They are part of the format.
DIGESTED = (
    *("policy", "N", "T", "s", "density", "degree", "lam", "noise", "rewards", "penalty"),
    *("structure", "refit", "shuffle", "changes", "change", "seed"),
)
#: Later options enter the digest only where they are set, so older cells keep their names.
LATER = tuple(name for name in options.AXES if name not in DIGESTED)
#: The options that a grid may vary, beside the policy and the seed.
AXES = (*DIGESTED[1:-1], *LATER)


class Point(NamedTuple):
    """One combination of a grid, for all its seeds."""

    label: str
    spec: Spec
    options: dict[str, Any]
    #: The user's graph, means, names and world.
    given: dict[str, Any]
    #: The graph's label, and each argument that is an axis: None if this policy does not take it.
    shown: dict[str, Any]


def labelled(policies: Any, short: bool) -> dict[str, Spec]:
    """`short` labels are those of a comparison: a class's name, and no mark on a user's own."""
    if isinstance(policies, Mapping):
        found = {str(label): parse(policy) for label, policy in policies.items()}
    else:
        is_one = isinstance(policies, str) or callable(policies)
        listed = [policies] if is_one else _checks.listed("policies", policies)
        listed, found = listed if short else list(dict.fromkeys(listed)), {}
        for policy, spec in zip(listed, map(parse, listed), strict=True):
            name = name_of(policy) if isinstance(policy, type) else spec.text.removeprefix(OWN)
            found[name if short else spec.text] = spec
        if len(found) < len(listed):
            raise InputError(
                "Two of the policies have the same name. List each once, or pass a dict of labels."
            )
    if not found:
        raise InputError("There are no policies to run. Name at least one.")
    return found


def _values(name: str, value: Any) -> list[Any]:
    values = value.tolist() if isinstance(value, np.ndarray) else value
    values = list(values) if isinstance(values, list | tuple | range) else [values]
    if not values or any(isinstance(item, list | tuple | dict) for item in values):
        raise InputError(f"{name} must be one value or a list of them, not {value!r}.")
    return list(dict.fromkeys(values))


def _worlds(grid: Mapping[str, Any]) -> dict[str | None, dict[str, Any]]:
    """What is given with each graph, under its label. A lone graph has none."""
    graphs = grid.get("graph")
    base = {x: grid.get(x) for x in (*options.GIVEN, "draw_weights", "direction")}
    if (
        isinstance(graphs, list | tuple)
        and graphs
        and (is_networkx(graphs[0]) or np.ndim(graphs[0]) == 2)
    ):
        graphs = {k + 1: x for k, x in enumerate(graphs)}
    if not isinstance(graphs, Mapping) or not graphs:
        return {None: unlabelled(base)}
    # The command line gives all that it has read from each file.
    return {
        str(k): unlabelled(base | (x if isinstance(x, dict) else {"graph": x}))
        for k, x in graphs.items()
    }


def expand(grid: Mapping[str, Any], columns: Sequence[str]) -> tuple[list[Point], list[int]]:
    """The points and the seeds. No argument may have the name of one of the table's `columns`."""
    policies = labelled(grid.get("policy", "sem-ucb"), short=False)
    own = [name for name in grid if name not in (*options.OPTIONS, "policy", "seeds")]
    for name in own:
        if name in columns or not any(spec.takes(name) for spec in policies.values()):
            raise InputError(
                f"A sweep cannot vary {name!r}. It takes an argument of its policies, "
                f"{', '.join(('policy', *AXES, *options.GIVEN))}, seed and seeds."
            )
    axes, worlds = {x: _values(x, grid.get(x)) for x in (*AXES, *own)}, _worlds(grid)
    firsts = [options.OPTIONS["seed"].check("seed", x) for x in _values("seed", grid.get("seed"))]
    count = _checks.whole("seeds", grid.get("seeds", 1), 1, 10**6 // len(firsts))
    seeds = list(dict.fromkeys(first + k for first in firsts for k in range(count)))
    if (size := math.prod(map(len, (policies, seeds, worlds, *axes.values())))) > 10**6:
        raise InputError(f"The grid has {size:,} cells. Split it into sweeps of a million or less.")
    points = []
    for label, spec in policies.items():
        taken = [x for x in own if spec.takes(x) and x not in spec.arguments]
        for numbers in itertools.product(*(axes[x] for x in taken)):
            variant = spec.with_arguments(arguments := dict(zip(taken, numbers, strict=True)))
            for graph, world in worlds.items():
                given = {x: world[x] for x in options.GIVEN if world[x] is not None}
                shown: dict[str, Any] = {"graph": graph} if graph else {}
                shown |= {x: (spec.arguments | arguments).get(x) for x in own}
                drawn = {"draw_weights": True} if world["draw_weights"] is True else {}
                for values in itertools.product(*(axes[x] for x in AXES)):
                    settings = dict(zip(AXES, values, strict=True)) | drawn
                    points.append(Point(label, variant, settings, given, shown))
    return points, seeds
