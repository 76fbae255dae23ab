"""What kernels work on: declared fields, laid out once and passed as one pointer.

Numba passes a tuple field by field, and an array as seven words or more. With sixty arrays in a
policy, that would be half of the time to compile it, and most of the time to call it from Python.
"""

import functools
import inspect
import math
import struct
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from . import reference
from .arrays import DTYPES, aligned, sparse
from .fields import Field, value_of

_SCALARS = {bool: "?7x", int: "q", float: "d"}
#: Arrays start on cache lines. From the second size on, they get pages of their own.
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
    _arrays: dict[str, tuple[tuple[int, ...], int]]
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
        scalars = {name: given.pop(name) for name in given.keys() & self._scalars}
        kind: Any = type(self)
        plan = _plan(kind, n, s, frozenset(scalars.items()), frozenset(given))
        for name, value in given.items():
            if name in plan.shapes:
                given[name] = np.ascontiguousarray(value, self._slots[name].kind)
                if given[name].shape != plan.shapes[name]:
                    raise ValueError(
                        f"{type(self).__name__}.{name} must have the shape {plan.shapes[name]}."
                    )
        for name, kind, size, arguments in plan.parts:
            given[name] = kind(size, s, **arguments)
        for name, fill in plan.large:
            given[name] = sparse(self._slots[name].kind, *plan.shapes[name])
            if fill != 0:
                given[name][...] = value_of(fill, plan.sizes)
        self._lay_out(plan.sizes, plan.image, plan.offsets, given)

    def _lay_out(
        self,
        sizes: dict[str, Any],
        image: NDArray[np.uint8],
        offsets: "_Offsets",
        given: dict[str, Any],
    ) -> None:
        """The block that kernels read and the small arrays are one copy of the `image`."""
        raw, address = aligned(image.size)
        raw[:] = image
        words = raw[: self._format.size].view(np.int64)
        words[offsets.pointers] += address
        words[0] = id(self)
        vars(self).update(
            given, _sizes=sizes, _block=raw.data, _address=address, _arrays=offsets.arrays
        )
        for name, value in given.items():
            field, _, offset, code = self._slots[name]
            content = _words(value, value.ctypes.data) if field.shape else (0, value._address)
            struct.pack_into(f"={code}", raw.data, offset, *content)

    def _view(self, name: str) -> NDArray[Any]:
        """Python needs few of the arrays, so each is made when first asked for."""
        if name not in vars(self).get("_arrays", ()):
            raise AttributeError(f"{type(self).__name__} has no {name}")
        shape, start = self._arrays[name]
        view: NDArray[Any] = np.ndarray(shape, self._slots[name].kind, self._block, start)
        vars(self)[name] = view
        return view

    def _set(self, name: str, value: Any) -> None:
        if name not in self._scalars:
            raise AttributeError(f"{name} is no scalar of {type(self).__name__}. Write into it.")
        object.__setattr__(self, name, value)

    if not TYPE_CHECKING:
        __getattr__, __setattr__ = _view, _set

    def __getstate__(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return self._sizes, {name: getattr(self, name) for name in self._slots}

    def __setstate__(self, content: tuple[dict[str, Any], dict[str, Any]]) -> None:
        sizes, values = content
        # An array may be unpickled into read-only memory, and kernels would write there unchecked.
        others = {
            name: np.require(x, None, ["C", "A", "W"]) if self._slots[name].field.shape else x
            for name, x in values.items()
            if name not in self._scalars
        }
        self._lay_out(
            sizes, np.zeros(self._format.size, np.uint8), _Offsets(np.zeros(0, int), {}), others
        )
        for name in self._scalars:
            object.__setattr__(self, name, self._slots[name].kind(values[name]))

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


class _Offsets(NamedTuple):
    pointers: NDArray[Any]  # the words of the block that point into the image
    arrays: dict[str, tuple[tuple[int, ...], int]]  # the shape and the start of each small array


class _Plan(NamedTuple):
    """How to build a state. A study builds thousands that are alike."""

    sizes: dict[str, Any]
    shapes: dict[str, tuple[int, ...]]
    image: NDArray[np.uint8]
    offsets: _Offsets
    parts: list[tuple[str, Any, int, dict[str, Any]]]
    large: list[tuple[str, Any]]


def _words(array: NDArray[Any], data: int) -> tuple[int, ...]:
    """An array as Numba lays it out."""
    return 0, 0, array.size, array.itemsize, data, *array.shape, *array.strides


@functools.lru_cache(256)
def _plan(
    cls: Any, n: int, s: int, scalars: frozenset[tuple[str, Any]], given: frozenset[str]
) -> _Plan:
    if unknown := given - cls._slots.keys():
        raise TypeError(f"{cls.__name__} has no field {min(unknown)}.")
    sizes, chosen, shapes, arrays, parts, large = {"n": n, "s": s}, dict(scalars), {}, {}, [], []
    end = cls._format.size
    for name, (field, kind, _, _) in cls._slots.items():
        if name in cls._scalars:
            sizes[name] = kind(value_of(chosen.get(name, field.start), sizes))
        elif field.shape:
            shape = shapes[name] = tuple(int(value_of(x, sizes)) for x in field.shape)
            if name not in given and (size := kind.itemsize * math.prod(shape)) >= _LARGE:
                large.append((name, field.start))
            elif name not in given:
                arrays[name] = shape, (start := -(-end // _LINE) * _LINE)
                end = start + size
        elif name not in given:
            inner = {x: value_of(size, sizes) for x, size in field.arguments.items()}
            parts.append((name, kind, inner.pop("n", n), inner))
    image, pointers = np.zeros(end, np.uint8), []
    for name, (field, kind, offset, code) in cls._slots.items():
        if name in arrays:
            array = np.ndarray(arrays[name][0], kind, image, arrays[name][1])
            array[...] = value_of(field.start, sizes)
            struct.pack_into(f"={code}", image.data, offset, *_words(array, arrays[name][1]))
            pointers.append(offset // 8 + 4)
        elif name in cls._scalars:
            struct.pack_into(f"={code}", image.data, offset, sizes[name])
    return _Plan(sizes, shapes, image, _Offsets(np.array(pointers, int), arrays), parts, large)
