"""The four ways a kernel is compiled.

Numba's runtime is off in all of them. A kernel therefore cannot allocate, and passing arrays
costs no reference counting. `fastmath` is off too: sums are vectorised explicitly in `simd`, so
a kernel gives the same bits wherever it is inlined and whichever thread runs it.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core.registry import CPUDispatcher

from .entries import Entry, Uncached
from .linking import Request
from .pipeline import HelperCompiler

F = TypeVar("F", bound=Callable[..., Any])

#: A flag that is left out here would be inherited from whichever caller compiles a kernel first.
_OPTIONS: dict[str, Any] = {
    "fastmath": False,
    "boundscheck": None,
    "nopython": True,
    "nogil": True,
    "_nrt": False,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "forceinline": False,
}
_HELPER = {**_OPTIONS, "no_cpython_wrapper": True}
#: For the `jit_options` of an overload that only forwards to another kernel.
FORWARD = {**_HELPER, "forceinline": True, "pipeline_class": HelperCompiler}

_bound: dict[tuple[Any, ...], Any] = {}


class Helper(CPUDispatcher):  # type: ignore[misc]
    """A function that is compiled into its callers."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, {}, dict(options), HelperCompiler)

    def __call__(self, *args: Any) -> Any:
        raise TypeError(f"{self.py_func.__name__} can be called only from compiled code")

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Otherwise every constant argument would compile a copy of its own.
        return super().get_call_template([types.unliteral(arg) for arg in args], kws)


def entry(function: F) -> F:
    """A kernel that Python and other kernels may call. It is compiled once for all, and cached."""
    return cast(F, Entry(function, _OPTIONS, rare=False))


def rare(function: F) -> F:
    """An `entry` that many runs never reach. It is compiled by the first call, not ahead of it."""
    return cast(F, Entry(function, _OPTIONS, rare=True))


def kernel(function: F) -> F:
    """A kernel that only compiled code may call."""
    return cast(F, Helper(function, _HELPER))


def inline(function: F) -> F:
    """A `kernel` on a hot path, where passing its arguments would cost more than its work."""
    return cast(F, Helper(function, {**_HELPER, "forceinline": True}))


def uncached(function: F) -> F:
    """A kernel that only Python may call, for code that has no name to be cached under."""
    return cast(F, Uncached(function, _OPTIONS))


def request(function: Any, *args: Any) -> Request:
    """An `entry` for arguments like these, to be compiled ahead."""
    found: Request = function.request(map(numba.typeof, args))
    return found


def bind(function: F, *args: Any) -> F:
    """The machine code of an `entry` for arguments like these, without Numba's dispatch.

    Finding the types of a nested tuple costs more than a round does. The result checks no types,
    so the caller answers for them.
    """
    # A state's class fixes the types of its fields.
    key = (function, *((x.dtype, x.ndim) if isinstance(x, np.ndarray) else type(x) for x in args))
    if key not in _bound:
        _bound[key] = cast(Any, function).compile(request(function, *args).types)
    return cast(F, _bound[key])
