"""One writer at a time, for a run or a study."""

import contextlib
import errno
import os
import socket
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import filelock
import psutil

from ..errors import InputError
from . import files

_WINDOWS = sys.platform == "win32"
_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def work_folder(path: Path) -> Path:
    real = Path(os.path.realpath(path))
    return real.with_name(real.name + ".work")


def _has_locks(folder: Path) -> bool:
    """Lustre, for one, may be mounted without them."""
    try:
        import fcntl
    except ImportError:
        return True
    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _UNSUPPORTED
    return True


@contextlib.contextmanager
def _system_lock(path: Path) -> Iterator[None]:
    """It ends with the process, however that ends."""
    name = work_folder(path) / "lock"
    lock = filelock.FileLock(name, timeout=0, thread_local=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"Another process is writing {path}. Wait for it, or stop it.") from None
    try:
        yield
    finally:
        # Elsewhere a file that is removed after its release might be another writer's by then.
        # Windows refuses to remove an open file, so there that order is the safe one.
        if _WINDOWS:
            lock.release()
        with contextlib.suppress(OSError):
            name.unlink()
        lock.release()


def break_soft_lock(path: Path) -> None:
    """For the holder of a study's lock, who knows that no other process writes its runs."""
    (work_folder(path) / "owner").unlink(missing_ok=True)


@contextlib.contextmanager
def _soft_lock(path: Path) -> Iterator[None]:
    """A file that names its owner. Only on the owner's host can it be known to be stale."""
    name, host = work_folder(path) / "owner", socket.gethostname()
    with contextlib.suppress(FileNotFoundError):
        there, _, pid = name.read_text("utf-8", "replace").rpartition(" ")
        if there != host or not pid.isdecimal() or psutil.pid_exists(int(pid)):
            raise InputError(
                f"{path} is marked as being written by process {pid or '?'} on {there or '?'}, and "
                f"this file system cannot tell if that still runs. If it has ended, delete {name} "
                "and try again."
            )
        name.unlink()
    with name.open("x", encoding="utf-8") as stream:
        files.temporary.add(name)
        stream.write(f"{host} {os.getpid()}")
    try:
        yield
    finally:
        files.temporary.discard(name)
        name.unlink(missing_ok=True)


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


@contextlib.contextmanager
def locked(path: Path) -> Iterator[Path]:
    """Hold the file's lock. Yields a path for drafts."""
    folder = work_folder(path)
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(exist_ok=True)
            stack.callback(_remove_if_empty, folder)
            stack.enter_context(_system_lock(path) if _has_locks(folder) else _soft_lock(path))
        except OSError as error:
            raise InputError(f"Cannot write {folder}: {error.strerror}.") from None
        # A killed writer's draft may be holding the space that this one needs.
        (folder / "draft.h5").unlink(missing_ok=True)
        yield folder / "draft.h5"
