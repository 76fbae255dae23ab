"""What this folder takes for granted of Numba's internals, checked before any kernel runs.

A renamed method would leave our override unused, and another layout would corrupt memory.
"""

import functools
from collections.abc import Iterator

import numba
from llvmlite import ir
from numba import types
from numba.core import caching, codegen, compiler, lowering, registry, typed_passes
from numba.core.datamodel import default_manager

#: The members that we call or override.
_MEMBERS = {
    codegen.JITCodeLibrary: "_optimize_functions _get_module_for_linking _finalize_final_module "
    "_ensure_finalized add_ir_module finalize get_pointer_to_function",
    lowering.Lower: "lower_getitem lower_setitem lower_expr",
    typed_passes.NativeLowering: "lowering_class",
    compiler.CompileResult: "_rebuild _reduce",
    caching.NullCache: "load_overload save_overload",
    registry.CPUDispatcher: "get_call_template compile",
    types.BoundFunction: "get_call_type get_impl_key",
}
_ARRAY = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")


def _differences() -> Iterator[str]:
    for owner, names in _MEMBERS.items():
        yield from (f"{owner.__name__} has no {x}" for x in names.split() if not hasattr(owner, x))
    model, word = default_manager[types.float64[:, ::1]], ir.IntType(64)
    pointer, pair = ir.IntType(8).as_pointer(), ir.ArrayType(word, 2)
    expected = [pointer, pointer, word, word, ir.DoubleType().as_pointer(), pair, pair]
    if tuple(model._fields) != _ARRAY or list(model.get_value_type().elements) != expected:
        yield "an array has another layout than seven fields of 64-bit words"


@functools.cache
def check() -> None:
    for difference in _differences():
        raise RuntimeError(
            f"fastsemucb cannot compile with this Numba ({numba.__version__}): {difference}. "
            "Install a Numba that fastsemucb's requirements allow, on a 64-bit Python."
        )
