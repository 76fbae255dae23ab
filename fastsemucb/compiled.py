"""A policy's two steps, to call from your own `@njit` function.

Pass `policy.state` in. The steps change it in place, so the Python object keeps up. Neither
allocates, and both give the same results as the methods of the same names.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.errors import TypingError

from fastsemucb_kernels.bandit import user_steps
from fastsemucb_kernels.bandit.graph_steps import PlannedState
from fastsemucb_kernels.runtime.jit import by_type

__all__ = ["defer", "influence", "select", "update"]


def _require(name: str, array: Any, dtype: Any) -> None:
    if not (isinstance(array, types.Array) and array.dtype == dtype and array.ndim == 1):
        raise TypingError(f"{name} must be a one-dimensional {dtype} array, not {array}")
    if array.layout != "C":
        raise TypingError(f"{name} must be contiguous: pass np.ascontiguousarray({name})")


@by_type
def select(state: Any, out: Any, available: Any = None) -> Callable[..., int]:
    """`select(state, out)` writes the arms to play into an int64 array, and returns how many.

    `available` is a boolean mask, or an int64 array of the arms that can be played.
    """
    _require("out", out, types.int64)
    if available is None or isinstance(available, types.NoneType | types.Omitted):
        return user_steps.select
    is_mask = getattr(available, "dtype", None) == types.boolean
    _require("available", available, types.boolean if is_mask else types.int64)
    return user_steps.select_by_mask if is_mask else user_steps.select_by_list


@by_type
def update(state: Any, arms: Any, rewards: Any, y: Any) -> Callable[..., None]:
    """`update(state, arms, rewards, y)` takes one round's feedback, or raises `ValueError`."""
    _require("arms", arms, types.int64)
    _require("rewards", rewards, types.float64)
    _require("y", y, types.float64)
    return user_steps.update


@by_type
def defer(state: Any) -> Callable[..., None]:
    """`defer(state)` says that the selected set was played, and that its feedback is late."""
    return user_steps.defer


@by_type
def influence(state: Any, out: Any) -> Callable[..., None]:
    """`influence(state, out)` writes the influence that the policy would play by now.

    It solves if the policy's `refit` calls for that. Until N rounds are in, it writes ones.
    """
    _require("out", out, types.float64)
    if not issubclass(getattr(state, "state", object), PlannedState):
        raise TypingError("influence needs the state of a SemUCB, a SemTS or a SemTSCD")
    return user_steps.influence
