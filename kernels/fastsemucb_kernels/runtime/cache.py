"""A disk cache for kernels that cannot go stale.

Numba's own index misses edits to a callee in another file and to jit flags, and two processes
that add signatures at once can be handed each other's code. Here each compiled function is one
file, named by a hash of all kernel sources, the library versions, the processor and the signature.
It opens with a digest of the rest, because damaged machine code would crash the process.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
import warnings
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import xxhash
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


@functools.cache
def _source_hash() -> str:
    versions = (numba.__version__, llvmlite.__version__, np.__version__, numba.config.BOUNDSCHECK)
    digest = hashlib.sha256(repr(versions).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class _Files:
    """Takes the place of Numba's index and data files for one function."""

    def __init__(self, folder: str, name: str) -> None:
        self._folder = Path(folder)
        self._name = name

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return self._folder / f"{self._name}.{_source_hash()}.{digest}.nbc"

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        digest, code = content[:16], content[16:]
        return pickle.loads(code) if digest == self._digest(key, code) else None

    def _digest(self, key: Any, code: bytes) -> bytes:
        return xxhash.xxh3_128_digest(self._path(key).name.encode() + code)

    def save(self, key: Any, data: Any) -> None:
        draft = self._folder / f"{uuid.uuid4().hex}.tmp"
        try:
            code = dumps(data)
            draft.write_bytes(self._digest(key, code) + code)
            os.replace(draft, self._path(key))
        finally:
            draft.unlink(missing_ok=True)
        for old in self._folder.glob(f"{self._name}.*.nbc"):
            if _source_hash() not in old.name:
                old.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            path.unlink(missing_ok=True)


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        module = function.__module__.rpartition(".")[2]
        name = f"{module}.{function.__name__}.{sys.implementation.cache_tag}"
        self._cache_file = _Files(self.cache_path, name)

    def load_overload(self, sig: Any, context: Any) -> Any:
        # Numba would first load its whole compiler, which is half of a short run's time. These
        # kernels call nothing in it.
        return self._load_overload(sig, context)

    def save_overload(self, sig: Any, data: Any) -> None:
        # A full disk costs the next process a compilation. It must not fail this one.
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


@functools.cache
def _warn_uncached() -> None:
    warnings.warn(
        "fastsemucb found no writable folder for compiled code, so every process compiles anew. "
        "Set NUMBA_CACHE_DIR to a writable folder.",
        RuntimeWarning,
        stacklevel=1,
    )


def enable(dispatcher: Any) -> None:
    """Cache this function's machine code, if any of Numba's usual folders is writable."""
    try:
        dispatcher._cache = _Cache(dispatcher.py_func)
    except RuntimeError:
        _warn_uncached()
