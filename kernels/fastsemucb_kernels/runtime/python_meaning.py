"""A compiler pass that gives a user's formula the meaning that it has in Python.

Numba's whole numbers wrap at 2⁶³, and their negative powers are 0. An `@njit` function also keeps
the globals that it saw at its first call.
"""

import functools
import inspect
import math
import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import ir, ir_utils, untyped_passes
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

#: The operations that can take whole numbers out of an int64, and their values in floats.
_GROWING = {
    operator.mul: lambda a, b: float(a) * b,
    operator.pow: lambda a, b: float(a) ** b,
    operator.lshift: lambda a, b: a * 2.0**b,
}
_TO_WHOLE = (int, round, math.floor, math.ceil)
_UNFIT = (
    "A product, power or shift of whole numbers does not fit an int64, which this formula needs "
    "for a subscript, a size or a shift. Write float() around an operand that is none of those."
)


@functools.cache
def _left_operand(operation: Any, in_floats: bool) -> Any:
    """Make a function of two operands that returns the first, as a float or else checked."""

    def check(a: int, value: float) -> int:
        if not abs(value) < 2.0**63 or value % 1:
            raise OverflowError(_UNFIT)
        return a

    def operand(typing: Any, a: Any, b: Any) -> Any:
        a, b = types.unliteral(a), types.unliteral(b)
        is_whole = all(isinstance(x, types.Integer) and x.signed for x in (a, b))
        is_float = is_whole and in_floats and operation is not operator.lshift

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if is_whole and not is_float:
                run = functools.partial(context.compile_internal, builder)
                value = run(_GROWING[operation], types.float64(a, b), values)
                return run(check, a(a, types.float64), (values[0], value))
            if context.enable_nrt:
                context.nrt.incref(builder, a, values[0])
            return context.cast(builder, values[0], a, signature.return_type)

        return (types.float64 if is_float else a)(a, b), generate

    return intrinsic(operand)


def _power(base: Any, exponent: Any) -> Any:
    return base**exponent


@functools.cache
def _checked(to_whole: Callable[[float], int]) -> Any:
    """Make a conversion to a whole number that raises where Numba's would wrap."""

    def convert(value: float) -> int:
        if not abs(value) < 2.0**63:
            raise OverflowError("A value that the formula makes whole does not fit an int64.")
        return to_whole(value)

    return CPUDispatcher(convert, {}, {"nopython": True})


def _named(code: Any, value: Any) -> Any:
    """Return the global, closure variable or attribute of a module that this is, or None."""
    if isinstance(value, ir.Global | ir.FreeVar):
        return value.value
    if isinstance(value, ir.Expr) and value.op == "getattr":
        owner = _named(code, ir_utils.guard(ir_utils.get_definition, code, value.value))
        return getattr(owner, value.attr, None) if inspect.ismodule(owner) else None
    return None


class _Rewrite(FunctionPass):  # type: ignore[misc]
    _name = "fastsemucb_python_meaning"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        code = state.func_ir
        code._definitions = ir_utils.build_definitions(code.blocks)
        for block in code.blocks.values():
            for statement in list(block.find_insts(ir.Assign)):
                value, at = statement.value, statement.loc
                if (fresh := state.renewed(_named(code, value))) is not None:
                    statement.value = ir.Global(fresh.__name__, fresh, at)
                elif isinstance(value, ir.Expr) and value.op in ("binop", "inplace_binop"):
                    operation = value.fn if value.op == "binop" else value.immutable_fn
                    if operation in _GROWING:
                        function, left = (block.scope.make_temp(at) for _ in range(2))
                        guard = ir.Global("operand", _left_operand(operation, state.in_floats), at)
                        call = ir.Expr.call(function, (value.lhs, value.rhs), (), at)
                        place, value.lhs = [*map(id, block.body)].index(id(statement)), left
                        steps = ir.Assign(guard, function, at), ir.Assign(call, left, at)
                        block.body[place:place] = steps
        code._definitions = ir_utils.build_definitions(code.blocks)
        state.typingctx.refresh()
        return True


register_pass(mutates_CFG=False, analysis_only=False)(_Rewrite)


def compiler(is_own: Callable[[Any], bool], in_floats: bool) -> Any:
    """Make a pipeline for one function and for the user's helpers that it reaches.

    Products and powers of whole numbers are taken `in_floats`, or else raise `OverflowError`
    where they would differ from Python's.
    """

    twins: dict[Any, Any] = {}

    def renewed(value: Any) -> Any:
        if in_floats and any(value is x for x in _TO_WHOLE):
            return _checked(value)
        # A plain function may be the stub of an `@overload`, so the second try leaves it alone.
        if value is pow or (in_floats and inspect.isfunction(value) and is_own(value)):
            plain = _power if value is pow else value
            return twins.setdefault(value, CPUDispatcher(plain, {}, {"nopython": True}, Compiler))
        if type(value) is not CPUDispatcher or not is_own(value.py_func):
            return None
        if value not in twins:
            options = dict(value.targetoptions)
            twins[value] = CPUDispatcher(value.py_func, value.locals, options, Compiler)
            if not value._can_compile:
                for signature in value.nopython_signatures:
                    twins[value].compile(signature)
                twins[value].disable_compile()
        return twins[value]

    class Compiler(CompilerBase):  # type: ignore[misc]
        def define_pipelines(self) -> list[Any]:
            self.state.renewed, self.state.in_floats = renewed, in_floats
            passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
            passes.add_pass_after(_Rewrite, untyped_passes.InlineInlinables)
            passes.finalize()
            return [passes]

    return Compiler
