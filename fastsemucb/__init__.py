"""SEM-UCB, the combinatorial semi-bandit whose rewards spread over an unknown causal graph.

The public interface is the names below, `fastsemucb.compiled` and `fastsemucb.plots`. Each is
imported when first used, so importing the package loads neither Numba nor Matplotlib.
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import _earlier
from ._names import POLICIES as _POLICIES
from ._version import __version__ as __version__
from .errors import ConvergenceWarning, InputError, ModelWarning, StabilityWarning

if TYPE_CHECKING:
    from . import compiled as compiled
    from . import plots as plots
    from ._counts.replay import Replay as Replay
    from ._counts.replay import replay as replay
    from ._logs.log_fit import fit_log as fit_log
    from ._logs.log_result import LogFit as LogFit
    from ._model.fit import GraphFit as GraphFit
    from ._model.fit import fit_graph as fit_graph
    from ._reports import compare as compare
    from ._reports import sweep as sweep
    from ._runs.run import Run as Run
    from ._runs.runfile import load_run as load_run
    from ._simulation.simulate import resume as resume
    from ._simulation.simulate import simulate as simulate
    from ._studies.compare import Comparison as Comparison
    from ._studies.folders import load_study as load_study
    from ._studies.sweep import Sweep as Sweep
    from ._studies.tune import Tuning as Tuning
    from ._studies.tune import tune as tune
    from ._tables.counts import read_counts as read_counts
    from ._tables.logs import Log as Log
    from ._tables.logs import read_log as read_log
    from ._worlds.bound import RegretBound as RegretBound
    from ._worlds.bound import regret_bound as regret_bound
    from ._worlds.bound import regret_floor as regret_floor
    from .policies.base import Policy as Policy
    from .policies.cts import CTS as CTS
    from .policies.cucb import CUCB as CUCB
    from .policies.dfl_csr import DFLCSR as DFLCSR
    from .policies.ftrl import FTRL as FTRL
    from .policies.indices import index_policy as index_policy
    from .policies.known_graph import KnownGraph as KnownGraph
    from .policies.regressions import LinTS as LinTS
    from .policies.regressions import RegressTS as RegressTS
    from .policies.sem_bayes import SemBayes as SemBayes
    from .policies.sem_kl_ucb import SemKLUCB as SemKLUCB
    from .policies.sem_ts import SemTS as SemTS
    from .policies.sem_ts_cd import SemTSCD as SemTSCD
    from .policies.sem_ucb import SemUCB as SemUCB
    from .policies.uniform import RandomPolicy as RandomPolicy

_MODULES = {
    "_logs.log_fit": ("fit_log",),
    "_logs.log_result": ("LogFit",),
    "_counts.replay": ("Replay", "replay"),
    "_model.fit": ("GraphFit", "fit_graph"),
    "_reports": ("compare", "sweep"),
    "_worlds.bound": ("RegretBound", "regret_bound", "regret_floor"),
    "_runs.run": ("Run",),
    "_runs.runfile": ("load_run",),
    "_simulation.simulate": ("resume", "simulate"),
    "_studies.compare": ("Comparison",),
    "_studies.folders": ("load_study",),
    "_studies.sweep": ("Sweep",),
    "_studies.tune": ("Tuning", "tune"),
    "_tables.counts": ("read_counts",),
    "_tables.logs": ("Log", "read_log"),
    "policies.base": ("Policy",),
    "policies.indices": ("index_policy",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
_HOMES |= {name: f"policies.{module}" for module, name in _POLICIES.values()}
__all__ = ["ConvergenceWarning", "InputError", "ModelWarning", "StabilityWarning"]
__all__ += _HOMES


_earlier.register_moved_modules()


def __dir__() -> list[str]:
    return [*__all__, "__version__", "compiled", "plots"]


def _load(name: str) -> Any:
    if name in ("compiled", "plots"):
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


if not TYPE_CHECKING:
    __getattr__ = _load
