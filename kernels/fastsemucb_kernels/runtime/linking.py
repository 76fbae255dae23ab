"""Calls from compiled code to an entry point, through a slot that the first call fills.

The callee is not copied into its caller. So it is compiled and cached once for all callers, and
not at all until one needs it. An empty slot sends its request to `resolve`, in Python.
"""

import base64
import importlib
import pickle
from typing import Any, NamedTuple

import xxhash
from llvmlite import ir
from numba.core import cgutils

_POINTER, _INT = cgutils.voidptr_t, ir.IntType(32)


class Request(NamedTuple):
    """An entry point, for these Numba types of arguments."""

    module: str
    name: str
    types: tuple[Any, ...]

    @property
    def entry(self) -> Any:
        return getattr(importlib.import_module(self.module), self.name)


#: What each slot that this process has written stands for.
_slots: dict[str, Request] = {}


def requests_in(module: Any) -> list[Request]:
    """The entry points that an LLVM module calls."""
    return [_slots[x.name] for x in module.global_variables if x.name in _slots]


def resolve(text: str) -> int:
    """The address of the requested machine code."""
    request = pickle.loads(base64.b64decode(text))
    return int(request.entry.address(request.types))


def _python(builder: Any, name: str, result: Any, *args: Any, fixed: int | None = None) -> Any:
    """Call Python's C API. With `fixed` arguments the rest are variadic."""
    signature = ir.FunctionType(result, [x.type for x in args[:fixed]], var_arg=bool(fixed))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _resolver(context: Any, module: Any) -> Any:
    """A native function that calls `resolve`. It returns null if that raised.

    A round may be half taken in, so Ctrl-C is put off until the kernel has returned.
    """
    signature = ir.FunctionType(_POINTER, [_POINTER])
    function = cgutils.get_or_insert_function(module, signature, "fastsemucb.resolve")
    if not function.is_declaration:
        return function
    function.linkage = "linkonce_odr"
    function.attributes.add("noinline")
    function.attributes.add("cold")
    start, attempt, end = (function.append_basic_block() for _ in range(3))
    builder = ir.IRBuilder(start)
    api, null = context.get_python_api(builder), _POINTER(None)
    address, interrupted = (cgutils.alloca_once_value(builder, x) for x in (null, _INT(0)))
    gil = api.gil_ensure()
    builder.branch(attempt)

    builder.position_at_end(attempt)
    home, *words = (context.insert_const_string(module, x) for x in (__name__, "resolve", "s"))
    owner = _python(builder, "PyImport_ImportModule", api.pyobj, home)
    with builder.if_then(cgutils.is_not_null(builder, owner)):
        call = (owner, *words, function.args[0])
        result = _python(builder, "PyObject_CallMethod", api.pyobj, *call, fixed=3)
        api.decref(owner)
        with builder.if_then(cgutils.is_not_null(builder, result)):
            builder.store(api.long_as_voidptr(result), address)
            api.decref(result)
            builder.branch(end)
    interrupt = api.get_c_object("PyExc_KeyboardInterrupt")
    matches = _python(builder, "PyErr_ExceptionMatches", _INT, interrupt)
    with builder.if_then(cgutils.is_not_null(builder, matches)):
        api.err_clear()
        builder.store(matches, interrupted)
        builder.branch(attempt)
    builder.branch(end)

    builder.position_at_end(end)
    with builder.if_then(cgutils.is_not_null(builder, builder.load(interrupted))):
        _python(builder, "PyErr_SetInterrupt", ir.VoidType())
    api.gil_release(gil)
    builder.ret(builder.load(address))
    return function


def call(context: Any, builder: Any, request: Request, result: Any, args: Any) -> Any:
    """Write a call to the requested entry point, which returns the Numba type `result`."""
    module, convention = builder.module, context.call_conv
    name = f"fastsemucb.{request.name}.{xxhash.xxh3_64_hexdigest(repr(request).encode())}"
    _slots[name] = request
    if (slot := module.globals.get(name)) is None:
        slot = ir.GlobalVariable(module, _POINTER, name)
        slot.linkage, slot.initializer = "linkonce_odr", _POINTER(None)
    address = cgutils.alloca_once_value(builder, builder.load_atomic(slot, "acquire", 8))
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(address))):
        constant = cgutils.make_bytearray(base64.b64encode(pickle.dumps(request)) + b"\0")
        text = context.insert_unique_const(module, f"{name}.request", constant)
        found = builder.call(_resolver(context, module), [builder.bitcast(text, _POINTER)])
        with builder.if_then(cgutils.is_null(builder, found)):
            convention.return_exc(builder)
        builder.store_atomic(found, slot, "release", 8)
        builder.store(found, address)
    return call_address(context, builder, builder.load(address), result, request.types, args)


def call_address(
    context: Any, builder: Any, address: Any, result: Any, kinds: Any, args: Any
) -> Any:
    """Write a call to Numba's machine code at this address. What it raises is passed on."""
    convention = context.call_conv
    function = builder.bitcast(address, convention.get_function_type(result, kinds).as_pointer())
    status, value = convention.call_function(builder, function, result, kinds, args)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return value
