"""The four ways a kernel is compiled.

Numba's runtime is off in all of them. A kernel therefore cannot allocate, and passing arrays
costs no reference counting. `fastmath` is off too: sums are vectorised explicitly in `simd`, so
a kernel gives the same bits wherever it is inlined and whichever thread runs it.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core.errors import TypingError
from numba.core.registry import CPUDispatcher
from numba.extending import overload

from .entries import Entry, Uncached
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
#: For the `jit_options` of an overload that stands for an `inline` kernel.
_FORWARD = {**_HELPER, "forceinline": True, "pipeline_class": HelperCompiler}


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


def by_type(specialise: Callable[..., Any]) -> Callable[..., Any]:
    """A function for users' compiled code, whose kernel `specialise` picks by argument types."""

    def compiled_only(*args: Any, **named: Any) -> Any:
        if not numba.config.DISABLE_JIT:
            raise TypeError(f"{specialise.__name__} can be called only from an @njit function")
        # The caller's own @njit function is running as plain Python.
        return stand_in(inspect.signature(specialise).bind(*args, **named).args)

    stand_in: Callable[..., Any] = uncached(lambda args: compiled_only(*args))
    source = functools.wraps(specialise)(lambda *args, **named: specialise(*args, **named).py_func)
    overload(compiled_only, jit_options=_FORWARD, strict=False)(source)
    # Under its own name it is pickled by reference, when a user's code goes to a worker.
    for name in ("__doc__", "__module__", "__name__", "__qualname__"):
        setattr(compiled_only, name, getattr(specialise, name))
    return compiled_only


def require(holds: bool, message: str) -> None:
    """Refuse the types that a `by_type` function is compiled for, unless this holds."""
    if not holds:
        raise TypingError(message)


def require_vector(name: str, given: Any, dtype: str) -> None:
    is_vector = isinstance(given, types.Array) and str(given.dtype) == dtype and given.ndim == 1
    require(is_vector, f"{name} must be a one-dimensional {dtype} array, not {given}")
    require(given.layout == "C", f"{name} must be contiguous: pass np.ascontiguousarray({name})")


def is_omitted(given: Any) -> bool:
    return given is None or isinstance(given, types.NoneType | types.Omitted)


@functools.cache
def _machine_code(function: Any, classes: Any) -> Any:
    return function.compile(function.annotated(classes).types)


def bind(function: F, *classes: type) -> F:
    """The machine code of an `entry`, without Numba's dispatch, which costs as much as a round.

    The result checks no types, so the caller answers for them. They are those of the annotations,
    with each of `classes` in place of a state that it derives from.
    """
    return cast(F, _machine_code(function, classes))
