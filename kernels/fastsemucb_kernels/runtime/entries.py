"""An entry point: a kernel with machine code of its own, which is kept in the cache."""

import contextlib
import functools
import gc
import os
import threading
import time
import typing
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numba
import xxhash
from numba import types
from numba.core import event
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.imputils import lower_builtin
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import AbstractTemplate

from . import assumptions, cache, linking
from .arrays import DTYPES, Matrix
from .linking import Request
from .pipeline import EntryCompiler

_RESULTS = {None: types.none, bool: types.boolean, int: types.int64, float: types.float64}
_compiling = threading.local()

# A child would wait for ever on a lock that another thread held, so a fork waits for the compiler.
if hasattr(os, "register_at_fork"):
    _release = global_compiler_lock.release
    os.register_at_fork(
        before=global_compiler_lock.acquire, after_in_parent=_release, after_in_child=_release
    )


def clock() -> float:
    """Seconds, less those that this thread has spent on loading and compiling kernels."""
    return time.perf_counter() - float(getattr(_compiling, "seconds", 0.0))


@contextlib.contextmanager
def compilation() -> Iterator[None]:
    """Time spent in here is left out of `clock`."""
    started = clock()
    with global_compiler_lock:
        assumptions.check()
        # `simd` has no meaning in plain Python, so NUMBA_DISABLE_JIT cannot apply.
        disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False
        # Collecting garbage among the compiler's objects would cost a tenth of its time.
        collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled
            _compiling.seconds = time.perf_counter() - started
            if collecting:
                gc.enable()


class _Listener(event.Listener):  # type: ignore[misc]
    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify = functools.cache(notify)

    def on_start(self, _: object) -> None:
        self._notify()

    def on_end(self, _: object) -> None:
        pass


def on_first_compilation(notify: Callable[[], None]) -> Any:
    """Return a context in which the first function that Numba compiles is preceded by this call."""
    return event.install_listener("numba:compile", _Listener(notify))


class Uncached(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, {}, dict(options), EntryCompiler)

    def compile(self, signature: Any) -> Any:
        with compilation():
            return super().compile(signature)


class _Cache(NullCache):  # type: ignore[misc]
    """Unlike Numba's, it does not load the whole compiler first. Kernels call nothing in it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        #: The entry points that each signature calls.
        self.callees: dict[tuple[Any, ...], list[Request]] = {}

    def file(self, args: tuple[Any, ...], context: Any) -> str:
        key = repr(
            (self._function.__module__, args, context.codegen().magic_tuple(), cache.compiler())
        )
        return f"{self._function.__name__}.{xxhash.xxh3_64_hexdigest(key.encode())}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := cache.load(self.file(signature.args, context))) is None:
            return None
        self.callees[signature.args], code = found
        return CompileResult._rebuild(context, *code)

    def save_overload(self, signature: Any, result: Any) -> None:
        callees = self.callees[signature.args] = linking.requests_in(result.library._final_module)
        cache.save(self.file(signature.args, result.target_context), (callees, result._reduce()))


def type_of(hint: Any, classes: Iterable[type]) -> Any:
    if hint == Matrix:
        return types.float64[:, ::1]
    if hint in DTYPES:
        return numba.from_dtype(DTYPES[hint])[::1]
    state: Any = next((x for x in classes if issubclass(x, hint)), hint)
    return _RESULTS.get(hint) or state._numba_type_


class Entry(Uncached):
    """Its annotation gives its result's type, so a caller can be compiled without it."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any], rare: bool) -> None:
        super().__init__(function, options)
        self.rare, self._result = rare, _RESULTS[function.__annotations__["return"]]
        self._cache = _Cache(function)
        lower_builtin(self, types.VarArg(types.Any))(self._write_call)

    def request(self, args: Any) -> Request:
        return Request(self.py_func.__module__, self.py_func.__name__, tuple(args))

    def annotated(self, classes: Iterable[type]) -> Request:
        """For the types in its annotations, with these states in place of their bases."""
        hints = typing.get_type_hints(self.py_func, include_extras=True)
        return self.request(type_of(x, classes) for name, x in hints.items() if name != "return")

    def compile(self, args: Any) -> Any:
        return super().compile(self._result(*args))

    def is_stored(self, args: tuple[Any, ...]) -> bool:
        return cache.has(self._cache.file(args, self.targetctx))

    def callees(self, args: tuple[Any, ...]) -> list[Request]:
        """Load or compile it, and return the entry points that it may call."""
        self.compile(args)
        return list(self._cache.callees[args])

    def address(self, args: tuple[Any, ...]) -> int:
        with compilation():
            self.compile(args)
            result = self.overloads[args]
            return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))

    @functools.cached_property
    def _numba_type_(self) -> Any:
        """Not that of a dispatcher, whose code Numba would copy into the caller."""

        def generic(_: Any, args: Any, named: Any) -> Any:
            return self._result(*map(types.unliteral, args))

        members = {"key": self, "generic": generic}
        return types.Function(type(self.py_func.__name__, (AbstractTemplate,), members))

    def _write_call(self, context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return linking.call(context, builder, self.request(signature.args), self._result, args)
