"""Where the classes in pickles from release 0.1.0 live now."""

import importlib
import sys
import types
from typing import Any

_HOMES = {
    "_fit": "_model.fit",
    **{f"_{x}": f"_simulation.{x}" for x in ("bound", "config", "instance", "run", "runfile")},
    **{f"_{x}": f"_analysis.{x}" for x in ("log_fit", "replay")},
    **{f"_{x}": f"_studies.{x}" for x in ("compare", "sweep", "tune")},
    "_simulate": "_simulation.simulate",
}


class _Moved(types.ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        package, _, old = self.__name__.rpartition(".")
        if name in sys.modules[package].__all__:
            return getattr(sys.modules[package], name)
        return getattr(importlib.import_module(f"{package}.{_HOMES[old]}"), name)


def register(package: str) -> None:
    for old in _HOMES:
        sys.modules[f"{package}.{old}"] = _Moved(f"{package}.{old}")
