"""Two strong baselines that learn no graph. Both regress the payoff Σy."""

import math
from collections.abc import Iterable
from typing import Any

from fastsemucb_kernels.bandit.shortlist import new_shortlist
from fastsemucb_kernels.bandit.tally import new_tally
from fastsemucb_kernels.learning.gaussian import new_gaussian
from fastsemucb_kernels.learning.payoff import new_payoff
from fastsemucb_kernels.policies.lin_ts import LinTSState
from fastsemucb_kernels.policies.regress_ts import RegressTSState
from fastsemucb_kernels.runtime.arrays import floats, record

from .. import _checks, _memory
from .base import Policy, Seed
from .sem_ts import check_bounded

#: What a regression of the payoff knows: each documented name, and its field.
PAYOFF = {
    **{f"payoff_{x}": f"model.{x}" for x in ("gram", "moment", "coefficients", "root")},
    **{
        f"payoff_{x}": f"model.meta.{x}"
        for x in ("rounds", "square", "energy", "news", "rank", "variance")
    },
}


#: What releases before format 3 did not store.
_BELIEF = {
    "described": "meta.described",
    **{f"belief_{x}": f"belief.{x}" for x in ("mean", "root", "deviations")},
}


class _Regression(Policy):
    _KNOWN = Policy._KNOWN | PAYOFF | _BELIEF
    _NEWER = _BELIEF
    _LEAPS_ON = "payoff"

    def _parts(self, signed: bool, sharpness: float, constant: bool, floor: float) -> list[Any]:
        """The fields that both states begin with."""
        _memory.require(48 * self._n**2, f"A regression on {self._n} arms", "Use fewer arms.")
        n, sharpness = self._n, _checks.number("sharpness", sharpness, 1e-6)
        self._options |= {"signed": signed, "sharpness": sharpness}
        meta, shortlist = (
            record(sharpness=sharpness, described=False),
            new_shortlist(n, self._s, floor),
        )
        return [
            self._new_core(signed),
            new_tally(n),
            new_payoff(n, constant),
            new_gaussian(n),
            shortlist,
            meta,
        ]


class RegressTS(_Regression):
    """Play the top s of a draw of w, from a regression of Σy on [1, z], times a draw of each mean.

    It learns no graph. It opens with every arm, and then random sets up to round N + s. The means
    are drawn as by `SemTS`, and the default `sharpness` was tuned in this policy's favour.

    Args:
        signed: Whether an influence may be below 1. Arms that draw a negative value then rest.
        sharpness: How many times each round counts in the regression's posterior.
    """

    name = "regress-ts"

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
        super().__init__(n_arms, s, seed, reward_range, names, gaps)
        check_bounded(self._range)
        floor = -math.inf if (signed := _checks.flag("signed", signed)) else 1.0
        self._state = RegressTSState(*self._parts(signed, sharpness, True, floor))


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
        super().__init__(n_arms, s, seed, reward_range, names, gaps)
        signed = _checks.flag("signed", signed)
        # Among sets of one size a constant only shifts every arm alike.
        parts = self._parts(signed, sharpness, signed, -math.inf)
        self._state = LinTSState(*parts, ones=floats(self._n) + 1.0)  # type: ignore[misc]
