"""Where the classes in the pickles of earlier releases live now."""

import importlib
import sys
import types
from typing import Any

#: Each module, and the folders that it has been in. Release 0.1.0 had it as `_NAME` at the top.
_EARLIER = {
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


def register() -> None:
    sys.modules[f"{__package__}.policies.baselines"] = _Moved("policies.baselines", "policies.base")
    for home, folders in _EARLIER.items():
        name = home.rpartition(".")[2]
        for old in (f"_{name}", *(f"{folder}.{name}" for folder in folders)):
            sys.modules[f"{__package__}.{old}"] = _Moved(old, home)
