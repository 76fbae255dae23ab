"""The paper's four baselines, and random play.

The four learn from the overall rewards y, divided by `y_max` and clipped to [0, 1]. Their `counts`
and `means` are of those values. They do not use the instantaneous rewards.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsemucb_kernels.bandit.tally import new_tally
from fastsemucb_kernels.policies.cts import CTSState
from fastsemucb_kernels.policies.cucb import CUCBState
from fastsemucb_kernels.policies.dfl_csr import DFLCSRState
from fastsemucb_kernels.policies.ftrl import FTRLState
from fastsemucb_kernels.policies.uniform import RandomState
from fastsemucb_kernels.runtime.arrays import Floats, floats, record

from .. import _checks, _labels
from .._model import graphs
from .._storage.state import Stored
from .base import Policy, Seed


class _GraphBlind(Policy):
    def __init__(
        self,
        n_arms: int,
        s: int,
        seed: Seed = 0,
        *,
        y_max: float,
        reward_range: tuple[float, float] = (0.0, 1.0),
        names: Iterable[object] | None = None,
        gaps: bool = False,
    ) -> None:
        super().__init__(n_arms, s, seed, reward_range, names, gaps)
        self._options["y_max"] = _checks.number("y_max", y_max, 1e-100)
        self._state = self._new_state(self._new_core(), new_tally(self._n), float(y_max))

    def _new_state(self, core: Any, tally: Any, y_max: float) -> Any:
        raise NotImplementedError


class CUCB(_GraphBlind):
    """Play the top s of ȳ + √(3 ln t / 2m), where ȳ and m are each arm's mean y and its count.

    Like the paper's other baselines, it divides y by `y_max` and clips it to [0, 1], and an arm
    never observed comes first. The simulator gives the least valid bound, which only noise can
    exceed: the largest sum of s total effects on one arm. The sets are those that SMPyBandits
    chooses, except at exact ties.
    """

    name = "cucb"
    _LEAPS_ON = "y"

    def _new_state(self, core: Any, tally: Any, y_max: float) -> CUCBState:
        return CUCBState(core, tally, floats(self._n) + 1.0, record(y_max=y_max))


class CTS(_GraphBlind):
    """Play the top s of Beta posterior draws, from Beta(1, 1).

    An outcome x is a played arm's y over `y_max`, and counts as a Bernoulli(x) draw.
    """

    name = "cts"

    def _new_state(self, core: Any, tally: Any, y_max: float) -> CTSState:
        return CTSState(core, tally, record(y_max=y_max))


class FTRL(_GraphBlind):
    """Follow the regularised leader, with the hybrid regulariser and systematic sampling.

    The marginals x minimise ⟨x, L⟩ + √t Σ[−√xᵢ + γ(1 − xᵢ) ln(1 − xᵢ)] over 0 ≤ x ≤ 1 with Σx = s.
    A played arm adds (1 − y/`y_max`)/xᵢ to L. γ is 1 up to s = N/2, and above that
    min(1, 1/√ln(N/(N − s))). The marginals match those of diku-dk/CombSemiBandits to 6e-11, but
    from s = N/2 on that code has γ = 1/√ln s. Late feedback is weighted by the present marginals,
    and the weights take no account of absent arms.
    """

    name = "ftrl"
    _KNOWN = Policy._KNOWN | {"losses": "losses", "marginals": "marginals"}

    def _new_state(self, core: Any, tally: Any, y_max: float) -> FTRLState:
        n, s = self._n, self._s
        gamma = min(1.0, math.log(n / (n - s)) ** -0.5) if n / 2 < s < n else 1.0
        meta = record(y_max=y_max, gamma=gamma, level=0.0)
        return FTRLState(core, tally, floats(n), floats(n) + s / n, floats(n) + 1.0, meta)


class DFLCSR(_GraphBlind):
    """Play the top s of ȳ + √(max(ln(t^⅔ / Nm), 0) / m), observing neighbours' y as well.

    It is told which arms are related: the nonzero entries of `adjacency`, in either direction.
    It is an adaptation. Its index follows a notebook by SEM-UCB's first author, and was not checked
    against the original paper by Tang et al.
    """

    name = "dfl-csr"
    _KNOWN = Policy._KNOWN | {"neighbours": "neighbours"}

    def __init__(
        self,
        n_arms: int,
        s: int,
        seed: Seed = 0,
        *,
        adjacency: ArrayLike,
        y_max: float,
        reward_range: tuple[float, float] = (0.0, 1.0),
        names: Iterable[object] | None = None,
        gaps: bool = False,
    ) -> None:
        related, names = _labels.square("graph", adjacency, _labels.check_names(names, None))
        super().__init__(
            n_arms, s, seed, y_max=y_max, reward_range=reward_range, names=names, gaps=gaps
        )
        self._tell(graphs.check_adjacency(related, self._n))

    def _new_state(self, core: Any, tally: Any, y_max: float) -> DFLCSRState:
        return DFLCSRState(core, tally, np.eye(self._n, dtype=bool), record(y_max=y_max))

    def _tell(self, adjacency: Floats) -> None:
        self._state.neighbours[:] = (
            (adjacency != 0) | (adjacency.T != 0) | np.eye(self._n, dtype=bool)
        )

    def _rebuild(self, options: dict[str, Any], stored: Stored) -> None:
        super()._rebuild({**options, "adjacency": np.zeros((options["n_arms"],) * 2)}, stored)


class RandomPolicy(Policy):
    """Play a uniformly random set of s arms."""

    name = "random"
    _LEAPS_ON = "rewards"

    def __init__(
        self,
        n_arms: int,
        s: int,
        seed: Seed = 0,
        *,
        reward_range: tuple[float, float] = (0.0, 1.0),
        names: Iterable[object] | None = None,
        gaps: bool = False,
    ) -> None:
        super().__init__(n_arms, s, seed, reward_range, names, gaps)
        self._state = RandomState(self._new_core(), new_tally(self._n))
