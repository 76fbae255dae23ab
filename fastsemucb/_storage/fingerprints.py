"""A digest of a user's code and of what is bound to it, so that an edit is noticed.

It follows functions through their defaults, closures and globals, and covers the files that they
come from. A script's own file is left out: it also holds the grid, which may grow.

Any other object is digested as cloudpickle writes it. Code cannot be, since its pickle holds line
numbers and random ids, and stored runs are named by these digests.
"""

import contextlib
import dis
import functools
import hashlib
import io
import pickle
import re
import site
import sys
import sysconfig
import types
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import cloudpickle
import numba
import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.experimental.jitclass.base import JitClassType

_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
#: These two are part of the format. Otherwise an upgrade would look like an edit of a user's code.
_OUR_VERSION = "0.2.0"
_FIRST_HOMES = {
    f"fastsemucb.policies.{name}": "fastsemucb.policies.baselines"
    for name in ("cts", "cucb", "dfl_csr", "ftrl", "uniform")
}
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, Path, np.generic)
_CODE = (types.ModuleType, types.FunctionType, type)
#: It is given an object that cannot be read, and returns what stands for it in the digest.
StandIn = Callable[[Any], Any]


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


def home(code: Any) -> str:
    """Return the name of a module, or that of the module of a function or class."""
    return (code.__name__ if isinstance(code, types.ModuleType) else code.__module__) or ""


def is_own(value: Any) -> bool:
    """Whether it is a module, function or class of the user's, and not of an installed package."""
    if not isinstance(value, _CODE):
        return False
    package = home(value).partition(".")[0]
    if package in sys.stdlib_module_names or package in ("fastsemucb", "fastsemucb_kernels"):
        return False
    file = str(getattr(sys.modules.get(package), "__file__", ""))
    return package == "__main__" or not (file.startswith(_INSTALLED) or _is_recorded(Path(file)))


def jit_members(kind: Any) -> dict[str, Any]:
    """Return the Python behind a jitclass's `class_type`."""
    found = {name: x.py_func for name, x in kind.jit_methods.items()}
    found |= {name: staticmethod(x.py_func) for name, x in kind.jit_static_methods.items()}
    for name, parts in kind.jit_props.items():
        found[name] = property(*(parts[x].py_func if x in parts else None for x in ("get", "set")))
    return found


def _nested(code: types.CodeType) -> list[types.CodeType]:
    inner = (_nested(x) for x in code.co_consts if isinstance(x, types.CodeType))
    return [code, *(x for found in inner for x in found)]


def _imports(code: types.CodeType, scope: dict[str, Any]) -> Iterator[types.ModuleType]:
    """Import the modules that the code's own statements would."""
    if dis.opmap["IMPORT_NAME"] in code.co_code[::2]:
        steps = [x for x in dis.get_instructions(code) if x.opname != "EXTENDED_ARG"]
        for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                with contextlib.suppress(ImportError):
                    yield __import__(step.argval, scope, None, names.argval, level.argval)


def _cells(function: types.FunctionType) -> list[Any]:
    found = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):
            found.append(cell.cell_contents)
    return found


def _of_function(function: types.FunctionType) -> list[Any]:
    code, scope, cells = function.__code__, function.__globals__, _cells(function)
    names = sorted({name for x in _nested(code) for name in x.co_names})
    used = {name: scope[name] for name in names if name in scope}
    # What it reads from the user's modules, and from its own attributes, may be set at any time.
    more: list[Any] = [x for part in _nested(code) for x in _imports(part, scope) if is_own(x)]
    owners = [*used.values(), *cells, *more]
    owners = [function, *(x for x in owners if isinstance(x, types.ModuleType) and is_own(x))]
    for owner in owners:
        for value in (x for name, x in _members(owner).items() if name in names):
            if not isinstance(value, types.ModuleType):
                more += [value] if owner is function or not callable(value) else []
            elif is_own(value) and value not in owners:
                owners.append(value)
    source = _source(code.co_filename, function.__module__)
    return [source, code, function.__defaults__, function.__kwdefaults__, cells, used, *more]


def _members(owner: Any) -> dict[str, Any]:
    """Without Python's own bookkeeping, which pickling and copying add to."""
    return {
        name: value
        for name, value in vars(owner).items()
        if isinstance(value, types.FunctionType) or not name.startswith(("__", "_abc_"))
    }


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """It collects the user's code in an object, of which a pickle might hold only the name."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream, pickle.DEFAULT_PROTOCOL)
        self.code: list[Any] = []

    def persistent_id(self, value: Any) -> int | None:
        if not (is_own(value) or isinstance(value, Dispatcher)):
            return None
        self.code.append(value)
        return len(self.code)


def _contents(value: Any, stand_in: StandIn, within: tuple[int, ...]) -> list[Any]:
    """What tells this value from others of its type. It lies `within` the sets of these ids."""
    if isinstance(value, np.ndarray):
        return [
            value.dtype.str,
            value.shape,
            value.tolist() if value.dtype.hasobject else value.tobytes(),
        ]
    if isinstance(value, Mapping | list | tuple):
        items = [x for pair in value.items() for x in pair] if isinstance(value, Mapping) else value
        return [*items, *([type(value)] if is_own(type(value)) else [])]
    if isinstance(value, set | frozenset):
        if id(value) in within:
            return [within.index(id(value))]
        return sorted(fingerprint(x, stand_in, (*within, id(value))) for x in value)
    if isinstance(value, functools.partial):
        return [value.func, value.args, dict(sorted(value.keywords.items()))]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget, *([value.fset] if value.fset else [])]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if isinstance(value, JitClassType | numba.types.ClassInstanceType):
        return [jit_members(value.class_type), value.class_type.struct]
    if isinstance(value, numba.types.Type):
        # The name of a policy's state ends in a digest of this package's own code.
        return [re.sub("_[0-9a-f]{12}$", "", value.name)]
    if isinstance(value, _CODE):
        module = home(value)
        if not is_own(value):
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
    if hasattr(type(value), "fingerprinted"):
        return [value.fingerprinted]
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    if hasattr(value, "__dict__") and is_own(type(value)):
        return [type(value), vars(value)]
    pickler = _Pickler(stream := io.BytesIO())
    try:
        pickler.dump(value)
    except Exception:
        return [stand_in(value)]
    return [stream.getvalue(), *pickler.code]


def _parts(root: Any, stand_in: StandIn, within: tuple[int, ...]) -> Iterator[bytes]:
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
            contents = _contents(value, stand_in, within)
            yield f"{type(value).__name__} {len(contents)}".encode()
            stack += contents


def _never_the_same(value: Any) -> str:
    warnings.warn(
        f"Your code refers to a {type(value).__qualname__}, which cannot be pickled, so a change "
        "to it would not show. Earlier runs of that code are therefore played again. To keep "
        "them, create it inside your factory.",
        stacklevel=1,
    )
    return uuid.uuid4().hex


def fingerprint(
    value: Any, stand_in: StandIn = _never_the_same, within: tuple[int, ...] = ()
) -> str:
    """Digest a value. An object of this package may name what counts of it as `fingerprinted`."""
    digest = hashlib.sha256()
    for part in _parts(value, stand_in, within):
        digest.update(b"%d:%b" % (len(part), part))
    return digest.hexdigest()[:16]
