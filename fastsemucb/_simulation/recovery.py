"""The round from which a policy's estimate has had just the true edges."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._model import graphs
from .._model.edges import Edges
from .._storage.state import Arrays
from ..policies.players import Player

#: These stand in for a round. A file of an earlier release does not say since when it was right.
_WRONG, _UNKNOWN = 0, -1


class Recovery:
    """It looks at the estimate once after each solve, and once after each change of the world."""

    def __init__(self, player: Player) -> None:
        self._player, self._since, self._solves = player, _WRONG, -1
        self._truth: Edges | None = None

    def enter(self, truth: Edges | None) -> None:
        self._solves, self._truth = -1, truth if self._player.refit else None
        if self._truth:
            self._thresholds = graphs.edge_thresholds(self._truth)
            self._keys = self._truth.keys[~self._truth.loops]

    def _is_right(self, learner: Any) -> bool:
        """Sorting the estimate would cost more than many a solve, so counts come first."""
        graph = learner.graph
        if (sizes := graph.sizes).sum() < self._keys.size:
            return False
        effects, causes, weights = Edges.entries_of(graph)
        found = (np.abs(weights) > self._thresholds[effects]) & (effects != causes)
        return np.count_nonzero(found) == self._keys.size and np.array_equal(
            np.sort((effects * sizes.size + causes)[found]), self._keys
        )

    def note(self, t: int) -> None:
        """The estimate that the policy now plays by was made after so many rounds."""
        if self._truth and (learner := self._player.learner(False)).solves != self._solves:
            self._solves = learner.solves
            self._since = (self._since or max(t, 1)) if self._is_right(learner) else _WRONG

    def round(self, t: int, is_right: bool) -> int | None:
        """`is_right` is the verdict on the run's estimate after t rounds, which may be newer."""
        return (self._since or t or None) if is_right and self._since != _UNKNOWN else None

    def store(self) -> Arrays:
        return {"recovery": np.array([self._since, self._solves], np.int64)}

    def restore(self, stored: Mapping[str, Any]) -> None:
        self._since, self._solves = map(int, stored.get("recovery", (_UNKNOWN, -1)))
