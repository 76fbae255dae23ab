"""A policy's two steps, to call from your own `@njit` function.

Pass `policy.state` in. The steps change it in place, so the Python object keeps up. Neither
allocates, and both give the same results as the methods of the same names.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.errors import TypingError

from fastsemucb_kernels.bandit import feedback, scoring, steps
from fastsemucb_kernels.bandit.graph_steps import PlannedState
from fastsemucb_kernels.runtime.arrays import Flags, Floats, Ints
from fastsemucb_kernels.runtime.jit import by_type, inline
from fastsemucb_kernels.runtime.vectors import set_scaled

__all__ = ["defer", "influence", "select", "update"]


def _require(name: str, array: Any, dtype: Any) -> None:
    if not (isinstance(array, types.Array) and array.dtype == dtype and array.ndim == 1):
        raise TypingError(f"{name} must be a one-dimensional {dtype} array, not {array}")
    if array.layout != "C":
        raise TypingError(f"{name} must be contiguous: pass np.ascontiguousarray({name})")


@inline
def _solve(state: Any) -> None:
    if state.solve_is_due() and not state.solve():
        raise RuntimeError("The graph solve did not converge. Raise max_iter, or lam.")


@inline
def _get_ready(state: Any, out: Ints) -> None:
    if out.size < state.core.choice.size:
        raise ValueError("out must have room for s arms")
    _solve(state)


@inline
def _select(state: Any, out: Ints) -> int:
    count = -1
    while count < 0:
        _get_ready(state, out)
        count = steps.choose(state)
    for k in range(count):
        out[k] = state.core.choice[k]
    return count


@inline
def _select_by_mask(state: Any, out: Ints, available: Flags) -> int:
    if available.size != state.tally.counts.size:
        raise ValueError("A mask of available arms needs one value for each arm")
    count = -1
    while count < 0:
        _get_ready(state, out)
        count = scoring.select_among(state, available, out)
    return count


@inline
def _select_by_list(state: Any, out: Ints, available: Ints) -> int:
    mask = state.core.mask
    for arm in range(mask.size):
        mask[arm] = False
    for arm in available:
        if not 0 <= arm < mask.size or mask[arm]:
            raise ValueError("available must list distinct known arms, or be a boolean mask")
        mask[arm] = True
    return _select_by_mask(state, out, mask)


@inline
def _update(state: Any, arms: Ints, rewards: Floats, y: Floats) -> None:
    if not feedback.take(state, arms, rewards, y):
        raise ValueError(
            "update needs distinct known arms, one reward within reward_range for each, and a "
            "finite y for every arm. The policy's own update method names the value at fault."
        )


@by_type
def select(state: Any, out: Any, available: Any = None) -> Callable[..., int]:
    """`select(state, out)` writes the arms to play into an int64 array, and returns how many.

    `available` is a boolean mask, or an int64 array of the arms that can be played.
    """
    _require("out", out, types.int64)
    if available is None or isinstance(available, types.NoneType | types.Omitted):
        return lambda state, out, available=None: _select(state, out)
    is_mask = getattr(available, "dtype", None) == types.boolean
    _require("available", available, types.boolean if is_mask else types.int64)
    among: Callable[..., int] = _select_by_mask if is_mask else _select_by_list
    return lambda state, out, available=None: among(state, out, available)


@by_type
def update(state: Any, arms: Any, rewards: Any, y: Any) -> Callable[..., None]:
    """`update(state, arms, rewards, y)` takes one round's feedback, or raises `ValueError`."""
    _require("arms", arms, types.int64)
    _require("rewards", rewards, types.float64)
    _require("y", y, types.float64)
    return lambda state, arms, rewards, y: _update(state, arms, rewards, y)


@inline
def _defer(state: Any) -> None:
    if state.core.chosen < 0:
        raise ValueError("There is no selected set to defer. Call select first.")
    steps.defer(state.core)


@by_type
def defer(state: Any) -> Callable[..., None]:
    """`defer(state)` says that the selected set was played, and that its feedback is late."""
    return lambda state: _defer(state)


@inline
def _influence(state: Any, out: Floats) -> None:
    learner, found = state.learner, state.learner.graph.influence
    if out.size != found.size:
        raise ValueError("out must have one place for each arm")
    # Under refit="every", a solve is spared only for the policy's own index.
    if state.schedule.every and 0 <= learner.solved_at < state.learner.stats.rounds:
        learner.rows, learner.due = found.size, True
    _solve(state)
    set_scaled(out, 1.0, found, 0, found.size)


@by_type
def influence(state: Any, out: Any) -> Callable[..., None]:
    """`influence(state, out)` writes the influence that the policy would play by now.

    It solves if the policy's `refit` calls for that. Until N rounds are in, it writes ones.
    """
    _require("out", out, types.float64)
    if not issubclass(getattr(state, "state", object), PlannedState):
        raise TypingError("influence needs the state of a SemUCB, a SemTS or a SemTSCD")
    return lambda state, out: _influence(state, out)
