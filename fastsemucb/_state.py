"""A kernel's state as a flat mapping of named arrays: the form in which it is stored."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Arrays = dict[str, NDArray[Any]]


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


def flatten(state: Any, prefix: str = "") -> Arrays:
    """Views of all that the state carries from one step to the next."""
    return dict(_walk(state, prefix))


def restore(state: Any, stored: Mapping[str, Any], n: int, prefix: str = "") -> None:
    """Copy stored arrays into a fresh state of the same settings, for n arms."""
    for name, target in _walk(state, prefix):
        source = stored.get(name)
        if source is None or source.shape != target.shape or source.dtype != target.dtype:
            raise InputError(f"The stored state is damaged: {name} is missing or misshapen.")
        value = source[()]
        if not _is_in_bounds(name.rpartition(".")[2], value, target, state, n):
            raise InputError(f"The stored state is damaged: {name} is out of range.")
        # Leaving equal elements alone keeps untouched pages out of memory.
        np.copyto(target, value, where=target != value)


def _is_in_bounds(field: str, value: Any, fresh: NDArray[Any], state: Any, n: int) -> bool:
    """Kernels check no bounds, so whatever they index with is checked here."""
    if fresh.dtype.kind != "i" or not fresh.size:
        return True
    if field in ("offsets", "structure"):
        return bool(np.array_equal(value, fresh))
    if field == "order":
        return bool(np.array_equal(np.sort(value), np.arange(n)))
    if field == "plan":
        return bool(np.array_equal(value < 0, fresh < 0) and value.max() < n)
    if field == "chosen":
        return bool(-1 <= value <= state.core.choice.size)
    if field == "queued":
        return bool(0 <= value < state.learner.stats.block.shape[1])
    if field in ("choice", "top", "candidates", "parents", "members", "sizes"):
        return bool(value.min() >= 0 and value.max() < n)
    return bool(value.min() >= -1)
