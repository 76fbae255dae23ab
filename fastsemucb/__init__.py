"""SEM-UCB, the combinatorial semi-bandit whose rewards spread over an unknown causal graph.

The public interface is the names below, `fastsemucb.compiled` and `fastsemucb.plots`. Each is
imported when first used, so importing the package loads neither Numba nor Matplotlib.
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import _moved
from ._names import POLICIES as _POLICIES
from ._version import __version__ as __version__
from .errors import ConvergenceWarning, InputError, ModelWarning, StabilityWarning

if TYPE_CHECKING:
    from . import compiled as compiled
    from . import plots as plots
    from ._counts.replay import Replay, replay
    from ._logs.log_fit import fit_log
    from ._logs.log_result import LogFit
    from ._model.fit import GraphFit, fit_graph
    from ._reports import compare, sweep
    from ._runs.run import Run
    from ._runs.runfile import load_run
    from ._simulation.simulate import resume, simulate
    from ._studies.compare import Comparison
    from ._studies.sweep import Sweep
    from ._studies.tune import Tuning, tune
    from ._tables.counts import read_counts
    from ._tables.logs import Log, read_log
    from ._worlds.bound import RegretBound, regret_bound
    from .policies.base import Policy
    from .policies.baselines import CTS, CUCB, DFLCSR, FTRL, RandomPolicy
    from .policies.known_graph import KnownGraph
    from .policies.regressions import LinTS, RegressTS
    from .policies.sem_bayes import SemBayes
    from .policies.sem_ts import SemTS
    from .policies.sem_ts_cd import SemTSCD
    from .policies.sem_ucb import SemUCB

__all__ = [
    "CTS",
    "CUCB",
    "DFLCSR",
    "FTRL",
    "Comparison",
    "ConvergenceWarning",
    "GraphFit",
    "InputError",
    "KnownGraph",
    "LinTS",
    "Log",
    "LogFit",
    "ModelWarning",
    "Policy",
    "RandomPolicy",
    "RegressTS",
    "RegretBound",
    "Replay",
    "Run",
    "SemBayes",
    "SemTS",
    "SemTSCD",
    "SemUCB",
    "StabilityWarning",
    "Sweep",
    "Tuning",
    "compare",
    "fit_graph",
    "fit_log",
    "load_run",
    "read_counts",
    "read_log",
    "regret_bound",
    "replay",
    "resume",
    "simulate",
    "sweep",
    "tune",
]

_MODULES = {
    "_logs.log_fit": ("fit_log",),
    "_logs.log_result": ("LogFit",),
    "_counts.replay": ("Replay", "replay"),
    "_model.fit": ("GraphFit", "fit_graph"),
    "_reports": ("compare", "sweep"),
    "_worlds.bound": ("RegretBound", "regret_bound"),
    "_runs.run": ("Run",),
    "_runs.runfile": ("load_run",),
    "_simulation.simulate": ("resume", "simulate"),
    "_studies.compare": ("Comparison",),
    "_studies.sweep": ("Sweep",),
    "_studies.tune": ("Tuning", "tune"),
    "_tables.counts": ("read_counts",),
    "_tables.logs": ("Log", "read_log"),
    "policies.base": ("Policy",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
_HOMES |= {name: f"policies.{module}" for module, name in _POLICIES.values()}


_moved.register()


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
