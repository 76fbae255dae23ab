"""Names of arms, and inputs that carry labels: frames, series, mappings and NetworkX graphs.

Labels are compared as text. An integer where an arm is expected is the arm's number, and is
refused if it is also another arm's name.
"""

import numbers
import re
import sys
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from fastsemucb_kernels.runtime.arrays import Flags, Ints

from . import _checks, _frames
from .errors import InputError

Names = tuple[str, ...]
_DIGITS = re.compile("[0-9]{1,18}")


def check_names(value: Any, n: int | None) -> Names | None:
    if value is None:
        return None
    if isinstance(value, Set):
        raise InputError("names must be in the order of the arms, and a set has none. Give a list.")
    names = tuple(map(str, _checks.listed("names", value)))
    if not len(names) == len(set(names)) == (n or len(names) or 1):
        raise InputError(
            f"names must give each of the {f'{n} ' if n else ''}arms a name of its own."
        )
    return names


def natural(name: str) -> str:
    """Return a sort key that puts "a2" before "a10". Texts sort far faster than lists."""
    if len(name) <= 18 and name.isascii() and name.isdigit():
        return f"\0{name:0>18}\0\0{name}"
    return _DIGITS.sub(lambda x: f"\0{x[0]:0>18}", name.casefold()) + f"\0\0{name}"


class Arms:
    """Turns the ways in which a user may name arms into their numbers."""

    def __init__(self, n: int, names: Sequence[Any] | None) -> None:
        self.n, self.names = n, None if names is None else tuple(map(str, names))
        self._places = {name: k for k, name in enumerate(self.names or ())}

    def number(self, what: str, arm: Any) -> Any:
        if not isinstance(arm, str):
            return arm
        if arm not in self._places:
            known = ", ".join(self.names[:20]) + ", …" * (self.n > 20) if self.names else ""
            remedy = f"The arms are {known}." if known else "Give numbers, or set names."
            raise InputError(f"{what} holds the unknown arm {str(arm)!r}. {remedy}")
        return self._places[arm]

    def first_in_doubt(self, arms: Iterable[Any]) -> int | None:
        """An integer that is the name of an arm with another number."""
        whole = (int(x) for x in arms if self._places and isinstance(x, numbers.Integral))
        return next((x for x in whole if self._places.get(str(x), x) != x), None)

    def _refuse_if_in_doubt(self, what: str, arms: Iterable[Any]) -> None:
        if (arm := self.first_in_doubt(arms)) is not None:
            raise InputError(
                f"In {what}, the integer {arm} could be an arm's number, counted from 0, or the "
                f"arm that is named {arm}. Give the names, as text: '{arm}'."
            )

    def numbers(self, what: str, value: Any) -> Ints:
        """Distinct arms, in the order given."""
        if not (isinstance(value, np.ndarray) and value.dtype.kind in "biuf"):
            value = _checks.listed(what, value)
            self._refuse_if_in_doubt(what, value)
            value = [self.number(what, arm) for arm in value]
        return _checks.arm_set(what, value, self.n)

    def by_number(self, what: str, value: Mapping[Any, Any]) -> dict[int, Any]:
        return dict(zip(self.numbers(what, value).tolist(), value.values(), strict=True))

    def mask(self, what: str, value: Any) -> Flags:
        """From a boolean mask, or a collection of arms."""
        if isinstance(value := _frames.as_vector(value), Mapping):
            value = self.vector(what, value, False)
        if not isinstance(value, np.ndarray) and not hasattr(value, "iloc"):
            value = _checks.listed(what, value)
        if (array := _checks.as_array(what, value, 1)).dtype == bool:
            if array.size != self.n:
                raise InputError(f"{what} is a mask of {array.size} values, for {self.n} arms.")
            return np.ascontiguousarray(self.vector(what, value), bool)
        if array.dtype.kind in "iu" and array.size == self.n > 2 and set(array) <= {0, 1}:
            raise InputError(f"{what} holds only 0 and 1. A mask must be boolean: use {what} == 1.")
        if isinstance(value, np.ndarray) and value.dtype.kind in "iu":
            self._refuse_if_in_doubt(what, value)
        mask = np.zeros(self.n, bool)
        mask[self.numbers(what, value)] = True
        return mask

    def vector(self, what: str, value: Any, absent: Any = None) -> Any:
        """One value for each arm, in their order. A mapping may leave out those `absent`."""
        if not isinstance(value := _frames.as_vector(value), Mapping):
            return aligned(value, self.names or range(self.n), what, "the arms")
        found = self.by_number(what, value)
        if absent is None and len(found) < self.n:
            arm = min(set(range(self.n)) - set(found))
            raise InputError(f"{what} has no value for arm {self.shown(arm)}.")
        return [found.get(arm, absent) for arm in range(self.n)]

    def shown(self, arm: int) -> str:
        return repr(self.names[arm]) if self.names else str(arm)


def of(value: Any, axis: int = -1) -> Any:
    """The labels of a pandas object along this axis, or None."""
    return value.axes[axis] if hasattr(value, "iloc") else None


def as_names(labels: Any) -> tuple[Any, ...] | None:
    """None for labels that only number the arms in order, or that do not tell them apart."""
    if labels is None or len(set(map(str, labels))) < len(labels):
        return None
    return None if only_count(labels) else tuple(labels)


def stems(labels: Iterable[str]) -> list[str]:
    return [re.sub(r"^[yzYZ][_\s.-]+", "", label) for label in labels]


def _texts(labels: Iterable[Any]) -> list[str]:
    """One moment has one text, in whatever time zone."""
    if getattr(labels, "tz", None) is not None:
        labels = labels.tz_convert("UTC")  # type: ignore[attr-defined]
    return [str(_texts(x)) if isinstance(x, tuple) else str(x) for x in labels]


def only_count(labels: Any) -> bool:
    """Whether they are 0, 1, 2, …, which is what stands in for no labels."""
    return all(isinstance(x, numbers.Integral) and x == k for k, x in enumerate(labels))


def aligned(value: Any, first: Any, what: str, first_is: str, axis: int = -1) -> Any:
    """`value` in the order of `first`. It goes by position only if either has no labels."""
    own = of(value, axis)
    if own is None or first is None or (hasattr(first, "equals") and first.equals(own)):
        return value
    theirs, ours = _texts(first), _texts(own)
    if len(theirs) != len(ours):
        # The caller's check of the shape says more than the labels could.
        return value
    if set(theirs) != set(ours):
        theirs, ours = stems(theirs), stems(ours)
    places = {label: k for k, label in enumerate(ours)}
    if len(places) == len(ours) and set(theirs) == set(ours):
        return value.take([places[label] for label in theirs], axis=axis % value.ndim)
    unlabelled = only_count(own) or (only_count(first) and own.dtype.kind not in "iu")
    if theirs != ours and (set(theirs) & set(ours) or not unlabelled):
        one, other = next(pair for pair in zip(ours, theirs, strict=True) if pair[0] != pair[1])
        raise InputError(
            f"The labels of {what} and of {first_is} do not match: one has {one!r} where the other "
            f"has {other!r}. Give both the same labels. To pair them by position, pass an array, "
            "as .to_numpy() gives."
        )
    return value


def is_networkx(value: Any) -> bool:
    return "networkx" in sys.modules and isinstance(value, sys.modules["networkx"].Graph)


def is_unweighted(value: Any) -> bool:
    """Whether this is a NetworkX graph with edges, none of which has a weight."""
    weights = [x for *_, x in value.edges(data="weight")] if is_networkx(value) else []
    return bool(weights) and all(weight is None for weight in weights)


def _from_networkx(what: str, graph: Any, names: Sequence[Any] | None) -> tuple[Any, Any]:
    from scipy.sparse import coo_array

    if not graph.is_directed():
        first = next((f", such as {a} -- {b}," for a, b in graph.edges()), "")
        raise InputError(
            f"{what} is undirected, so it has no causes. Give its edges{first} a direction. "
            'A simulation does so with direction="both" or "acyclic".'
        )
    nodes = list(graph)
    if len(set(map(str, nodes))) < len(nodes):
        raise InputError(f"Two nodes of {what} have the same name. Rename one.")
    if names is not None and set(map(str, nodes)) <= set(map(str, names)):
        nodes = list(names)
    elif set(nodes) == set(range(len(nodes))):
        nodes.sort()
    elif names is not None:
        odd = min(set(map(str, nodes)) - set(map(str, names)))
        raise InputError(f"{what} has the node {odd!r}, which is no arm's name.")
    n, places, plain = len(nodes), {str(x): k for k, x in enumerate(nodes)}, is_unweighted(graph)
    effects, causes, weights = [], [], []
    for cause, effect, weight in graph.edges(data="weight"):
        edge = f"{cause} -> {effect} of {what}"
        if graph.number_of_edges(cause, effect) > 1:
            raise InputError(f"The edge {edge} is repeated. Merge its copies.")
        weights.append(1.0 if plain else _checks.number(f"The weight {edge}", weight, -1e100))
        effects.append(places[str(effect)])
        causes.append(places[str(cause)])
    return coo_array((weights, np.array([effects, causes], np.int64)), (n, n)), as_names(nodes)


def square(what: str, value: Any, names: Sequence[Any] | None = None) -> tuple[Any, Any]:
    """A matrix with its rows and columns in the order of `names`, or else of its own columns.

    Also returns the names, if there are any. The matrix of a NetworkX graph is sparse.
    """
    if is_networkx(value := _frames.as_labelled(value)):
        value, own = _from_networkx(what, value, names)
    elif hasattr(value, "iloc") and value.ndim == 2:
        value = value.T if value.index.name == "cause" else value
        value = aligned(value, names, f"the columns of {what}", "names")
        value = aligned(value, value.columns, f"the rows of {what}", "its columns", 0)
        if as_names(value.columns) is None:
            value = aligned(value, names, f"the rows of {what}", "names", 0)
        same = set(map(str, value.index)) == set(map(str, value.columns))
        own = as_names(value.columns) or (None if same else as_names(value.index))
    else:
        own = None
    return value, own if names is None else names
