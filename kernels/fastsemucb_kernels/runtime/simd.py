"""Vectors of eight doubles for kernels. LLVM lowers them to whatever the processor has.

Rows here are short, so the scalar remainder of an auto-vectorised loop would cost as much as its
body. `load` and `store` mask the tail instead. They check no bounds.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_I32, _I64 = ir.IntType(32), ir.IntType(64)
_ZERO = ir.Constant(_VECTOR, [0.0] * LANES)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="float64x8")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


register_model(_Vector)(_VectorModel)
_vector = _Vector()


def _primitive(typer: Callable[..., Any]) -> Callable[..., Any]:
    compiled: Callable[..., Any] = intrinsic(typer)
    return compiled


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _shuffle(builder: Any, value: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_I32, LANES), lanes))


def _repeat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), None)
    return _shuffle(builder, builder.insert_element(empty, scalar, _I32(0)), [0] * LANES)


def _locate(context: Any, builder: Any, array_type: Any, args: Any) -> tuple[Any, Any, Any]:
    """The address of element `start`, whether a whole vector fits before `stop`, and a mask."""
    array, start, stop = args[:3]
    data = context.make_array(array_type)(context, builder, array).data
    pointer = builder.bitcast(builder.gep(data, [start]), _VECTOR.as_pointer())
    left = builder.sub(stop, start)
    lanes = ir.Constant(ir.VectorType(_I64, LANES), list(range(LANES)))
    mask = builder.icmp_signed("<", lanes, _repeat(builder, left))
    return pointer, builder.icmp_signed(">=", left, _I64(LANES)), mask


def _is_row(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


@_primitive
def load(typing: Any, array: Any, start: Any, stop: Any) -> Any:
    """Eight elements from `start`, with zeros for those at `stop` or beyond."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, whole, mask = _locate(context, builder, array, args)
        out = cgutils.alloca_once(builder, _VECTOR)
        with builder.if_else(whole, likely=True) as (body, tail):
            with body:
                builder.store(builder.load(pointer, align=8), out)
            with tail:
                name = "llvm.masked.load.v8f64.p0"
                builder.store(_call(builder, name, _VECTOR, pointer, _I32(8), mask, _ZERO), out)
        return builder.load(out)

    return (_vector(array, types.int64, types.int64), generate) if _is_row(array) else None


@_primitive
def store(typing: Any, array: Any, start: Any, stop: Any, value: Any) -> Any:
    """Write eight elements from `start`, except those at `stop` or beyond."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer, whole, mask = _locate(context, builder, array, args)
        with builder.if_else(whole, likely=True) as (body, tail):
            with body:
                builder.store(args[3], pointer, align=8)
            with tail:
                name = "llvm.masked.store.v8f64.p0"
                _call(builder, name, ir.VoidType(), args[3], pointer, _I32(8), mask)

    signature = types.void(array, types.int64, types.int64, _vector)
    return (signature, generate) if _is_row(array) else None


def _define(signature: Any, emit: Callable[..., Any]) -> Any:
    return signature, lambda context, builder, _, args: emit(builder, *args)


@_primitive
def many_registers(typing: Any) -> Any:
    """Whether more than eight vectors fit in the registers of the processor compiled for."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _, _, features = context.codegen().magic_tuple()
        return ir.IntType(1)("+avx512f" in features)

    return types.boolean(), generate


@_primitive
def splat(typing: Any, scalar: Any) -> Any:
    """The scalar in every lane."""
    return _define(_vector(types.float64), _repeat)


@_primitive
def add(typing: Any, a: Any, b: Any) -> Any:
    return _define(_vector(_vector, _vector), ir.IRBuilder.fadd)


@_primitive
def mul(typing: Any, a: Any, b: Any) -> Any:
    return _define(_vector(_vector, _vector), ir.IRBuilder.fmul)


@_primitive
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, fused where the processor can."""

    def emit(builder: Any, *args: Any) -> Any:
        return _call(builder, "llvm.fmuladd.v8f64", _VECTOR, *args)

    return _define(_vector(_vector, _vector, _vector), emit)


@_primitive
def absolute(typing: Any, a: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        return _call(builder, "llvm.fabs.v8f64", _VECTOR, value)

    return _define(_vector(_vector), emit)


@_primitive
def positive_part(typing: Any, a: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", value, _ZERO), value, _ZERO)

    return _define(_vector(_vector), emit)


@_primitive
def total(typing: Any, a: Any) -> Any:
    """The sum of the lanes, in a fixed order."""

    def emit(builder: Any, value: Any) -> Any:
        for step in (4, 2, 1):
            value = builder.fadd(value, _shuffle(builder, value, [i ^ step for i in range(LANES)]))
        return builder.extract_element(value, _I32(0))

    return _define(types.float64(_vector), emit)


def _bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), _I64)


@_primitive
def above(typing: Any, a: Any, b: Any) -> Any:
    """Bit k is set if a[k] > b[k], or if either is NaN."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        return _bits(builder, builder.fcmp_unordered(">", left, right))

    return _define(types.int64(_vector, _vector), emit)


@_primitive
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The place of the lowest set bit."""

    def emit(builder: Any, value: Any) -> Any:
        return builder.cttz(value, ir.IntType(1)(0))

    return _define(types.int64(types.int64), emit)
