"""Two strong baselines that learn no graph. Both regress the payoff Σy."""

import math
from collections.abc import Iterable

from fastsemucb_kernels.bandit.shortlist import Shortlist
from fastsemucb_kernels.learning.payoff import Payoff
from fastsemucb_kernels.policies.lin_ts import LinTSState
from fastsemucb_kernels.policies.regress_ts import RegressTSState

from .. import _checks, _memory
from .base import Policy, Seed


class _Regression(Policy):
    _LEAPS_ON = "payoff"

    def _build(self, signed: bool, sharpness: float, constant: bool, floor: float) -> None:
        _memory.require(48 * self._n**2, f"A regression on {self._n} arms", "Use fewer arms.")
        n, sharpness = self._n, _checks.number("sharpness", sharpness, 1e-6)
        self._options |= {"signed": signed, "sharpness": sharpness}
        model, shortlist = Payoff(n, constant=constant), Shortlist(n, self._s, floor=floor)
        self._state = self._new_state(signed, sharpness=sharpness, model=model, shortlist=shortlist)


class RegressTS(_Regression):
    """Play the top s of a draw of w, from a regression of Σy on [1, z], times a draw of each mean.

    It learns no graph. It opens with every arm, and then random sets up to round N + s. The means
    are drawn as by `SemTS`, and the default `sharpness` was tuned in this policy's favour.

    Args:
        signed: Whether an influence may be below 1. Arms that draw a negative value then rest.
        sharpness: How many times each round counts in the regression's posterior.
    """

    name = "regress-ts"
    _STATE = RegressTSState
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
        floor = -math.inf if (signed := _checks.flag("signed", signed)) else 1.0
        self._build(signed, sharpness, True, floor)


class LinTS(_Regression):
    """Play the top s of a draw from a regression of Σy on the set played, as zeros and ones.

    It takes the arguments of `RegressTS`, and does not use the instantaneous rewards.
    """

    name = "lin-ts"
    _STATE = LinTSState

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
        signed = _checks.flag("signed", signed)
        # Among sets of one size a constant only shifts every arm alike.
        self._build(signed, sharpness, signed, -math.inf)
