"""A digest of a user's code and of what is bound to it, so that a study notices an edit.

It follows functions through their defaults, closures and globals, and covers the files that they
come from. A script's own file is left out: it also holds the grid, which may grow.
"""

import contextlib
import functools
import hashlib
import pickle
import re
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.experimental.jitclass.base import JitClassType

from .pickling import members

_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
#: These two are part of the format. Otherwise an upgrade would look like an edit of a user's code.
_OUR_VERSION = "0.2.0"
_FIRST_HOMES = {
    f"fastsemucb.policies.{name}": "fastsemucb.policies.baselines"
    for name in ("cts", "cucb", "dfl_csr", "ftrl", "uniform")
}
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, Path, np.generic)


def _source(file: str | None, module: str | None) -> bytes:
    path = Path(file or "")
    return path.read_bytes() if module != "__main__" and path.is_file() else b""


@functools.cache
def _is_recorded(file: Path) -> bool:
    """Whether an installer lists it, as beside a package of `pip --target`, Nix or Spack."""
    root = file.parent.parent if file.stem == "__init__" else file.parent
    start = f"{file.relative_to(root).as_posix()},".encode(errors="replace")
    records = (x.read_bytes() for x in root.glob("*.dist-info/RECORD"))
    return any(line.startswith(start) for x in records for line in x.splitlines())


def _is_installed(name: str | None) -> bool:
    package = (name or "").partition(".")[0]
    if package in sys.stdlib_module_names or package in ("fastsemucb", "fastsemucb_kernels"):
        return True
    file = str(getattr(sys.modules.get(package), "__file__", ""))
    return file.startswith(_INSTALLED) or _is_recorded(Path(file))


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(x) for x in code.co_consts if isinstance(x, types.CodeType))
    return set(code.co_names).union(*inner)


def _cells(function: types.FunctionType) -> list[Any]:
    found = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):
            found.append(cell.cell_contents)
    return found


def _of_function(function: types.FunctionType) -> list[Any]:
    code, scope = function.__code__, function.__globals__
    used = {name: scope[name] for name in sorted(_names(code)) if name in scope}
    source = _source(code.co_filename, function.__module__)
    return [source, code, function.__defaults__, function.__kwdefaults__, _cells(function), used]


def _members(owner: Any) -> dict[str, Any]:
    """Without Python's own bookkeeping, which pickling and copying add to."""
    return {
        name: value
        for name, value in vars(owner).items()
        if isinstance(value, types.FunctionType) or not name.startswith(("__", "_abc_"))
    }


def _contents(value: Any, within: tuple[int, ...]) -> list[Any]:
    """What tells this value from others of its type. It lies `within` the sets of these ids."""
    if isinstance(value, np.ndarray):
        return [
            value.dtype.str,
            value.shape,
            value.tolist() if value.dtype.hasobject else value.tobytes(),
        ]
    if isinstance(value, Mapping):
        return [x for pair in value.items() for x in pair]
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        if id(value) in within:
            return [within.index(id(value))]
        return sorted(fingerprint(x, (*within, id(value))) for x in value)
    if isinstance(value, functools.partial):
        return [value.func, value.args, dict(sorted(value.keywords.items()))]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, JitClassType | numba.types.ClassInstanceType):
        return [members(value.class_type), value.class_type.struct]
    if isinstance(value, numba.types.Type):
        # The name of a policy's state ends in a digest of this package's own code.
        return [re.sub("_[0-9a-f]{12}$", "", value.name)]
    if isinstance(value, types.ModuleType | types.FunctionType | type):
        module = value.__name__ if isinstance(value, types.ModuleType) else value.__module__
        if _is_installed(module):
            package = sys.modules.get(module.partition(".")[0])
            closure = _cells(value) if isinstance(value, types.FunctionType) else None
            version = str(getattr(package, "__version__", ""))
            if module.partition(".")[0] == "fastsemucb":
                module, version = _FIRST_HOMES.get(module, module), _OUR_VERSION
            return [module, value.__name__, version, closure]
        if isinstance(value, types.FunctionType):
            return _of_function(value)
        if isinstance(value, type):
            return [value.__name__, value.__bases__, _members(value)]
        code = {k: x for k, x in _members(value).items() if callable(x) or type(x) is type(value)}
        return [_source(getattr(value, "__file__", None), module), code]
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    if hasattr(value, "__dict__") and not _is_installed(type(value).__module__):
        return [type(value), vars(value)]
    try:
        return [pickle.dumps(value)]
    except Exception:
        return [re.sub(" at 0x[0-9a-f]+", "", repr(value))]


def _parts(root: Any, within: tuple[int, ...]) -> Iterator[bytes]:
    # Whatever has been seen is kept alive, so that no other object takes its id.
    stack, seen = [root], dict[int, tuple[int, Any]]()
    while stack:
        value = stack.pop()
        if isinstance(value, _PLAIN):
            yield value if isinstance(value, bytes) else ascii(value).encode()
        elif id(value) in seen:
            yield b"again %d" % seen[id(value)][0]
        else:
            if not isinstance(value, tuple):
                seen[id(value)] = len(seen), value
            contents = _contents(value, within)
            yield f"{type(value).__name__} {len(contents)}".encode()
            stack += contents


def fingerprint(value: Any, within: tuple[int, ...] = ()) -> str:
    digest = hashlib.sha256()
    for part in _parts(value, within):
        digest.update(b"%d:%b" % (len(part), part))
    return digest.hexdigest()[:16]
