"""The one migration: from the private fields that format version 1 stored, to knowledge.

The names on the right are those of the files, and never follow the kernels.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._model import equivalents
from .._storage.state import Stored, layout_of

_PLACES = {
    "rounds": "core.meta.rounds",
    "chosen": "core.meta.chosen",
    "choice": "core.choice",
    "scores": "core.ranking.scores",
    "leaders": "core.ranking.top",
    "generator": "core.stream",
    **{name: f"tally.{name}" for name in ("counts", "sums", "means", "scatter")},
    **{name: name for name in ("plan", "influence", "neighbours", "losses", "marginals", "owed")},
    **{name: f"learner.meta.{name}" for name in ("solves", "unconverged", "unstable")},
    "observed": "learner.stats.meta.rounds",
    "variation": "learner.stats.variation",
    "rank": "span.meta.rank",
    "unseen": "span.unseen",
    **{name: f"meta.{name}" for name in ("detections", "passes", "next_pass")},
    "detected": "log",
    "mean_rise": "mean_test.up",
    "mean_fall": "mean_test.down",
    "residual_rounds": "graph_test.meta.rounds",
    "residual_rise": "graph_test.cusum.up",
    "residual_fall": "graph_test.cusum.down",
    "residual_square": "graph_test.mean_square",
    "y_size": "graph_test.level",
}
_DAG = 2


def migrate(state: Mapping[str, Any]) -> Stored:
    knowledge = {name: state[place] for name, place in _PLACES.items() if place in state}
    knowledge["pending"] = np.zeros((), np.int64)
    if "observed" in knowledge:

        def stats(name: str) -> Any:
            return state[f"learner.stats.{name}"]

        queued, whole = stats("block")[:, : stats("meta.queued")].T, stats("meta.structure") == _DAG
        knowledge |= equivalents.joined(
            equivalents.of_factor(
                stats("factor"), queued, stats("leftover"), stats("order"), whole
            ),
            equivalents.of_moments(stats("shortcut.explained"), stats("shortcut.response")),
        )
    return Stored(knowledge, state, layout_of(state, revision=1))
