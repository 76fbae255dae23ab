"""The optional `get_state` and `set_state` of a user's own object."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from .state import Arrays


def is_kept(owner: Any) -> bool:
    return hasattr(owner, "get_state") and hasattr(owner, "set_state")


def of(owner: Any) -> Arrays:
    arrays = {}
    for key, value in (owner.get_state() if is_kept(owner) else {}).items():
        arrays[key] = np.array(value, order="C")
        if arrays[key].dtype.kind not in "biuf" or not str(key).isidentifier():
            raise InputError(f"get_state must map identifiers to numbers, unlike its {key!r}.")
    return arrays


def give(owner: Any, arrays: Mapping[str, Any]) -> None:
    owner.set_state({name: array[()] for name, array in arrays.items()})
