"""What the command line needs beyond the library: option tables, readers and output checks.

It ships with the command line and changes with it, so it is no part of the stable interface.
Each name is imported when first used, which keeps `--help` quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import _names as names
from ._settings.options import AXES, OPTIONS, Option, Section
from ._storage import files

if TYPE_CHECKING:
    from fastsemucb_kernels.runtime.entries import on_first_compilation as on_first_compilation

    from ._counts import covid as covid
    from ._runs.export import bound_of as bound_of
    from ._runs.export import export as export
    from ._runs.export import settings as settings
    from ._runs.floor import floor_curve as floor_curve
    from ._settings.specs import bind_arguments as bind_arguments
    from ._settings.specs import read_arguments as read_arguments
    from ._simulation.compiling import fill_cache as fill_cache
    from ._studies.folders import export_study as export_study
    from ._tables.grids import read_grid as read_grid
    from ._tables.instances import read_instance as read_instance
    from ._tables.instances import read_mask as read_mask
    from ._tables.writing import write_csv as write_csv

__all__ = ["AXES", "OPTIONS", "Option", "Section", "files", "names"]

_MODULES = {
    "fastsemucb_kernels.runtime.entries": ("on_first_compilation",),
    "._runs.export": ("bound_of", "export", "settings"),
    "._runs.floor": ("floor_curve",),
    "._settings.specs": ("bind_arguments", "read_arguments"),
    "._simulation.compiling": ("fill_cache",),
    "._studies.folders": ("export_study",),
    "._tables.grids": ("read_grid",),
    "._tables.instances": ("read_instance", "read_mask"),
    "._tables.writing": ("write_csv",),
}
_HOMES = {name: module for module, listed in _MODULES.items() for name in listed}


def _load(name: str) -> Any:
    if name == "covid":
        return importlib.import_module("._counts.covid", __package__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name], __package__), name)


if not TYPE_CHECKING:
    __getattr__ = _load
