"""Named tuples of arrays that kernels pass as one pointer.

Numba passes a tuple field by field, and an array as seven words or more. With sixty arrays in a
policy, that would be half of the time to compile it, and most of the time to call it from Python.
Here Python lays the fields out once, and a kernel loads only those that it uses.
"""

import functools
import hashlib
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    box,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

from . import cache

T = TypeVar("T", bound=type)


def _words(value: Any) -> list[int]:
    """A field as Numba lays it out."""
    if isinstance(value, _Referenced):
        return [0, value._address]
    if isinstance(value, tuple):
        return [word for item in value for word in _words(item)]
    return [0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides]


class _Referenced:
    @functools.cached_property
    def _address(self) -> int:
        """Of the object's own address, followed by its fields."""
        words = [id(self), *(word for field in cast(Any, self) for word in _words(field))]
        return int(vars(self).setdefault("_block", np.array(words, np.uint64)).ctypes.data)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """A copy must lay out its own arrays."""
        return type(self), tuple(cast(Any, self))


def by_reference(cls: T) -> T:
    """For a NamedTuple of arrays and of other such tuples. Kernels cannot build or unpack one."""
    names = {name: getattr(cls, name) for name in ("__module__", "__qualname__", "__doc__")}
    return cast(T, type(cls.__name__, (_Referenced, cls), names))


class _Reference(types.Type):  # type: ignore[misc]
    def __init__(self, instance_class: Any, members: tuple[Any, ...]) -> None:
        self.instance_class, self.fields, self.members = (
            instance_class,
            instance_class._fields,
            members,
        )
        # The sources are part of the name, so that a user's own cached loop cannot go stale.
        key = (instance_class.__module__, members, cache.SOURCES)
        digest = hashlib.sha256(repr(key).encode()).hexdigest()
        super().__init__(f"{instance_class.__name__}_{digest[:12]}")


_types: dict[type, _Reference] = {}


def _typeof(value: Any, context: Any) -> _Reference:
    """A state's class fixes the types of its fields, and finding them takes milliseconds."""
    if type(value) not in _types:
        _types[type(value)] = _Reference(type(value), tuple(map(numba.typeof, value)))
    return _types[type(value)]


class _Model(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        members = [("owner", types.MemInfoPointer(types.voidptr)), ("address", types.voidptr)]
        super().__init__(manager, numba_type, members)


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return dict(zip(reference.fields, reference.members, strict=True)).get(name)


def _load(context: Any, builder: Any, reference: _Reference, value: Any, name: str) -> Any:
    place = reference.fields.index(name)
    block = ir.LiteralStructType(
        [cgutils.voidptr_t, *map(context.get_value_type, reference.members)]
    )
    start = builder.bitcast(builder.extract_value(value, 1), block.as_pointer())
    field = builder.load(cgutils.gep_inbounds(builder, start, 0, place + 1))
    # No store can change it, so LLVM may keep it in a register.
    field.set_metadata("invariant.load", builder.module.add_metadata([]))
    return impl_ret_borrowed(context, builder, reference.members[place], field)


def _unbox(reference: _Reference, value: Any, c: Any) -> NativeValue:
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


def _box(reference: _Reference, value: Any, c: Any) -> Any:
    first = c.builder.bitcast(c.builder.extract_value(value, 1), c.pyapi.pyobj.as_pointer())
    original = c.builder.load(first)
    c.pyapi.incref(original)
    if c.context.enable_nrt:
        c.context.nrt.decref(c.builder, reference, value)
    return original


typeof_impl.register(_Referenced)(_typeof)
register_model(_Reference)(_Model)
infer_getattr(_Fields)
lower_getattr_generic(_Reference)(_load)
unbox(_Reference)(_unbox)
box(_Reference)(_box)
