"""What earlier releases stored, in the form that this one reads.

The names in here are those of the files, and never follow the kernels.
"""

import collections
import importlib
import sys
import types
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from ._model.edges import Edges

#: Each module, and the folders that it has been in. Release 0.1.0 had it as `_NAME` at the top.
_MOVED = {
    "_model.fit": (),
    "_simulation.simulate": (),
    **{f"_studies.{x}": () for x in ("compare", "sweep", "tune")},
    "_settings.config": ("_simulation",),
    **{f"_worlds.{x}": ("_simulation",) for x in ("bound", "instance")},
    **{f"_runs.{x}": ("_simulation",) for x in ("run", "runfile")},
    **{f"_counts.{x}": ("_analysis",) for x in ("replay", "windows")},
    "_logs.log_fit": ("_analysis",),
}


class _Moved(types.ModuleType):
    def __init__(self, name: str, home: str) -> None:
        super().__init__(f"{__package__}.{name}")
        self._home = f"{__package__}.{home}"

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        package = sys.modules[__package__]
        return getattr(
            package if name in package.__all__ else importlib.import_module(self._home), name
        )


def register_moved_modules() -> None:
    """Let the pickles of earlier releases find their classes."""
    sys.modules[f"{__package__}.policies.baselines"] = _Moved("policies.baselines", "policies.base")
    for home, folders in _MOVED.items():
        name = home.rpartition(".")[2]
        for old in (f"_{name}", *(f"{folder}.{name}" for folder in folders)):
            sys.modules[f"{__package__}.{old}"] = _Moved(old, home)


#: Format version 1 stored only private fields. This is where each array of the knowledge was.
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


def _rounds_of_sums(moments: Any, response: Any) -> tuple[Any, Any]:
    """Return rounds y and z with the sums Σ z·[e | z], where y = z·response + e."""
    n = len(moments)
    active = np.flatnonzero(np.diag(moments[:, n:]))
    scale = np.sqrt(moments[active, n + active])
    values, vectors = np.linalg.eigh(moments[np.ix_(active, n + active)] / scale / scale[:, None])
    rows = (vectors[:, values > 1e-13] * np.sqrt(values[values > 1e-13])).T
    z = np.zeros((len(rows), n))
    z[:, active] = rows * scale
    return z @ response + np.linalg.pinv(rows.T) @ (moments[active, :n] / scale[:, None]), z


def knowledge_of_version_1(state: Mapping[str, Any]) -> dict[str, Any]:
    from ._model.equivalents import of_factor

    knowledge = {name: state[place] for name, place in _PLACES.items() if place in state}
    knowledge["pending"] = np.zeros((), np.int64)
    if "observed" in knowledge:

        def stats(name: str) -> Any:
            return state[f"learner.stats.{name}"]

        queued, whole = stats("block")[:, : stats("meta.queued")].T, stats("meta.structure") == _DAG
        parts = (
            of_factor(stats("factor"), queued, stats("leftover"), stats("order"), whole),
            _rounds_of_sums(stats("shortcut.explained"), stats("shortcut.response")),
        )
        knowledge |= {name: np.concatenate([x[k] for x in parts]) for k, name in enumerate("yz")}
    return knowledge


def world_of_version_1(state: Mapping[str, Any]) -> dict[str, Any]:
    """A run of that version kept the world's knowledge among its private fields."""
    names = (name for name in state if not name.startswith("policy."))
    return {name.replace("world.meta.", "world."): state[name] for name in names}


def _lacking_in_sem_bayes(known: Mapping[str, Any]) -> dict[str, Any]:
    rounds, seen = known["payoff_rounds"], known["counts"] > 0
    lacking = {"screen_rounds": rounds, "doubt": np.inf, "solved": known["solves"]}
    lacking |= {"screen_skipped": known.get("screen_set_aside", 0), "plays": known["counts"]}
    # The first rounds were not kept, so they cannot be learned anew.
    lacking["level_kept"] = -1 if rounds else 0
    if "sampler_until" not in known and seen.any():
        # Three deviations stand in for the extremes of the rewards.
        means = known["means"][seen]
        reach = 3 * np.sqrt(np.maximum(known["scatter"][seen], 0) / known["counts"][seen])
        lacking |= {"sampler_least": (means - reach).min(), "sampler_most": (means + reach).max()}
        lacking["screen_largest_reward"] = np.abs(means).max() + reach.max()
    return lacking


def completed(known: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return a policy's knowledge with stand-ins for the arrays that its release did not keep."""
    lacking = _lacking_in_sem_bayes(known) if "source" in known else {}
    lacking["absence_rounds"] = known.get("observed", known.get("payoff_rounds", 0))
    if "plan" in known:
        # A policy without a span took every arm as identified.
        lacking["rank"] = len(known["plan"])
    found = {name: np.array(x) for name, x in lacking.items() if name not in known}
    if "sampler_until" not in known:
        # A belief from before there was a sampler is sharpened already, and must be found anew.
        found |= {"described": np.array(False), "refitted": np.array(True)}
    return collections.ChainMap(found, known)  # type: ignore[arg-type]


def edges_of(matrix: Any) -> "Edges | None":
    """Releases before format version 4 held dense graphs, and NaN for one that is not known."""
    from ._model.edges import Edges

    return None if matrix is None or np.isnan(matrix).all() else Edges.of_matrix(matrix)


def with_edges(pickled: dict[str, Any], dense: str, sparse: str) -> dict[str, Any]:
    """Add the field `sparse` to the fields of an object that had only `dense`."""
    return pickled if sparse in pickled else pickled | {sparse: edges_of(pickled[dense])}


def settings_of(pickled: dict[str, Any], spec_of: Callable[[str], Any]) -> dict[str, Any]:
    """Releases up to 0.2.0 pickled the policy of a run's settings as text."""
    if "spec" not in pickled:
        pickled["spec"] = spec_of(pickled.pop("policy"))
    if isinstance(pickled.get("graph"), np.ndarray):
        pickled["graph"] = edges_of(pickled["graph"])
    return pickled
