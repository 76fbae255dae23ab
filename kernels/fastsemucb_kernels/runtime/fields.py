"""How a `State` declares a field: once, with its shape, its range and whether it is stored.

The annotation gives the type. Shapes and ranges are written in `N`, `S` and the state's own
scalars. A stored field of whole numbers must give its range, since kernels check no bounds.
"""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np


class Size:
    """A value that is known once the state is built."""

    def __init__(self, find: Callable[[Mapping[str, Any]], Any]) -> None:
        self.find = find

    def map(self, function: Callable[..., Any], *others: Any) -> "Size":
        return Size(lambda known: function(*(value_of(x, known) for x in (self, *others))))

    def __add__(self, other: Any) -> "Size":
        return self.map(operator.add, other)

    def __sub__(self, other: Any) -> "Size":
        return self.map(operator.sub, other)

    def __mul__(self, other: Any) -> "Size":
        return self.map(operator.mul, other)

    __rmul__ = __mul__


def value_of(size: Any, known: Mapping[str, Any]) -> Any:
    return size.find(known) if isinstance(size, Size) else size


#: The number of arms, and of those that are played in a round.
N, S = Size(operator.itemgetter("n")), Size(operator.itemgetter("s"))
#: A range is its two ends, both included, or a test of (stored value, fresh value).
Range = tuple[Any, Any] | Callable[[Any, Any], Any]
ARM, ARM_OR_NONE = (0, N - 1), (-1, N - 1)
COUNT, COUNT_OR_NONE = (0, math.inf), (-1, math.inf)


def is_order(value: Any, fresh: Any) -> bool:
    return np.array_equal(np.sort(value), np.arange(fresh.size))


@dataclass(eq=False)
class Field(Size):
    """`scalar`, `array` and `part` make one. All three take these keywords.

    Attributes:
        start: The first value.
        within: The range that a stored value must lie in.
        stored: False for scratch, which carries nothing from one step to the next.
        known: Its name in a file's `knowledge/`, or True for its own. For a part it is the prefix
            of the names inside, and False hides them.
        optional: Whether older files lack it. The fresh value then stays.
        filled: A scalar, declared before this array, that says how many of its first elements
            hold anything. Only those are stored and copied.
    """

    start: Any = 0
    shape: tuple[Any, ...] = ()
    within: Range | None = None
    stored: Any = True
    known: str | bool = False
    optional: bool = False
    filled: "Field | None" = None
    dtype: Any = None
    #: What a part is built with, beside the owner's n and s.
    arguments: dict[str, Any] = field(default_factory=dict)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name, self.find = name, operator.itemgetter(name)


def scalar(start: Any = 0, **more: Any) -> Any:
    """A bool, int or float that kernels change in place."""
    return Field(start, **more)


def counter(start: Any = 0, **more: Any) -> Any:
    """A whole number that is never negative, and that nothing is indexed with."""
    return Field(start, within=COUNT, **more)


def setting(start: Any = 0) -> Any:
    """A scalar that is given when the state is built, and again when it is loaded."""
    return Field(start, stored=False)


def array(*shape: Any, **more: Any) -> Any:
    return Field(shape=shape, **more)


def scratch(*shape: Any, **more: Any) -> Any:
    """An array, or without a shape a scalar, that is not stored."""
    return Field(shape=shape, stored=False, **more)


def part(
    stored: Any = True, known: str | bool = "", optional: bool = False, **arguments: Any
) -> Any:
    """Another state."""
    return Field(stored=stored, known=known, optional=optional, arguments=arguments)
