"""Optimise a helper kernel once, inside the entry point that uses it.

Numba optimises every function together with all that it calls, and generates machine code for
the lot, so a callee five levels down is compiled five times. This pipeline stops at LLVM's
intermediate code.
"""

from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher


class _NoMachineCode:
    def set_env(self, name: str, environment: Any) -> None:
        """There is no code to bind it to. Kernels use no Python objects, so none is missed."""


class _Library(JITCodeLibrary):  # type: ignore[misc]
    codegen = _NoMachineCode()

    def _optimize_final_module(self) -> None:
        """Left to the caller's library."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class DeferredCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), "deferred")
        return super().define_pipelines()


class Helper(CPUDispatcher):  # type: ignore[misc]
    """A function that is compiled into its callers."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, {}, dict(options), DeferredCompiler)

    def __call__(self, *args: Any) -> Any:
        raise TypeError(f"{self.py_func.__name__} can be called only from compiled code")

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Otherwise every constant argument would compile a copy of its own.
        return super().get_call_template([types.unliteral(arg) for arg in args], kws)
