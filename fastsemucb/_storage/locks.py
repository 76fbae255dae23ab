"""One writer at a time, for a run or a study."""

import contextlib
import os
import socket
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import filelock
import psutil

from ..errors import InputError
from . import files

_WINDOWS = sys.platform == "win32"
#: An owner touches its file this often. After `_SILENCE_SECONDS` without that, it may be dead.
_HEARTBEAT_SECONDS, _SILENCE_SECONDS = 10.0, 120.0
#: Mount options and file systems under which `flock` holds only within one node.
_NODE_LOCAL = {
    "localflock",
    "local_lock=flock",
    "local_lock=all",
    "nolock",
    "nobrl",
    "gpfs",
    "beegfs",
}


def work_folder(path: Path) -> Path:
    real = Path(os.path.realpath(path))
    return real.with_name(real.name + ".work")


def _has_locks(folder: Path) -> bool:
    """Lustre, for one, may be mounted without them."""
    try:
        import fcntl
    except ImportError:
        return True
    with files.probing(folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            # No one else knows this file. Cray's mounts, for one, give an errno of their own.
            return False
    return True


def _locks_reach_other_nodes(folder: Path) -> bool:
    mounts = (x for x in psutil.disk_partitions(all=True) if folder.is_relative_to(x.mountpoint))
    # Of two mounts at one place, the later is in force.
    mount = max(reversed(list(mounts)), key=lambda x: len(x.mountpoint), default=None)
    return bool(mount and not _NODE_LOCAL & {mount.fstype, *mount.opts.split(",")})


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


def _is_stale(name: Path, there: str, pid: str, has_system_lock: bool) -> bool:
    if there == socket.gethostname():
        return has_system_lock or (pid.isdecimal() and not psutil.pid_exists(int(pid)))
    # An owner that has not written its name yet was killed, or else is just about to.
    is_silent = time.time() - name.stat().st_mtime > (_SILENCE_SECONDS if there else 1.0)
    return has_system_lock and is_silent and _locks_reach_other_nodes(name.parent)


def _beat(name: Path, released: threading.Event) -> None:
    while not released.wait(_HEARTBEAT_SECONDS):
        with contextlib.suppress(OSError):
            os.utime(name)


@contextlib.contextmanager
def _soft_lock(path: Path, has_system_lock: bool) -> Iterator[None]:
    """A file that names its owner. Other nodes see it even where they do not see a system lock."""
    name, released = work_folder(path) / "owner", threading.Event()
    with contextlib.suppress(FileNotFoundError):
        there, _, pid = name.read_text("utf-8", "replace").rpartition(" ")
        if not _is_stale(name, there, pid, has_system_lock):
            expires = has_system_lock and _locks_reach_other_nodes(name.parent)
            raise InputError(
                f"{path} is marked as being written by process {pid or '?'} on {there or '?'}, and "
                f"this file system cannot tell if that still runs. If it has ended, delete {name} "
                + "and try again."
                + " Or wait: the mark expires in two minutes." * expires
            )
        name.unlink()
    name.touch(exist_ok=False)
    files.temporary.add(name)
    try:
        # On a full disk this fails, and an empty mark that stayed would keep every writer out.
        name.write_text(f"{socket.gethostname()} {os.getpid()}", "utf-8")
        # No thread starts once the main one has returned.
        with contextlib.suppress(RuntimeError):
            threading.Thread(target=_beat, args=(name, released), daemon=True).start()
        yield
    finally:
        released.set()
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
            if has_locks := _has_locks(folder):
                stack.enter_context(_system_lock(path))
            stack.enter_context(_soft_lock(path, has_locks))
        except OSError as error:
            raise InputError(f"Cannot write {folder}: {error.strerror}.") from None
        # A killed writer's draft may be holding the space that this one needs.
        (folder / "draft.h5").unlink(missing_ok=True)
        yield folder / "draft.h5"


def clear(path: Path) -> None:
    """Remove a dead writer's lock and draft. The caller holds the lock of the run's study."""
    (work_folder(path) / "owner").unlink(missing_ok=True)
    with contextlib.suppress(InputError), locked(path):
        pass
