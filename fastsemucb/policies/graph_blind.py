"""What the paper's four baselines share.

They learn from the overall rewards y, divided by `y_max` and clipped to [0, 1]. Their `counts` and
`means` are of those values. They do not use the instantaneous rewards.
"""

from collections.abc import Iterable

from fastsemucb_kernels.bandit.steps import PolicyState
from fastsemucb_kernels.runtime.fields import setting
from fastsemucb_kernels.runtime.jit import inline

from .. import _checks
from .base import Policy, Seed


class GraphBlindState(PolicyState):
    y_max: float = setting()

    @inline
    def outcome(self, y: float) -> float:
        """Noise can carry it out of [0, 1], so it is clipped."""
        return min(max(y / self.y_max, 0.0), 1.0)


class GraphBlind(Policy):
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
        self._set_up(n_arms, s, seed, reward_range, names, gaps)
        self._options["y_max"] = _checks.number("y_max", y_max, 1e-100)
        self._state = self._new_state(y_max=y_max)
