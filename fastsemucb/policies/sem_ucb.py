"""SEM-UCB, as published."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from fastsemucb_kernels.policies.sem_ucb import SemUCBState
from fastsemucb_kernels.runtime.arrays import Ints

from .. import _checks
from ..errors import InputError
from .base import Seed
from .planned import PAPERS_RANGE, PlannedPolicy


def check_radius_scale(radius_scale: float | None, reward_range: tuple[float, float]) -> float:
    low, high = _checks.interval("reward_range", reward_range)
    if radius_scale is None and math.isinf(high - low):
        raise InputError("An unbounded reward_range gives the radius no scale. Set radius_scale.")
    return _checks.number("radius_scale", high - low if radius_scale is None else radius_scale)


class SemUCB(PlannedPolicy):
    """SEM-UCB: play the top s of ŵ·(β̂ + √((s + 1) ln(t − 1) / m)), with ŵ = 1ᵀ(I − Â)⁻¹.

    The first N rounds play the columns of the initialization matrix. A reward of 0 there hides an
    arm's influence, which is then taken as several times the largest known until it shows. Only
    refit="every" leaves it hidden, as Algorithm 1 does.

    It starts from the paper's model, and checks that on its first max(200, 4N) rounds. If they
    refute it, it chooses the unset options as `fit_graph` does, and says so in a `ModelWarning`.

    Args:
        n_arms: N.
        s: The number of arms to play in a round.
        lam, penalty, structure, order, max_iter: As for `fit_graph`.
        baseline, gains, signed, projected, allowed: Likewise. If `signed`, an arm of negative
            index is left out.
        refit: "every" chooses as a solve for Â in each round would; "auto" solves when new
            feedback can matter; "spread" shares each of those solves out over the next rounds.
        seed: Draws the initialization matrix. A whole number, a NumPy Generator, or None.
        names: A name for each arm. They are kept as text, and serve wherever arms are given.
        gaps: Whether y may be missing. Such a round teaches the means, and not the graph. After
            ten in a row, what is missing is filled in, with a `ModelWarning`.
        keep_outliers: Set no round aside, even if a y or z is far from what the others imply.
        reward_range: Instantaneous rewards outside it are refused. The default is [0, 1], but
            while no reward has reached 0.1, the policy explores as if it ended at the largest.
        radius_scale: Multiplies the confidence radius. The default is the width of the range.
            A notebook by the paper's first author explores less, with √(1.5/(s + 1)).

    Example:
        >>> policy = SemUCB(n_arms=2, s=1, lam=0)
        >>> policy.update(policy.select(), [0.8], [0.8, 0.0])
        >>> policy.update(policy.select(), [0.6], [0.3, 0.6])
        >>> policy.influence, policy.select()
        (array([1. , 1.5]), array([1]))
    """

    name = "sem-ucb"
    _STATE = SemUCBState
    _LEAPS_ON = "payoff"
    _CERTIFIED = _LISTS = True

    def __init__(
        self,
        n_arms: int,
        s: int,
        lam: float | None = None,
        refit: str = "auto",
        seed: Seed = 0,
        *,
        penalty: str = "l1",
        structure: str | None = None,
        order: Sequence[int | str] | Ints | None = None,
        reward_range: tuple[float, float] | None = None,
        radius_scale: float | None = None,
        max_iter: int | None = None,
        baseline: bool | None = None,
        gains: bool | None = None,
        signed: bool | None = None,
        projected: bool | None = None,
        allowed: ArrayLike | None = None,
        names: Iterable[object] | None = None,
        gaps: bool = False,
        keep_outliers: bool = False,
    ) -> None:
        bounds = PAPERS_RANGE if reward_range is None else reward_range
        self._radius_scale = check_radius_scale(radius_scale, bounds)
        super().__init__(
            n_arms,
            s,
            lam,
            refit,
            seed,
            penalty=penalty,
            structure=structure,
            order=order,
            reward_range=reward_range,
            max_iter=max_iter,
            baseline=baseline,
            gains=gains,
            signed=signed,
            projected=projected,
            allowed=allowed,
            names=names,
            gaps=gaps,
            keep_outliers=keep_outliers,
        )
        self._options["radius_scale"] = None if radius_scale is None else self._radius_scale
        self._state.finds_unit &= radius_scale is None

    def _new_state(self, *arguments: Any, **fields: Any) -> Any:
        fields |= {"radius_scale": self._radius_scale}
        return super()._new_state(
            *arguments, **fields, identifies=self._options["refit"] != "every"
        )
