"""What the command line needs beyond the library: option tables, readers and output checks.

It ships with the command line and changes with it, so it is no part of the stable interface.
Each name is imported when first used, which keeps `--help` quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import _names as names
from ._settings.options import AXES, OPTIONS, Option
from ._storage import files

if TYPE_CHECKING:
    from ._counts import covid as covid
    from ._runs.export import bound_of as bound_of
    from ._runs.export import export as export
    from ._runs.export import settings as settings
    from ._settings.specs import bind_arguments as bind_arguments
    from ._settings.specs import read_arguments as read_arguments
    from ._simulation.compiling import fill_cache as fill_cache
    from ._studies.folders import export_study as export_study
    from ._tables.grids import read_grid as read_grid
    from ._tables.instances import read_instance as read_instance
    from ._tables.instances import read_mask as read_mask
    from ._tables.writing import write_csv as write_csv

__all__ = ["AXES", "OPTIONS", "Option", "files", "names"]

_HOMES = {
    "read_arguments": "_settings.specs",
    "bind_arguments": "_settings.specs",
    "fill_cache": "_simulation.compiling",
    "bound_of": "_runs.export",
    "export": "_runs.export",
    "settings": "_runs.export",
    "export_study": "_studies.folders",
    "read_grid": "_tables.grids",
    "read_instance": "_tables.instances",
    "read_mask": "_tables.instances",
    "write_csv": "_tables.writing",
}


def _load(name: str) -> Any:
    if name == "covid":
        return importlib.import_module(f"{__package__}._counts.covid")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__package__}.{_HOMES[name]}"), name)


if not TYPE_CHECKING:
    __getattr__ = _load
