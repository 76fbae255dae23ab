"""A policy's two steps, to call from your own `@njit` function.

Pass `policy.state` in. The steps change it in place, so the Python object keeps up. Neither
allocates, and both give the same results as the methods of the same names.
"""

from collections.abc import Callable
from typing import Any

from fastsemucb_kernels.bandit import user_steps
from fastsemucb_kernels.bandit.graph_steps import PlannedState
from fastsemucb_kernels.runtime.jit import by_type, is_omitted, require, require_vector

__all__ = ["defer", "influence", "select", "update"]


@by_type
def select(state: Any, out: Any, available: Any = None) -> Callable[..., int]:
    """`select(state, out)` writes the arms to play into an int64 array, and returns how many.

    `available` is a boolean mask, or an int64 array of the arms that can be played.
    """
    require_vector("out", out, "int64")
    if is_omitted(available):
        return user_steps.select
    is_mask = str(getattr(available, "dtype", None)) == "bool"
    require_vector("available", available, "bool" if is_mask else "int64")
    return user_steps.select_by_mask if is_mask else user_steps.select_by_list


@by_type
def update(state: Any, arms: Any, rewards: Any, y: Any) -> Callable[..., None]:
    """`update(state, arms, rewards, y)` takes one round's feedback, or raises `ValueError`."""
    require_vector("arms", arms, "int64")
    require_vector("rewards", rewards, "float64")
    require_vector("y", y, "float64")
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
    require_vector("out", out, "float64")
    is_planned = issubclass(getattr(state, "state", object), PlannedState)
    require(is_planned, "influence needs the state of a SemUCB, a SemTS or a SemTSCD")
    return user_steps.influence
