"""A user's own world, whose answers are checked. docs/worlds.md gives the protocol."""

from collections.abc import Callable, Mapping
from typing import Any

from fastsemucb_kernels.runtime.arrays import Floats, Ints

from .. import _checks, _labels
from .._model import graphs
from .._storage import own_state
from .._storage.state import Arrays
from ..errors import InputError
from .specs import parse


class OwnWorld:
    def __init__(self, factory: Callable[..., Any], n: int, s: int, seed: int) -> None:
        self._world, self._n, self._name = factory(n, s, seed=seed), n, parse(factory).text
        for method in ("values", "respond"):
            if not callable(getattr(self._world, method, None)):
                raise InputError(f"The world {self._name} has no {method} method. Add one.")
        adjacency, y_max = (getattr(self._world, name, None) for name in ("adjacency", "y_max"))
        self.edges = (
            None
            if adjacency is None
            else graphs.check_adjacency(_labels.square("adjacency", adjacency)[0], n)
        )
        self.y_max = None if y_max is None else _checks.number("y_max", y_max, 1e-100)
        given = getattr(self._world, "reward_range", None)
        self.reward_range = None if given is None else _checks.interval("reward_range", given)
        self.compiled = self._world if own_state.is_compiled(self._world) else None
        self.keeps_state = own_state.is_kept(self._world)

    def _sized(self, what: str, value: Any, size: int) -> Floats:
        array = _checks.finite(f"The {what} of {self._name}", value, 1)
        if array.size != size:
            raise InputError(
                f"The world {self._name} gave {array.size} {what} for {size} arms. "
                f"Give one for each, or set --N, which is {self._n}."
            )
        return array.copy()

    def values(self) -> Floats:
        return self._sized("values", self._world.values(), self._n)

    def respond(self, arms: Ints) -> tuple[Floats, Floats]:
        answer = self._world.respond(arms.copy())
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise InputError(f"respond of {self._name} must return two things: rewards and y.")
        return self._sized("rewards", answer[0], arms.size), self._sized("y", answer[1], self._n)

    def store(self) -> Arrays:
        return own_state.of(self._world)

    def restore(self, arrays: Mapping[str, Any]) -> None:
        own_state.give(self._world, arrays)
