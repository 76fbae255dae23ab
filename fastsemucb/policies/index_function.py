"""A user's index: its signature, and its compiled loop over the arms."""

import inspect
import numbers
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from fastsemucb_kernels.runtime import foreign
from fastsemucb_kernels.runtime.arrays import Floats, Ints

from .._storage.fingerprints import fingerprint, is_own
from ..errors import InputError

#: What an index may name, and where the loop finds it. Floats cannot overflow at t = 1e12.
_STATISTICS = {
    "mean": "means[arm]",
    "count": "count",
    "variance": "max(scatter[arm], 0.0) / count",
    "t": "float(t)",
    "s": "s",
    "n_arms": "n",
}
#: Compiled together with the index, so that LLVM hoists what all arms share, and vectorises.
#: Its statistics are those of `arms`, or of all arms if that is empty.
_LOOP = """
def fill(arms, counts, means, scatter, t, s, n, numbers, out):
    {numbers}
    for arm in range(out.size):
        count = float(max(counts[arm], 1))
        value = float(index({arguments}))
        out[arm] = value if counts[arm] else inf
    wrong = False
    for arm in range(out.size):
        wrong |= out[arm] != out[arm]
    for arm in range(out.size * wrong):
        if out[arm] != out[arm]:
            raise NaNError(name, arms[arm] if arms.size else arm, t + 1)
"""
#: The address and the owner of each compiled loop, by the index's fingerprint and `whole`.
_loops: dict[tuple[str, tuple[bool, ...]], tuple[int, Any]] = {}


class NaNError(InputError):
    """Compiled code cannot put numbers into a message."""

    def __str__(self) -> str:
        return "The index {} gave NaN for arm {} in round {}.".format(*self.args)


class IndexFunction:
    def __init__(self, function: Callable[..., float], reserved: Collection[str]) -> None:
        self.function = getattr(function, "py_func", function)
        if not inspect.isfunction(self.function):
            raise InputError(f"index_policy takes a plain function, not {function!r}.")
        self.name, self._reserved = self.function.__name__, tuple(reserved)
        self._parameters = inspect.signature(self.function).parameters
        #: The parameters that are not statistics are the policy's own arguments.
        self.arguments = [x for name, x in self._parameters.items() if name not in _STATISTICS]
        for x in self.arguments:
            if x.name in reserved:
                raise InputError(
                    f"The index {self.name} has an argument {x.name!r}, as the policy has. "
                    "Rename it."
                )
            if not (isinstance(x.default, numbers.Real) or x.name == "T"):
                raise InputError(
                    f"The index {self.name} has the parameter {x.name!r}. Give it a number as its "
                    f"default, or name it one of {', '.join(_STATISTICS)} and T."
                )

    def __reduce__(self) -> tuple[Any, ...]:
        return IndexFunction, (self.function, self._reserved)

    def address(self, whole: tuple[bool, ...]) -> int:
        """Compile the loop for the index and its globals as they are now, and return its address.

        `whole` says which arguments are integers.
        """
        # Of what cannot be pickled, such as a C function, Numba keeps only the address.
        if (key := (fingerprint(self, stand_in=id), whole)) not in _loops:
            own = {x.name: f"number{k}" for k, x in enumerate(self.arguments)}
            casts = [f"number{k} = {'int' * x}(numbers[{k}])" for k, x in enumerate(whole)]
            given = ", ".join((_STATISTICS | own)[name] for name in self._parameters)
            scope: dict[str, Any] = {"inf": np.inf, "NaNError": NaNError, "name": self.name}
            try:
                scope["index"] = foreign.jit(self.function)
                exec(_LOOP.format(numbers="; ".join(casts), arguments=given), scope)
                hints = Ints, Ints, Floats, Floats, int, int, int, Floats, Floats
                _loops[key] = foreign.compile_foreign(scope["fill"], is_own, *hints)
            except foreign.FAILURES as error:
                cause = foreign.fault(error)
                raise InputError(
                    f"The index {self.name} does not compile: {cause}. It must return one number, "
                    "and may call math, NumPy and @njit functions."
                ) from error
        return _loops[key][0]
