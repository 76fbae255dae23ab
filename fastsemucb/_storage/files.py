"""Writing files so that a crash or a full disk never damages one that exists."""

import contextlib
import itertools
import os
import re
import stat
import time
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from .._names import FIGURE_FORMATS
from ..errors import InputError

StrPath = str | os.PathLike[str]
_DRAFT = ".fastsemucb-draft"
#: Drafts and soft locks, which must not outlive this process.
temporary: set[Path] = set()
#: Windows cannot replace a file that a reader has open. Most readers are done within this time.
PATIENCE_SECONDS = 10.0


class FileInUseError(PermissionError):
    """Another program keeps the file from being replaced."""


def discard_temporary() -> None:
    """Remove this process's drafts and locks, before it exits without unwinding."""
    for path in list(temporary):
        with contextlib.suppress(OSError):
            path.unlink()


def discard_drafts(folder: Path) -> None:
    """Remove what killed writers have left, from a folder that no one else is writing to."""
    for draft in folder.glob(f"{_DRAFT}-*"):
        with contextlib.suppress(OSError):
            draft.unlink()


def _replace(draft: Path, path: Path) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            return os.replace(draft, path)
        except PermissionError as error:
            # Access denied, and a sharing violation.
            if getattr(error, "winerror", None) not in (5, 32):
                raise
            if time.monotonic() > deadline:
                raise FileInUseError(
                    f"Cannot replace {path} while another program has it open. Close it there"
                ) from None
            time.sleep(0.02)


def flush(descriptor: int) -> None:
    """Write a file through to the disk. On macOS `fsync` leaves it in the drive's own cache."""
    with contextlib.suppress(ImportError, KeyError, OSError):
        import fcntl

        fcntl.fcntl(descriptor, vars(fcntl)["F_FULLFSYNC"])
        return
    os.fsync(descriptor)


def create_like(path: Path, model: Path) -> int | None:
    """Create `path`, as closed to others as `model` is. Return that mode, if there is a model."""
    try:
        status = model.stat()
    except FileNotFoundError:
        return None
    path.touch(0o600)
    # Some file systems have neither groups nor modes.
    with contextlib.suppress(OSError, AttributeError):
        os.chown(path, -1, status.st_gid)
    with contextlib.suppress(OSError):
        path.chmod(stat.S_IMODE(status.st_mode) | 0o600)
    return stat.S_IMODE(status.st_mode)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        flush(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def replacing(path: Path, draft: Path | None = None) -> Iterator[Path]:
    """Yield a draft to write. It takes the place of `path` only once it is whole and on disk."""
    path = Path(os.path.realpath(path))
    draft = draft or path.with_name(f"{_DRAFT}-{uuid.uuid4().hex}")
    temporary.add(draft)
    try:
        mode = create_like(draft, path)
        yield draft
        _sync(draft)
        if mode is not None:
            with contextlib.suppress(OSError):
                draft.chmod(mode)
        _replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
        temporary.discard(draft)
    # Some file systems cannot sync a folder. The rename is atomic without it.
    with contextlib.suppress(OSError):
        _sync(path.parent)


def _check_writable(folder: Path, target: Path) -> None:
    """Create a file and remove it. Where it cannot write, Windows' `tempfile` tries for hours."""
    probe = folder / f"{_DRAFT}-{uuid.uuid4().hex}"
    try:
        probe.open("xb").close()
        probe.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror} in the folder {folder}. Choose another path."
        ) from None


def check_output(path: StrPath, force: bool, source: Path | None = None) -> Path:
    """Refuse, before any work, a file that could not or must not be written."""
    target = Path(path)
    if source and os.path.realpath(source) == os.path.realpath(target):
        raise InputError(f"{target} is the input. Give the output another name.")
    if os.path.exists(target) and not os.path.isfile(target):
        raise InputError(f"{target} is a folder or a device. Give the name of a file.")
    if os.path.exists(target) and not force:
        raise InputError(f"{target} already exists. Choose another name, or pass --force.")
    _check_writable(target.parent, target)
    return target


def figure_format(path: StrPath) -> str:
    if (kind := Path(path).suffix.lower().lstrip(".")) not in FIGURE_FORMATS:
        raise InputError(f"The name of a figure must end in .png, .svg or .pdf, unlike {path}.")
    return kind


def check_figure(path: StrPath, force: bool, source: Path | None = None) -> Path:
    figure_format(path)
    return check_output(path, force, source)


def check_folder(path: StrPath, force: bool) -> Path:
    """Refuse a folder of outputs as `check_output` does a file. It is not created yet."""
    folder = Path(path)
    nearest = next(place for place in (folder, *folder.absolute().parents) if os.path.exists(place))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, and a folder is needed. Choose another path.")
    if (
        nearest == folder
        and not force
        and any(not x.startswith(_DRAFT) for x in os.listdir(folder))
    ):
        raise InputError(
            f"{folder} already exists and is not empty. Choose another, or pass --force."
        )
    _check_writable(nearest, folder)
    return folder


def fresh_name(stem: str, suffix: str = "") -> Path:
    """Return a name in the working folder that is free, and that no other process will pick."""
    base = f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid() % 10_000:04d}"
    names = (Path(f"{base}{f'-{k}' if k else ''}{suffix}") for k in itertools.count())
    return next(name for name in names if not name.exists())


def slug(text: str) -> str:
    """Turn any text into a harmless part of a file name."""
    return re.sub(r"[^A-Za-z0-9_]+", "-", text).strip("-")[:60] or "unnamed"


def slugs(texts: Iterable[str]) -> dict[str, str]:
    """Return a slug for each text, distinct even on a file system that ignores case."""
    found: dict[str, str] = {}
    for text in texts:
        found[text] = slug(text)
        while [name.lower() for name in found.values()].count(found[text].lower()) > 1:
            found[text] += "_"
    return found
