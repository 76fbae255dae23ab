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

from . import reference
from .arrays import DTYPES, aligned, sparse
from .fields import Field, value_of

_SCALARS = {bool: "?7x", int: "q", float: "d"}
#: Arrays start on cache lines. From the second size on, they get pages of their own.
_LINE, _LARGE = 64, 2**22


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
        cls._numba_type_ = reference.Reference(cls)

    def __init__(self, n: int = 0, s: int = 0, /, **given: Any) -> None:
        if unknown := given.keys() - self._slots.keys():
            raise TypeError(f"{type(self).__name__} has no field {min(unknown)}.")
        known, wanted = {"n": n, "s": s}, {}
        for name, (field, kind, _, _) in self._slots.items():
            if field.shape:
                shape = tuple(int(value_of(x, known)) for x in field.shape)
                if name not in given:
                    wanted[name] = shape
                    continue
                given[name] = np.ascontiguousarray(given[name], kind)
                if given[name].shape != shape:
                    raise ValueError(f"{type(self).__name__}.{name} must have the shape {shape}.")
            elif kind in _SCALARS:
                given[name] = known[name] = kind(value_of(given.get(name, field.start), known))
            elif name not in given:
                inner = {x: value_of(size, known) for x, size in field.arguments.items()}
                given[name] = kind(inner.pop("n", n), s, **inner)
        self._lay_out(known, given, wanted)

    def _lay_out(
        self, sizes: dict[str, Any], values: dict[str, Any], wanted: dict[str, tuple[int, ...]]
    ) -> None:
        """The block that kernels read and the small arrays share one allocation."""
        starts, end = {}, self._format.size
        for name, shape in wanted.items():
            if (size := self._slots[name].kind.itemsize * math.prod(shape)) < _LARGE:
                starts[name] = -(-end // _LINE) * _LINE
                end = starts[name] + size
        raw, own = aligned(end), vars(self)
        address, words = raw.ctypes.data, [id(self)]
        own.update(_sizes=sizes, _block=raw.data, _address=address)
        for name, (field, kind, _, _) in self._slots.items():
            if not field.shape:
                value = values[name]
                words += (
                    [kind(value)] if kind in _SCALARS else [0, own.setdefault(name, value)._address]
                )
                continue
            if name in starts:
                array, data = (
                    np.ndarray(wanted[name], kind, raw, starts[name]),
                    address + starts[name],
                )
            else:
                array = sparse(kind, *wanted[name]) if name in wanted else values[name]
                data = array.ctypes.data
            if name in wanted and field.start != 0:
                array[...] = value_of(field.start, sizes)
            own[name] = array
            words += [0, 0, array.size, array.itemsize, data, *array.shape, *array.strides]
        self._format.pack_into(self._block, 0, *words)

    def _set(self, name: str, value: Any) -> None:
        if name not in self._slots or name in vars(self):
            raise AttributeError(f"{name} is no scalar of {type(self).__name__}. Write into it.")
        object.__setattr__(self, name, value)

    if not TYPE_CHECKING:
        __setattr__ = _set

    def __getstate__(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return self._sizes, {name: getattr(self, name) for name in self._slots}

    def __setstate__(self, content: tuple[dict[str, Any], dict[str, Any]]) -> None:
        self._lay_out(*content, {})

    def replace(self, **changes: Any) -> Self:
        """A state with scalars of its own, which shares the other fields of this one."""
        twin, (sizes, values) = object.__new__(type(self)), self.__getstate__()
        twin._lay_out(sizes, values | changes, {})
        return twin

    def resolve(self, size: Any) -> Any:
        """A size, or an end of a range, as it is for this state."""
        return value_of(size, self._sizes)

    def parts(self) -> Iterator[tuple[Field, Any]]:
        """Each field, with its part or its array. A scalar comes as a view of no dimensions."""
        for name, (field, kind, offset, _) in self._slots.items():
            is_scalar = not field.shape and kind in _SCALARS
            yield (
                field,
                np.ndarray((), kind, self._block, offset) if is_scalar else vars(self)[name],
            )
