"""A user's jitclasses and `@njit` functions, in terms that a pickle can hold."""

import functools
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.registry import CPUDispatcher
from numba.experimental import jitclass
from numba.experimental.jitclass.base import JitClassType

#: A worker builds each class once, so that it also compiles it only once.
_built: dict[str, Any] = {}


def _members(kind: Any) -> dict[str, Any]:
    """Return the Python behind a jitclass's `class_type`."""
    found = {name: x.py_func for name, x in kind.jit_methods.items()}
    found |= {name: staticmethod(x.py_func) for name, x in kind.jit_static_methods.items()}
    for name, parts in kind.jit_props.items():
        found[name] = property(*(parts[x].py_func if x in parts else None for x in ("get", "set")))
    return found


def essence(value: Any) -> Any:
    """Return what tells a jitclass or a Numba type from others, or None for any other value."""
    if isinstance(value, JitClassType | types.ClassInstanceType):
        return _members(value.class_type), value.class_type.struct
    return value.name if isinstance(value, types.Type) else None


def _jitclass(token: str, name: str, body: dict[str, Any], fields: list[tuple[str, Any]]) -> Any:
    if token not in _built:
        _built[token] = jitclass(fields)(type(name, (), body))
    return _built[token]


def _instance_type(*recipe: Any) -> Any:
    return _jitclass(*recipe).class_type.instance_type


def reduced(value: Any, is_own: Callable[[Any], bool], digest: Callable[[Any], str]) -> Any:
    """Return how to rebuild a jitclass or a user's `@njit` function, or None for any other value.

    Numba cannot pickle the first, and would revive the second with its first globals.
    """
    if isinstance(value, JitClassType | types.ClassInstanceType):
        kind = value.class_type
        build = _jitclass if isinstance(value, JitClassType) else _instance_type
        token = kind.class_name + digest(value)
        return build, (token, kind.class_name, _members(kind), list(kind.struct.items()))
    if type(value) is CPUDispatcher and is_own(value.py_func):
        states = value._reduce_states()
        states["uuid"] += digest(value)
        return functools.partial(value._rebuild, **states), ()
    return None
