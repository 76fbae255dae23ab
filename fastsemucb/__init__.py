"""SEM-UCB, the combinatorial semi-bandit whose rewards spread over an unknown causal graph.

The public interface is the names below, `fastsemucb.compiled` and `fastsemucb.plots`. Each is
imported when first used, so importing the package loads neither Numba nor Matplotlib.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._names import POLICIES as _POLICIES
from ._version import __version__ as __version__
from .errors import ConvergenceWarning, InputError, StabilityWarning

if TYPE_CHECKING:
    from . import compiled as compiled
    from . import plots as plots
    from ._bound import RegretBound, regret_bound
    from ._compare import Comparison, compare
    from ._fit import GraphFit, fit_graph
    from ._log_fit import LogFit, fit_log
    from ._replay import Replay, replay
    from ._run import Run
    from ._runfile import load_run
    from ._simulate import resume, simulate
    from ._sweep import Sweep, sweep
    from ._tables.counts import read_counts
    from ._tables.logs import Log, read_log
    from ._tune import Tuning, tune
    from .policies.base import Policy
    from .policies.baselines import CTS, CUCB, DFLCSR, FTRL, RandomPolicy
    from .policies.known_graph import KnownGraph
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
    "Log",
    "LogFit",
    "Policy",
    "RandomPolicy",
    "RegretBound",
    "Replay",
    "Run",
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
    "_bound": ("RegretBound", "regret_bound"),
    "_compare": ("Comparison", "compare"),
    "_fit": ("GraphFit", "fit_graph"),
    "_log_fit": ("LogFit", "fit_log"),
    "_replay": ("Replay", "replay"),
    "_run": ("Run",),
    "_runfile": ("load_run",),
    "_simulate": ("resume", "simulate"),
    "_sweep": ("Sweep", "sweep"),
    "_tables.counts": ("read_counts",),
    "_tables.logs": ("Log", "read_log"),
    "_tune": ("Tuning", "tune"),
    "policies.base": ("Policy",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
_HOMES |= {name: f"policies.{module}" for module, name in _POLICIES.values()}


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
