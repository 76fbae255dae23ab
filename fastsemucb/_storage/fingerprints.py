"""A digest of a user's code and of what it refers to, so that an edit is noticed.

It is that of cloudpickle's output, less what differs between processes or with a place in a file.
"""

import contextlib
import dis
import functools
import hashlib
import io
import site
import sys
import sysconfig
import types
import uuid
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cloudpickle

from fastsemucb_kernels.runtime import pickling

_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
_OURS = ("fastsemucb", "fastsemucb_kernels")
_CODE = (types.ModuleType, types.FunctionType, type)
#: Under protocol 5 an array's pickle tells whether the array may be written to.
_PROTOCOL = 4
#: It is given an object that cannot be pickled, and returns what stands for it in the digest.
StandIn = Callable[[Any], Any]


@functools.cache
def _is_recorded(file: Path) -> bool:
    """Tell whether an installer lists the file, as `pip --target`, Nix and Spack do."""
    root = file.parent.parent if file.stem == "__init__" else file.parent
    start = f"{file.relative_to(root).as_posix()},".encode(errors="replace")
    records = (x.read_bytes() for x in root.glob("*.dist-info/RECORD"))
    return any(line.startswith(start) for x in records for line in x.splitlines())


def home(code: Any) -> str:
    """Return the name of a module, or that of the module of a function or class."""
    return (code.__name__ if isinstance(code, types.ModuleType) else code.__module__) or ""


def is_own(value: Any) -> bool:
    """Tell whether it is the user's module, function or class, and not an installed package's."""
    if not isinstance(value, _CODE):
        return False
    package = home(value).partition(".")[0]
    if package in sys.stdlib_module_names or package in _OURS:
        return False
    file = str(getattr(sys.modules.get(package), "__file__", ""))
    return package == "__main__" or not (file.startswith(_INSTALLED) or _is_recorded(Path(file)))


def _referents(code: types.CodeType, scope: dict[str, Any]) -> Iterator[Any]:
    """Yield the globals that the code reads, and the user's modules that it imports.

    cloudpickle follows neither an import statement nor the body of a class inside a function.
    """
    steps = [x for x in dis.get_instructions(code) if x.opname != "EXTENDED_ARG"]
    for k, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in scope:
            yield scope[step.argval]
        elif step.opname == "IMPORT_NAME":
            level, names = steps[k - 2].argval, steps[k - 1].argval
            with contextlib.suppress(ImportError):
                yield from filter(is_own, [__import__(step.argval, scope, None, names, level)])
        elif isinstance(step.argval, types.CodeType):
            yield from _referents(step.argval, scope)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """It writes the user's code by value, in a pickle that is digested and never loaded."""

    def __init__(self, stream: io.BytesIO, stand_in: StandIn, sets: tuple[int, ...]) -> None:
        super().__init__(stream, _PROTOCOL)
        self._stand_in, self._sets = stand_in, sets
        #: The version of each installed package that the pickle names.
        self.versions: dict[str, str] = {}

    def persistent_id(self, value: Any) -> Any:
        """Hide the order of a set, and whether equal strings are one object."""
        if not isinstance(value, set | frozenset):
            return value.encode(errors="surrogatepass") if type(value) is str else None
        if id(value) in self._sets:
            return self._sets.index(id(value))
        return sorted(fingerprint(x, self._stand_in, (*self._sets, id(value))) for x in value)

    def _essence(self, value: Any) -> Any:
        """Return what tells the value from others, or None if its usual pickle serves."""
        if (compiled := pickling.essence(value)) is not None:
            return compiled
        if isinstance(value, functools.cached_property):
            return value.func
        if not isinstance(value, _CODE):
            # Numba pickles its functions with a random id.
            is_numba = home(type(value)).startswith("numba.")
            return getattr(value, "__wrapped__", None) if is_numba else None
        if not is_own(value):
            if (package := home(value).partition(".")[0]) not in (*_OURS, "cloudpickle"):
                self.versions[package] = str(getattr(sys.modules.get(package), "__version__", ""))
            if super().reducer_override(value) is NotImplemented or home(value) == "builtins":
                return None
        if isinstance(value, types.FunctionType):
            code, defaults = value.__code__, (value.__defaults__, value.__kwdefaults__)
            # The file shows what no name leads to, such as an overload. A script's holds the grid.
            file = Path(code.co_filename)
            source = file.read_bytes() if home(value) != "__main__" and file.is_file() else None
            # The wrapper of an installed decorator bears the user's name, and has its own globals.
            module = sys.modules.get(value.__globals__.get("__name__", ""))
            is_followed = module is None or is_own(module)
            referents = list(_referents(code, value.__globals__)) if is_followed else []
            return code, defaults, value.__closure__, vars(value), referents, source
        # Python keeps its own records under such names, and pickling and copying add to them.
        members = {
            name: x
            for name, x in vars(value).items()
            if callable(x) or not name.startswith(("__", "_abc_"))
        }
        return value.__name__, getattr(value, "__bases__", ()), members

    def reducer_override(self, value: Any) -> Any:
        if (essence := self._essence(value)) is not None:
            # As state it is written after the object is memoized, so it may refer to the object.
            return object, (), essence
        if isinstance(value, _CODE):
            return super().reducer_override(value)
        if isinstance(value, types.CodeType):
            value = value.replace(co_filename="", co_firstlineno=1, co_linetable=b"")
        try:
            reduce = self.dispatch_table.get(type(value))
            reduced = reduce(value) if reduce else value.__reduce_ex__(_PROTOCOL)
        except Exception:
            return object, (self._stand_in(value),)
        # Of a function under `functools.cache`, for one, the usual pickle is only its name.
        if isinstance(reduced, str):
            return object, (reduced,), (type(value), getattr(value, "__wrapped__", None))
        return reduced


def _never_the_same(value: Any) -> str:
    warnings.warn(
        f"Your code refers to a {type(value).__qualname__}, which cannot be pickled, so a change "
        "to it would not show. Earlier runs of that code are therefore played again. To keep "
        "them, create it inside your factory.",
        stacklevel=1,
    )
    return uuid.uuid4().hex


def fingerprint(value: Any, stand_in: StandIn = _never_the_same, sets: tuple[int, ...] = ()) -> str:
    """Digest a value. `sets` are the ids of the sets of which it is a part."""
    pickler = _Pickler(stream := io.BytesIO(), stand_in, sets)
    try:
        pickler.dump(value)
    except Exception:
        return f"{stand_in(value)}{uuid.uuid4().hex}"
    return hashlib.sha256(stream.getvalue() + ascii(pickler.versions).encode()).hexdigest()[:16]
