"""Packages that only some users need."""

import importlib
from typing import Any

from .errors import InputError

_EXTRAS = {
    "distributed": "cluster",
    "networkx": "networkx",
    "pygraphviz": "dot",
    "openpyxl": "excel",
    "xlrd": "excel",
    "pyarrow": "parquet",
}


def load(module: str, purpose: str) -> Any:
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {package}. Run pip install {package}, or install fastsemucb with "
            f"its {_EXTRAS[package]} extra."
        ) from None
