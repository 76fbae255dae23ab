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


def is_compiled(owner: Any) -> bool:
    """Tell whether it is an instance of a Numba jitclass."""
    return hasattr(getattr(owner, "_numba_type_", None), "class_type")


def give(owner: Any, arrays: Mapping[str, Any]) -> None:
    # Compiled code takes only its own kind of dict.
    state = owner.get_state() if is_compiled(owner) else {}
    for name, array in arrays.items():
        state[name] = array[()]
    owner.set_state(state)
