"""A disk cache for kernels that cannot go stale.

Numba's own index misses edits to a callee in another file and to jit flags, and two processes
that add signatures at once can be handed each other's code. Here each compiled function is one
file, named by its signature, the processor and the compiler's settings, in a folder named by all
kernel sources and the interpreter's ABI. It opens with a digest of the rest, because damaged
machine code would crash.
"""

import contextlib
import functools
import os
import pickle
import re
import shutil
import sys
import warnings
from collections.abc import Iterator
from importlib import resources
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import xxhash
from numba.core.serialize import dumps

_PACKAGE = resources.files(__name__.partition(".")[0])
_ABI = Path(*EXTENSION_SUFFIXES[:1]).stem.strip(".")
_PREFIX = f"fastsemucb.{sys.implementation.cache_tag}.{_ABI}."
#: Numba's settings that leave a kernel's code as it is. Any other counts, also a future one.
_HARMLESS = re.compile("CACHE|THREAD|CUDA|DUMP|WARN|COLOR|TRACE|SHOW_HELP|DISABLE_JIT|^_")


def _sources(folder: Traversable) -> Iterator[bytes]:
    """The package may be a folder or part of a zip file, and may hold only bytecode."""
    for item in sorted(folder.iterdir(), key=lambda item: item.name):
        if item.name.endswith((".py", ".pyc")):
            yield item.name.encode() + item.read_bytes()
        elif item.name != "__pycache__" and item.is_dir():
            yield from _sources(item)


def _digest_sources() -> str | None:
    try:
        sources = b"".join(_sources(resources.files(__name__.partition(".")[0])))
    except Exception:
        # Whatever an upgrade that is under way makes a folder or a zip file raise.
        return None
    return xxhash.xxh3_64_hexdigest(sources) if sources else None


#: Of the sources as they were on import, or None if they cannot be read.
SOURCES = _digest_sources()


@functools.cache
def digest_of(module: str) -> str | None:
    """Of the kernels' sources, or for a module outside them of its own file."""
    file = getattr(sys.modules.get(module), "__file__", None)
    with contextlib.suppress(OSError):
        if file and not module.startswith(__name__.partition(".")[0]):
            return xxhash.xxh3_64_hexdigest(Path(file).read_bytes())
    return SOURCES


def compiler() -> str:
    """The versions and settings that machine code depends on. Unset and 0 are the same."""
    settings = sorted(
        (name, value)
        for name, value in vars(numba.config).items()
        if name.isupper() and value and not _HARMLESS.search(name)
    )
    return repr((numba.__version__, llvmlite.__version__, np.__version__, settings))


def _candidates() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR).absolute()
    elif isinstance(_PACKAGE, Path):
        yield _PACKAGE / "__pycache__"
    import platformdirs

    yield platformdirs.user_cache_path("fastsemucb", appauthor=False)


def _draft(folder: Path) -> Path:
    return folder / f"{os.urandom(16).hex()}.tmp"


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (probe := _draft(folder)).touch()
        probe.unlink()
    except OSError:
        return False
    return True


@functools.cache
def folders() -> tuple[list[Path], Path | None]:
    """Those to read, and the one to write. A read-only one, as in a container, still serves."""
    found = []
    for candidate in _candidates() if SOURCES else ():
        found.append(candidate / f"{_PREFIX}{SOURCES}")
        if _is_writable(found[-1]):
            return found, found[-1]
    return found, None


def _seal(name: str, content: bytes) -> bytes:
    return xxhash.xxh3_128_digest(name.encode() + content)


def has(name: str) -> bool:
    return any(os.path.exists(folder / name) for folder in folders()[0])


def load(name: str) -> Any:
    """What was saved under this name, or None."""
    for folder in folders()[0]:
        with contextlib.suppress(OSError):
            content = (folder / name).read_bytes()
            if content[:16] == _seal(name, content[16:]):
                return pickle.loads(content[16:])
    return None


@functools.cache
def _warn_uncached() -> None:
    warnings.warn(
        "fastsemucb found no writable folder for compiled code, so every process compiles anew. "
        "Set NUMBA_CACHE_DIR to a writable folder.",
        RuntimeWarning,
        stacklevel=1,
    )


def _drop_earlier_releases(folder: Path) -> None:
    """Only beside the package: any other folder may serve other installations too."""
    if folder.parent.parent == _PACKAGE:
        for other in folder.parent.glob(f"{_PREFIX}*"):
            if other != folder:
                shutil.rmtree(other, ignore_errors=True)


def save(name: str, data: Any) -> None:
    if (folder := folders()[1]) is None:
        return _warn_uncached()
    # After an upgrade this process may hold old and new modules, which no digest describes.
    if _digest_sources() != SOURCES:
        return
    content, draft = dumps(data), _draft(folder)
    # A full disk costs the next process a compilation. It must not fail this one.
    with contextlib.suppress(OSError):
        try:
            draft.write_bytes(_seal(name, content) + content)
            os.replace(draft, folder / name)
        finally:
            draft.unlink(missing_ok=True)
        _drop_earlier_releases(folder)
