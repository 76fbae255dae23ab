"""An adaptation of DFL-CSR: playing an arm also shows the overall rewards of its neighbours."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsemucb_kernels.bandit.steps import choose_top
from fastsemucb_kernels.bandit.tally import record
from fastsemucb_kernels.runtime.arrays import Flags, Floats, Ints
from fastsemucb_kernels.runtime.fields import (
    N,
    array,
)
from fastsemucb_kernels.runtime.jit import inline

from .. import _checks, _labels, _memory
from .._model import graphs
from .._model.edges import Edges
from ..errors import InputError
from .base import Seed
from .graph_blind import GraphBlind, GraphBlindState
from .resizing import USE_AVAILABLE, Change


class DFLCSRState(GraphBlindState):
    neighbours: Flags = array(N, N, known=True)  # symmetric, with a true diagonal

    @inline
    def choose(self) -> int:
        tally, index = self.tally, self.core.ranking.scores
        budget = (self.core.rounds + 1.0) ** (2.0 / 3.0) / index.size
        for arm in range(index.size):
            count = tally.counts[arm]
            index[arm] = tally.means[arm] if count else math.inf
            if 0 < count < budget:
                index[arm] += math.sqrt(math.log(budget / count) / count)
        return choose_top(self.core)

    @inline
    def learn(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        for arm in range(y.size):
            seen = False
            for k in range(arms.size):
                seen |= self.neighbours[arms[k], arm]
            if seen and not math.isnan(y[arm]):
                record(self.tally, arm, self.outcome(y[arm]))

    learn_gap = learn


class DFLCSR(GraphBlind):
    """Play the top s of ȳ + √(max(ln(t^⅔ / Nm), 0) / m), observing neighbours' y as well.

    It is told which arms are related: the nonzero entries of `adjacency`, in either direction.
    It is an adaptation. Its index follows a notebook by SEM-UCB's first author, and was not checked
    against the original paper by Tang et al.
    """

    name = "dfl-csr"
    _STATE = DFLCSRState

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
        n = _checks.whole("n_arms", n_arms, 1)
        what = f"{self.name}, which relates all pairs of {n} arms,"
        # The adjacency is read as a dense matrix of floats, and checked in a copy.
        _memory.require(20 * n * n, what, "Use cucb, or sem-ucb, which holds only a graph's edges.")
        related, names = _labels.square("graph", adjacency, _labels.check_names(names, None))
        super().__init__(
            n_arms, s, seed, y_max=y_max, reward_range=reward_range, names=names, gaps=gaps
        )
        self._tell(graphs.check_adjacency(related, self._n))

    def _tell(self, edges: Edges) -> None:
        adjacency = edges.dense()
        self._state.neighbours[:] = (
            (adjacency != 0) | (adjacency.T != 0) | np.eye(self._n, dtype=bool)
        )

    def _options_after(self, change: Change) -> dict[str, Any]:
        if change.new.size:
            raise InputError(
                f"{self.name} was told the graph, and cannot know a new arm's neighbours. "
                f"{USE_AVAILABLE}"
            )
        return super()._options_after(change)

    def _build_again(self, options: dict[str, Any]) -> None:
        super()._build_again({**options, "adjacency": np.zeros((options["n_arms"],) * 2)})
