"""Sending work to another process, with any Numba jitclass in it. Numba cannot pickle those."""

import io
import pickle
import traceback
import uuid
from typing import Any

import cloudpickle
from numba import types
from numba.experimental import jitclass
from numba.experimental.jitclass.base import JitClassType

_tokens: dict[Any, str] = {}
#: A worker builds each class once, so that it also compiles it only once.
_built: dict[str, Any] = {}


def members(kind: Any) -> dict[str, Any]:
    """The Python behind a jitclass's `class_type`."""
    found = {name: x.py_func for name, x in kind.jit_methods.items()}
    found |= {name: staticmethod(x.py_func) for name, x in kind.jit_static_methods.items()}
    for name, parts in kind.jit_props.items():
        found[name] = property(*(parts[x].py_func if x in parts else None for x in ("get", "set")))
    return found


def _jitclass(token: str, name: str, body: dict[str, Any], fields: list[tuple[str, Any]]) -> Any:
    if token not in _built:
        _built[token] = jitclass(fields)(type(name, (), body))
    return _built[token]


def _instance_type(*recipe: Any) -> Any:
    return _jitclass(*recipe).class_type.instance_type


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, JitClassType | types.ClassInstanceType):
            return super().reducer_override(value)
        kind = value.class_type
        token = _tokens.setdefault(kind, uuid.uuid4().hex)
        build = _jitclass if isinstance(value, JitClassType) else _instance_type
        return build, (token, kind.class_name, members(kind), list(kind.struct.items()))


def packed(content: Any) -> bytes:
    """For `pickle.loads`."""
    stream = io.BytesIO()
    _Pickler(stream).dump(content)
    return stream.getvalue()


def portable(error: Exception) -> Exception:
    """The exception or warning, or a plain one with its message if it would not survive the way."""
    try:
        if str(pickle.loads(packed(error))) == str(error):
            return error
    except Exception:
        pass
    plain = (UserWarning if isinstance(error, Warning) else RuntimeError)(
        f"{type(error).__name__}: {error}"
    )
    for note in getattr(error, "__notes__", ()):
        plain.add_note(note)
    return plain


def traced(error: Exception) -> Exception:
    """A traceback does not survive the way back from a worker, and a note does."""
    error.add_note("".join(traceback.format_tb(error.__traceback__)[-3:]))
    return error
