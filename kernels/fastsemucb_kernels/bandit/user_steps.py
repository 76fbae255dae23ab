"""The steps that `fastsemucb.compiled` puts into a user's compiled function.

They belong in this package, whose digest is in the name of a state's type. So a function that
Numba has cached is compiled again when they change.
"""

from typing import Any

from ..learning.steps import vouches_for_all
from ..runtime.arrays import Flags, Floats, Ints
from ..runtime.callbacks import python_method
from ..runtime.jit import inline
from ..runtime.vectors import set_scaled
from . import feedback, scoring, steps

_review = python_method("review")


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
def select(state: Any, out: Ints, available: None = None) -> int:
    count = -1
    while count < 0:
        _get_ready(state, out)
        count = steps.choose(state)
    for k in range(count):
        out[k] = state.core.choice[k]
    return count


@inline
def select_by_mask(state: Any, out: Ints, available: Flags) -> int:
    if available.size != state.tally.counts.size:
        raise ValueError("A mask of available arms needs one value for each arm")
    count = -1
    while count < 0:
        _get_ready(state, out)
        count = scoring.select_among(state, available, out)
    return count


@inline
def select_by_list(state: Any, out: Ints, available: Ints) -> int:
    mask = state.core.mask
    for arm in range(mask.size):
        mask[arm] = False
    for arm in available:
        if not 0 <= arm < mask.size or mask[arm]:
            raise ValueError("available must list distinct known arms, or be a boolean mask")
        mask[arm] = True
    return select_by_mask(state, out, mask)


@inline
def update(state: Any, arms: Ints, rewards: Floats, y: Floats) -> None:
    if not feedback.take(state, arms, rewards, y):
        raise ValueError(
            "update needs distinct known arms, one reward within reward_range for each, and a "
            "finite y for every arm. The policy's own update method names the value at fault."
        )
    if steps.needs_review(state):
        _review(state)


@inline
def defer(state: Any) -> None:
    if state.core.chosen < 0:
        raise ValueError("There is no selected set to defer. Call select first.")
    steps.defer(state.core)


@inline
def influence(state: Any, out: Floats) -> None:
    found = state.learner.graph.influence
    if out.size != found.size:
        raise ValueError("out must have one place for each arm")
    # Under refit="every", a solve is spared only for the policy's own index.
    vouches_for_all(state.learner)
    _solve(state)
    set_scaled(out, 1.0, found, 0, found.size)
