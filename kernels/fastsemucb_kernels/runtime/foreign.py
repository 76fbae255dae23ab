"""Compiling a user's code. Kernels call it through its address, so none is compiled again."""

import contextlib
import re
from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numba.extending import intrinsic

from . import linking, python_meaning
from .entries import compilation, type_of

#: Numba raises one of these for code that it cannot compile.
FAILURES: tuple[type[Exception], ...] = NumbaError, UnsupportedBytecodeError, ValueError, TypeError
#: Unlike a kernel, a function under this decorator may allocate, as a user's methods do.
allocating: Callable[[Any], Any] = numba.njit


def _call(typing: Any, address: Any, args: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, given = builder.inttoptr(values[0], cgutils.voidptr_t), values[1]
        unpacked = cgutils.unpack_tuple(builder, given)
        return linking.call_address(context, builder, pointer, types.none, tuple(args), unpacked)

    return types.none(address, args), generate


#: `call(address, args)`. The types must be those that `compile_foreign` was given.
call: Callable[..., None] = intrinsic(_call)


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """With Numba's whole compiler. A division by zero gives inf or NaN, so loops can vectorise."""
    with compilation():
        return numba.njit(
            function, error_model="numpy", forceinline=True, no_cpython_wrapper=True, **options
        )


def compile_foreign(
    function: Callable[..., None], is_own: Callable[[Any], bool], *hints: Any
) -> tuple[int, Any]:
    """Compile a function, and return its address and the object that keeps its code alive.

    The `@njit` functions that it reaches, and for which `is_own` holds, are compiled anew with the
    meaning that they have in Python at this moment.
    """

    def attempt(in_floats: bool) -> tuple[int, Any]:
        compiled = jit(function, pipeline_class=python_meaning.compiler(is_own, in_floats))
        compiled.compile(types.none(*(type_of(x, ()) for x in hints)))
        (result,) = compiled.overloads.values()
        return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name)), compiled

    with compilation():
        with contextlib.suppress(NumbaError, ValueError):
            return attempt(in_floats=True)
        # Some product must stay an integer, as a subscript or a size must.
        return attempt(in_floats=False)


def compile_for(function: Any, *arguments: Any) -> None:
    """Compile an `allocating` function for the types of these arguments."""
    with compilation():
        function.compile(tuple(map(numba.typeof, arguments)))


def failed_method(error: Exception) -> str | None:
    """Return the name of the jitclass's method that did not compile, if that is the cause."""
    methods = re.findall(r"ClassInstanceType'>, '(\w+)'\)", str(error))
    return methods[-1] if methods else None


def fault(error: Exception) -> str:
    """The innermost cause of a failed compilation, and its place, in one line."""
    text = re.sub(r"\x1b\[\d*m", "", str(error))
    inner = re.split(r"Failed in nopython mode pipeline.*", text)[-1].strip()
    place = re.search(r'File "(.*)", line (\d+)', inner.partition("During:")[0])
    return inner.partition("\n")[0] + (f" ({place[1]}, line {place[2]})" if place else "")
