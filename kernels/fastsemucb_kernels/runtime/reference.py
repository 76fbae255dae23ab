"""A `State` in compiled code: a pointer to its block, from which a kernel loads what it uses."""

import contextlib
import functools
import inspect
import pkgutil
from typing import Any

import numba
import xxhash
from numba import types
from numba.core import cgutils
from numba.core.dispatcher import Dispatcher
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    box,
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

from . import cache

SCALARS = {bool: types.boolean, int: types.int64, float: types.float64}


class Reference(types.Type):  # type: ignore[misc]
    def __init__(self, state: Any) -> None:
        self.state = state
        # The sources are part of the name, so that no cached code can go stale, a user's included.
        key = repr((state.__module__, [cache.digest_of(x.__module__) for x in state.__mro__[:-1]]))
        super().__init__(f"{state.__name__}_{xxhash.xxh3_64_hexdigest(key.encode())[:12]}")

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.name, f"{self.state.__module__}:{self.state.__qualname__}")


def _unpickled(name: str, place: str) -> Any:
    """Find a type again. A user's cache may name one of another release, which matches nothing."""
    with contextlib.suppress(ImportError, AttributeError):
        if (found := pkgutil.resolve_name(place)._numba_type_).name == name:
            return found
    return types.Opaque(name)


@functools.cache
def _member(state: Any, name: str) -> Any:
    field, kind, _, _ = state._slots[name]
    if field.shape:
        return types.Array(numba.from_dtype(kind), len(field.shape), "C")
    return SCALARS.get(kind) or kind._numba_type_


class _Method(types.BoundFunction):  # type: ignore[misc]
    """A kernel of the state's class. Which one it is, is settled when the caller is compiled."""

    def __init__(self, function: Any, this: Reference) -> None:
        self.function, self.this = function, this
        types.Type.__init__(self, f"{function} of {this}")

    @property
    def key(self) -> Any:
        return self.function, self.this

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        return self.function.get_call_type(context, (self.this, *args), kws).as_method()

    def get_impl_key(self, signature: Any) -> Any:
        return self.function.get_impl_key(signature)


class _Model(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        members = [("owner", types.MemInfoPointer(types.voidptr)), ("address", types.voidptr)]
        super().__init__(manager, numba_type, members)


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        if name in reference.state._slots:
            return _member(reference.state, name)
        method = inspect.getattr_static(reference.state, name, None)
        return _Method(numba.typeof(method), reference) if isinstance(method, Dispatcher) else None


def _place(context: Any, builder: Any, state: Any, value: Any, name: str) -> Any:
    offset = cgutils.intp_t(state._slots[name].offset)
    start = builder.gep(builder.extract_value(value, 1), [offset], inbounds=True)
    return builder.bitcast(start, context.get_data_type(_member(state, name)).as_pointer())


def _load(context: Any, builder: Any, reference: Reference, value: Any, name: str) -> Any:
    kind, place = (
        _member(reference.state, name),
        _place(context, builder, reference.state, value, name),
    )
    if kind in SCALARS.values():
        return context.unpack_value(builder, kind, place)
    field = builder.load(place)
    # No store can change it, so LLVM may keep it in a register.
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return impl_ret_borrowed(context, builder, kind, field)


def _store(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    state = signature.args[0].state
    if (kind := _member(state, name)) not in SCALARS.values():
        raise TypeError(f"{name} is no scalar of {state.__name__}. Write into it.")
    value = context.cast(builder, args[1], signature.args[1], kind)
    context.pack_value(builder, kind, value, _place(context, builder, state, args[0], name))


def _unbox(reference: Reference, value: Any, c: Any) -> NativeValue:
    native = cgutils.create_struct_proxy(reference)(c.context, c.builder)
    address = c.pyapi.object_getattr_string(value, "_address")
    with c.builder.if_then(cgutils.is_not_null(c.builder, address), likely=True):
        native.address = c.pyapi.long_as_voidptr(address)
        c.pyapi.decref(address)
        if c.context.enable_nrt:
            # A user's compiled code may keep the state, in a list or a class, beyond this call.
            owner = c.pyapi.nrt_meminfo_new_from_pyobject(native.address, value)
            native.owner = c.builder.bitcast(owner, native.owner.type)
    return NativeValue(native._getvalue(), is_error=cgutils.is_null(c.builder, address))


def _box(reference: Reference, value: Any, c: Any) -> Any:
    first = c.builder.bitcast(c.builder.extract_value(value, 1), c.pyapi.pyobj.as_pointer())
    original = c.builder.load(first)
    c.pyapi.incref(original)
    if c.context.enable_nrt:
        c.context.nrt.decref(c.builder, reference, value)
    return original


register_model(Reference)(_Model)
register_model(_Method)(lambda manager, method: manager[method.this])
infer_getattr(_Fields)
lower_getattr_generic(Reference)(_load)
lower_setattr_generic(Reference)(_store)
unbox(Reference)(_unbox)
box(Reference)(_box)
