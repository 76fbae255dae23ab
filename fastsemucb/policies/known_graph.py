"""SEM-UCB's index with the true influence. It needs no initialization matrix."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsemucb_kernels.bandit.steps import NO_Y, PolicyState, choose_listed
from fastsemucb_kernels.bandit.ucb_index import choose_optimistically, radius_at, ucb_index_of
from fastsemucb_kernels.runtime.arrays import TINY, Floats, Ints
from fastsemucb_kernels.runtime.fields import N, array, setting
from fastsemucb_kernels.runtime.jit import inline

from .. import _labels
from .._model import graphs
from .._model.edges import Edges
from ..errors import InputError
from .base import Policy, Seed
from .resizing import USE_AVAILABLE, Change
from .sem_ucb import check_radius_scale


class KnownGraphState(PolicyState):
    radius_scale: float = setting()
    influence: Floats = array(N, known=True)

    @inline
    def needs_y(self) -> int:
        return NO_Y

    @inline
    def fill_index(self, arms: Ints, first: int, last: int, out: Floats) -> None:
        core, scale = self.core, self.radius_scale
        radii = radius_at(core, scale, first), radius_at(core, scale, last)
        ucb_index_of(self.tally, self.influence, arms, radii, out)

    @inline
    def choose(self) -> int:
        if self.core.listed:
            return choose_listed(self)
        scale = self.radius_scale
        return choose_optimistically(self.core, self.tally, self.influence, scale)


class KnownGraph(Policy):
    """SEM-UCB told the true `adjacency`, which may be dense or sparse.

    It starts by playing each arm of positive influence.
    """

    name = "known-graph"
    _STATE = KnownGraphState
    _LEAPS_ON = "rewards"
    _LISTS = True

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
        self._set_up(n_arms, s, seed, reward_range, names, gaps)
        scale = self._options["radius_scale"] = check_radius_scale(radius_scale, reward_range)
        self._state = self._new_state(radius_scale=scale)
        self._tell(graphs.check_adjacency(adjacency, self._n))

    def _tell(self, edges: Edges) -> None:
        influence = graphs.influence(edges)
        # Zero times an unseen arm's infinite bound would be NaN.
        self._state.influence[:] = np.where(influence == 0, -TINY, influence)
        self._state.core.selective = influence.min() <= 0
        self._state.core.shortlist.held = 0

    def _learn_from(self, knowledge: Mapping[str, Any]) -> None:
        super()._learn_from(knowledge)
        self._state.core.selective = self._state.influence.min() < 0

    def _options_after(self, change: Change) -> dict[str, Any]:
        raise InputError(
            f"{self.name} keeps only the influence of the graph that it was told, which other "
            f"arms would change. {USE_AVAILABLE}"
        )

    def _build_again(self, options: dict[str, Any]) -> None:
        super()._build_again({**options, "adjacency": Edges.listed(options["n_arms"], [], [], [])})
