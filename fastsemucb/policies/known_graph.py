"""The baseline that shows what learning the graph costs."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsemucb_kernels.bandit.tally import new_tally
from fastsemucb_kernels.policies.known_graph import KnownGraphState
from fastsemucb_kernels.runtime.arrays import TINY, Floats, floats, record

from .. import _labels
from .._model import graphs
from .._storage.state import Stored
from ..errors import InputError
from .base import Policy, Seed
from .sem_ucb import check_radius_scale


class KnownGraph(Policy):
    """SEM-UCB told the true `adjacency`. It starts by playing each arm of positive influence."""

    name = "known-graph"
    _LEAPS_ON = "rewards"
    _KNOWN = Policy._KNOWN | {"influence": "influence"}

    def __init__(
        self,
        n_arms: int,
        s: int,
        seed: Seed = 0,
        *,
        adjacency: ArrayLike,
        reward_range: tuple[float, float] = (0.0, 1.0),
        radius_scale: float | None = None,
        names: Iterable[object] | None = None,
        gaps: bool = False,
    ) -> None:
        if _labels.is_unweighted(adjacency):
            raise InputError("The edges of adjacency have no weight, and known-graph needs them.")
        adjacency, names = _labels.square("graph", adjacency, _labels.check_names(names, None))
        super().__init__(n_arms, s, seed, reward_range, names, gaps)
        scale = self._options["radius_scale"] = check_radius_scale(radius_scale, reward_range)
        meta = record(radius_scale=scale)
        self._state = KnownGraphState(self._new_core(), new_tally(self._n), floats(self._n), meta)
        self._tell(graphs.check_adjacency(adjacency, self._n))

    def _tell(self, adjacency: Floats) -> None:
        influence = graphs.influence(adjacency)
        # Zero times an unseen arm's infinite bound would be NaN.
        self._state.influence[:] = np.where(influence == 0, -TINY, influence)
        self._state.core.meta["selective"] = influence.min() <= 0

    def _learn_from(self, knowledge: Mapping[str, Any]) -> None:
        super()._learn_from(knowledge)
        self._state.core.meta["selective"] = self._state.influence.min() < 0

    def _rebuild(self, options: dict[str, Any], stored: Stored) -> None:
        super()._rebuild({**options, "adjacency": np.zeros((options["n_arms"],) * 2)}, stored)
