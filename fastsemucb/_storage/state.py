"""A kernel's state as a flat mapping of named arrays: the form in which it is stored."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xxhash
from numpy.typing import NDArray

from ..errors import InputError

Arrays = dict[str, NDArray[Any]]
#: Raise this when a private field changes its meaning, but keeps its name, type and shape.
REVISION = 1


class Stored(NamedTuple):
    """All that a policy or a run needs to continue."""

    #: In the documented form, which any later kernel can start from.
    knowledge: Mapping[str, NDArray[Any]]
    #: The kernels' own fields. They give the same bits, but only to the same `layout`.
    state: Mapping[str, NDArray[Any]]
    layout: str


class Within(Mapping[str, NDArray[Any]]):
    """The arrays whose names start with a prefix, without it."""

    def __init__(self, arrays: Mapping[str, NDArray[Any]], prefix: str) -> None:
        self._arrays, self._prefix = arrays, prefix

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._arrays[self._prefix + name]

    def __contains__(self, name: object) -> bool:
        return f"{self._prefix}{name}" in self._arrays

    def __iter__(self) -> Iterator[str]:
        return (x.removeprefix(self._prefix) for x in self._arrays if x.startswith(self._prefix))

    def __len__(self) -> int:
        return sum(1 for _ in self)


def prefixed(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> Arrays:
    return {prefix + name: array for name, array in arrays.items()}


def _walk(state: Any, prefix: str) -> Iterator[tuple[str, NDArray[Any]]]:
    for name, value in zip(state._fields, state, strict=True):
        if name == "scratch":
            continue
        if isinstance(value, tuple):
            yield from _walk(value, f"{prefix}{name}.")
        elif value.dtype.names:
            for scalar in value.dtype.names:
                yield f"{prefix}{name}.{scalar}", value[scalar].reshape(())
        else:
            yield prefix + name, value


def flatten(state: Any) -> Arrays:
    """Views of all that the state carries from one step to the next."""
    return dict(_walk(state, ""))


def layout_of(arrays: Mapping[str, NDArray[Any]], revision: int | None = None) -> str:
    fields = sorted((name, array.dtype.str, array.shape) for name, array in arrays.items())
    return xxhash.xxh3_64_hexdigest(repr((revision or REVISION, fields)).encode())


def restore(
    state: Any, stored: Mapping[str, Any], n: int, places: Mapping[str, str] | None = None
) -> None:
    """Copy stored arrays into a fresh state of the same settings, for n arms.

    `places` maps the stored names to copy to their fields. The default is every field.
    """
    fields = flatten(state)
    for name, place in (places or {name: name for name in fields}).items():
        target, value = fields[place], stored[name] if name in stored else None  # noqa: SIM401
        if value is None or value.shape != target.shape or value.dtype != target.dtype:
            raise InputError(f"The stored state is damaged: {name} is missing or misshapen.")
        if not _is_in_bounds(place.rpartition(".")[2], value, target, state, n):
            raise InputError(f"The stored state is damaged: {name} is out of range.")
        # Leaving equal elements alone keeps untouched pages out of memory.
        np.copyto(target, value, where=target != value)


def _is_in_bounds(field: str, value: Any, fresh: NDArray[Any], state: Any, n: int) -> bool:
    """Kernels check no bounds, so whatever they index with is checked here."""
    if fresh.dtype.kind != "i" or not fresh.size:
        return True
    if field in ("offsets", "structure", "layout"):
        return bool(np.array_equal(value, fresh))
    if field in ("order", "position", "sequence"):
        return bool(np.array_equal(np.sort(value), np.arange(fresh.size)))
    if field == "plan":
        return bool(np.array_equal(value < 0, fresh < 0) and value.max() < n)
    if field == "chosen":
        return bool(-1 <= value <= state.core.choice.size)
    if field == "queued":
        return bool(0 <= value < state.learner.stats.block.shape[1])
    if field == "kept":
        return bool(-1 <= value <= len(state.level.first_y))
    if field in ("suspect", "wild_arm"):
        return bool(-1 <= value < n)
    if field in ("rows", "first"):
        return bool(0 <= value <= n)
    if field in ("parents", "sizes"):
        return bool(value.min() >= 0 and value.max() < len(fresh))
    if field in ("choice", "top", "candidates", "members", "arms"):
        return bool(value.min() >= 0 and value.max() < n)
    return bool(value.min() >= -1)
