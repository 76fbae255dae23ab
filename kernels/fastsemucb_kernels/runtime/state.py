"""What kernels work on: declared fields, laid out once and passed as one pointer.

Numba passes a tuple field by field, and an array as seven words or more. With sixty arrays in a
policy, that would be half of the time to compile it, and most of the time to call it from Python.
"""

import inspect
import math
import struct
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from . import reference
from .arrays import DTYPES, sparse
from .fields import Field, value_of

_SCALARS = {bool: "?7x", int: "q", float: "d"}
#: Arrays start on cache lines. Those below the second size lie together behind their state's block,
#: which makes a round about 3% faster than when they are scattered.
_LINE, _LARGE = 64, 2**16


class Slot(NamedTuple):
    """A field, as its class lays it out."""

    field: Field
    #: bool, int, float, a dtype for an array, or the class of a part.
    kind: Any
    offset: int
    code: str


class _Scalar:
    def __init__(self, slot: Slot) -> None:
        self._offset, self._format = slot.offset, struct.Struct(f"={slot.code}")

    def __get__(self, state: "State", owner: type) -> Any:
        return self if state is None else self._format.unpack_from(state._block, self._offset)[0]

    def __set__(self, state: "State", value: Any) -> None:
        self._format.pack_into(state._block, self._offset, value)


class State:
    """Fields from `fields`, and kernels as methods. Both are inherited.

    `Tally(n)` or `Core(n, s, low=0.0)` allocates every field that is not given. An array or a part
    that is given is shared, not copied. Kernels cannot build a state.
    """

    _slots: ClassVar[dict[str, Slot]] = {}
    _scalars: ClassVar[frozenset[str]]
    _format: ClassVar[struct.Struct]
    _numba_type_: ClassVar[Any]
    _block: memoryview
    _address: int
    #: What its sizes follow from: n, s and the scalars that it was built with.
    _sizes: dict[str, Any]

    def __init_subclass__(cls) -> None:
        # The first word is the object's own address.
        slots, layout = dict(cls._slots), "=Q" + "".join(x.code for x in cls._slots.values())
        for name, hint in inspect.get_annotations(cls).items():
            if isinstance(field := vars(cls).get(name), Field):
                kind = np.dtype(field.dtype or DTYPES[hint]) if field.shape else hint
                code = _SCALARS.get(hint) or "Q" * (5 + 2 * len(field.shape) if field.shape else 2)
                slot = slots[name] = Slot(field, kind, struct.calcsize(layout), code)
                layout += code
                setattr(cls, name, _Scalar(slot)) if hint in _SCALARS else delattr(cls, name)
                is_whole = kind.kind == "i" if field.shape else kind is int
                if is_whole and field.stored is not False and field.within is None:
                    raise TypeError(f"{cls.__name__}.{name} is stored, so it needs `within`.")
        cls._slots, cls._format = slots, struct.Struct(layout)
        cls._scalars = frozenset(
            k for k, x in slots.items() if not x.field.shape and x.kind in _SCALARS
        )
        cls._numba_type_ = reference.Reference(cls)

    def __init__(self, n: int = 0, s: int = 0, /, **given: Any) -> None:
        if unknown := given.keys() - self._slots.keys():
            raise TypeError(f"{type(self).__name__} has no field {min(unknown)}.")
        sizes, fresh, end = {"n": n, "s": s}, [], self._format.size
        for name, (field, kind, _, _) in self._slots.items():
            if name in self._scalars:
                sizes[name] = given[name] = kind(value_of(given.get(name, field.start), sizes))
            elif field.shape:
                shape = tuple(int(value_of(x, sizes)) for x in field.shape)
                if name not in given:
                    start, size = -(-end // _LINE) * _LINE, kind.itemsize * math.prod(shape)
                    fresh.append((field, kind, shape, start if size < _LARGE else None))
                    end = start + size if size < _LARGE else end
                elif np.shape(given[name]) != shape:
                    raise ValueError(f"{type(self).__name__}.{name} must have the shape {shape}.")
            elif name not in given:
                inner = {x: value_of(size, sizes) for x, size in field.arguments.items()}
                given[name] = kind(inner.pop("n", n), s, **inner)
        block = sparse(np.uint8, end)
        for field, kind, shape, place in fresh:
            array = np.ndarray(shape, kind, block, place) if place else sparse(kind, *shape)
            if field.start != 0:
                array[...] = value_of(field.start, sizes)
            given[field.name] = array
        self._lay_out(block, sizes, given)

    def _lay_out(self, block: NDArray[Any], sizes: dict[str, Any], values: dict[str, Any]) -> None:
        """Write the block that kernels read: each scalar, and where each array and part is."""
        words: list[Any] = [id(self)]
        for name, (field, kind, _, _) in self._slots.items():
            if name in self._scalars:
                words.append(kind(values[name]))
            elif field.shape:
                # An array may be unpickled into read-only memory, where kernels must not write.
                if not (array := np.asarray(values[name], kind)).flags.carray:
                    array = array.copy()
                vars(self)[name] = array
                # This is how Numba lays out an array.
                words += 0, 0, array.size, array.itemsize, array.ctypes.data
                words += *array.shape, *array.strides
            else:
                vars(self)[name] = values[name]
                words += 0, values[name]._address
        self._format.pack_into(block.data, 0, *words)
        vars(self).update(_sizes=sizes, _block=block.data, _address=block.ctypes.data)

    def _set(self, name: str, value: Any) -> None:
        if name not in self._scalars:
            raise AttributeError(f"{name} is no scalar of {type(self).__name__}. Write into it.")
        object.__setattr__(self, name, value)

    if not TYPE_CHECKING:
        __setattr__ = _set

    def __getstate__(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return self._sizes, {name: getattr(self, name) for name in self._slots}

    def __setstate__(self, content: tuple[dict[str, Any], dict[str, Any]]) -> None:
        self._lay_out(sparse(np.uint8, self._format.size), *content)

    def replace(self, **changes: Any) -> Self:
        """A state with scalars of its own, which shares the other fields of this one."""
        twin, (sizes, values) = object.__new__(type(self)), self.__getstate__()
        twin.__setstate__((sizes, values | changes))
        return twin

    def put(self, name: str, part: "State") -> None:
        """Exchange a part. Kernels take parts as fixed, so none may be running on this state."""
        slot = self._slots[name]
        struct.pack_into(f"={slot.code}", self._block, slot.offset, 0, part._address)
        vars(self)[name] = part

    def resolve(self, size: Any) -> Any:
        """A size, or an end of a range, as it is for this state."""
        return value_of(size, self._sizes)

    def filled(self, field: Field, array: NDArray[Any]) -> NDArray[Any]:
        """Return the part of a field's array that holds anything."""
        return array[: getattr(self, field.filled.name)] if field.filled else array

    def is_sound(self) -> bool:
        """Return whether stored fields that are each within their range also agree."""
        return True

    def parts(self) -> Iterator[tuple[Field, Any]]:
        """Each field, with its part or its array. A scalar comes as a view of no dimensions."""
        for name, (field, kind, offset, _) in self._slots.items():
            is_scalar = not field.shape and kind in _SCALARS
            yield (
                field,
                np.ndarray((), kind, self._block, offset) if is_scalar else getattr(self, name),
            )
