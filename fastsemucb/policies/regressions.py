"""Two strong baselines that learn no graph. Both regress the payoff Σy."""

import functools
import math
from collections.abc import Iterable

from fastsemucb_kernels.bandit.thompson import Sampler
from fastsemucb_kernels.payoff.regression import Payoff
from fastsemucb_kernels.policies.regress_ts import RegressTSState

from .. import _checks, _memory
from .base import Policy, Seed
from .feedback import review_gaps


class _Regression(Policy):
    _STATE = RegressTSState
    _LEAPS_ON = "payoff"
    _NEEDS_WHOLE_Y = True

    def _review(self) -> list[Warning]:
        return review_gaps(self._arms, self._state)

    def _build(self, signed: bool, sharpness: float, means: bool) -> None:
        what = f"{self.name}, which regresses on all {self._n} arms at once,"
        _memory.require(48 * self._n**2, what, "Use sem-ts, which holds only a graph's edges.")
        n, sharpness = self._n, _checks.number("sharpness", sharpness, 1e-6)
        self._options |= {"signed": _checks.flag("signed", signed), "sharpness": sharpness}
        self._state = self._new_state(
            signed,
            sharpness=sharpness,
            floor=1.0 if means and not signed else -math.inf,
            # Among sets of one size, a constant beside features of 1 only shifts every arm alike.
            model=Payoff(n, constant=means or signed),
            sampler=Sampler(n, self._s, means=means),
        )
        self._state.set_review(functools.partial(review_gaps, self._arms))


class RegressTS(_Regression):
    """Play the top s of a draw of w, from a regression of Σy on [1, z], times a draw of each mean.

    It learns no graph. It opens with every arm, and then random sets up to round N + s. The means
    are drawn, and a doubtful arm checked, as by `SemTS`. The default `sharpness` was tuned in this
    policy's favour.

    Args:
        signed: Whether an influence may be below 1. Arms that draw a negative value then rest.
        sharpness: How many times each round counts in a draw of w at first. That fades to 1.
    """

    name = "regress-ts"
    _NEEDS_RANGE = True

    def __init__(
        self,
        n_arms: int,
        s: int,
        seed: Seed = 0,
        *,
        signed: bool = False,
        sharpness: float = 4.0,
        reward_range: tuple[float, float] = (0.0, 1.0),
        names: Iterable[object] | None = None,
        gaps: bool = False,
    ) -> None:
        self._set_up(n_arms, s, seed, reward_range, names, gaps)
        self._build(signed, sharpness, means=True)


class LinTS(_Regression):
    """Play the top s of a draw from a regression of Σy on the set played, as zeros and ones.

    It takes the arguments of `RegressTS`, and does not use the instantaneous rewards.
    """

    name = "lin-ts"

    def __init__(
        self,
        n_arms: int,
        s: int,
        seed: Seed = 0,
        *,
        signed: bool = False,
        sharpness: float = 3.0,
        reward_range: tuple[float, float] = (0.0, 1.0),
        names: Iterable[object] | None = None,
        gaps: bool = False,
    ) -> None:
        self._set_up(n_arms, s, seed, reward_range, names, gaps)
        self._build(signed, sharpness, means=False)
