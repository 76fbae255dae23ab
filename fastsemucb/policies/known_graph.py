"""The baseline that shows what learning the graph costs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fastsemucb_kernels.arrays import Floats, floats, record
from fastsemucb_kernels.policies.known_graph import KnownGraphState
from fastsemucb_kernels.tally import new_tally

from .. import _graphs
from .base import Policy
from .sem_ucb import check_radius_scale

if TYPE_CHECKING:
    from .._config import Config
    from .._instance import Instance


class KnownGraph(Policy):
    """SEM-UCB told the true acyclic `adjacency`. It starts by playing each arm once."""

    name = "known-graph"

    def __init__(
        self,
        n_arms: int,
        s: int,
        seed: int = 0,
        *,
        adjacency: ArrayLike,
        reward_range: tuple[float, float] = (0.0, 1.0),
        radius_scale: float | None = None,
    ) -> None:
        super().__init__(n_arms, s, seed, reward_range)
        scale = self._options["radius_scale"] = check_radius_scale(radius_scale, reward_range)
        meta = record(radius_scale=scale)
        self._state = KnownGraphState(self._new_core(), new_tally(self._n), floats(self._n), meta)
        self._tell(_graphs.check_adjacency(adjacency, self._n))

    @classmethod
    def _for_simulation(cls, config: "Config", instance: "Instance") -> Self:
        return cls(config.N, config.s, config.seed, adjacency=instance.segments[0].adjacency)

    def _tell(self, adjacency: Floats) -> None:
        graph = _graphs.with_influence(adjacency, _graphs.causal_order(adjacency))
        self._state.influence[:] = graph.influence

    def _rebuild(self, options: dict[str, Any], arrays: Mapping[str, Any]) -> None:
        super()._rebuild({**options, "adjacency": np.zeros((options["n_arms"],) * 2)}, arrays)
