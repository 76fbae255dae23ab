"""One writer at a time, for a run, a study or a saved policy.

The lock is a file that names its owner, since on some mounts `flock` fails or holds within one node
only. It has no expiry, which would admit a second writer beside one that is only suspended.
"""

import contextlib
import os
import re
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import filelock
import psutil

from ..errors import InputError
from . import files

#: Some versions of filelock remove a dead owner's file in one attempt, and acquire in the next.
_TIMEOUT_SECONDS = 0.5
#: No process has this number.
_NOBODY = 2**31 - 1
#: The process and the thread that hold each of the locks that were taken here.
_holders: dict[Path, tuple[int, int]] = {}


def work_folder(path: Path) -> Path:
    real = Path(os.path.realpath(path))
    return real.with_name(real.name + ".work")


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


def _disown_if_dead(owner: Path) -> None:
    """Deal with the two kinds of dead owner on this host that filelock leaves.

    They are a zombie, and one that a release up to 0.4.0 wrote as "HOST PID". A zombie's file is
    only marked, for filelock to take over. By the time that one waiter removed it, the name might
    be that of another waiter's lock, whereas the open file is still the zombie's.
    """
    host = re.escape(socket.gethostname()).encode()
    with contextlib.suppress(OSError, psutil.Error):
        with owner.open("r+b") as file:
            text = file.read()
            found = re.match(rb"(\d+)\n%b[\n?]" % host, text)
            if found and _is_zombie(int(found[1])):
                file.seek(0)
                file.write(b"%d%b" % (_NOBODY, text[found.end(1) :]))
        earlier = re.fullmatch(rb"%b (\d+)" % host, text)
        if earlier and (not psutil.pid_exists(int(earlier[1])) or _is_zombie(int(earlier[1]))):
            owner.unlink()


def _is_zombie(pid: int) -> bool:
    return bool(psutil.Process(pid).status() == psutil.STATUS_ZOMBIE)


def _acquire(lock: filelock.SoftFileLock, owner: Path, patience: float) -> None:
    deadline = time.monotonic() + patience
    while True:
        try:
            owner.parent.mkdir(exist_ok=True)
            _disown_if_dead(owner)
            lock.acquire()
            return
        except (filelock.Timeout, FileNotFoundError, FileExistsError) as error:
            # The last holder removes the folder, and may do so between any two of those steps.
            is_race = os.path.isdir(owner.parent.parent) and not os.path.isfile(owner.parent)
            if time.monotonic() >= deadline or not (is_race or isinstance(error, filelock.Timeout)):
                raise


@contextlib.contextmanager
def locked(path: Path, patience: float = 0.0) -> Iterator[Path]:
    """Hold the file's lock, and yield a path for drafts. Wait for it up to `patience` seconds."""
    folder = work_folder(path)
    owner, draft = folder / "owner", folder / "draft.h5"
    holder = os.getpid(), threading.get_ident()
    if patience and _holders.get(owner) == holder:
        raise InputError(
            f"This thread has {path} open already, and would wait for itself. Use the policy that "
            "Policy.open gave, or leave its block first."
        )
    lock = filelock.SoftFileLock(owner, _TIMEOUT_SECONDS, thread_local=False)
    with contextlib.ExitStack() as stack:
        stack.callback(_remove_if_empty, folder)
        try:
            _acquire(lock, owner, patience)
        except filelock.Timeout:
            raise InputError(
                f"Another process is writing {path}. Wait for it, or stop it. If it has ended, as "
                f"on another machine, delete {owner} and try again."
            ) from None
        except OSError as error:
            raise InputError(f"Cannot write {folder}: {error.strerror}.") from None
        stack.callback(lock.release)
        files.temporary.add(owner)
        stack.callback(files.temporary.discard, owner)
        _holders[owner] = holder
        stack.callback(_holders.pop, owner, None)
        # A killed writer leaves a draft, whose space may be needed. Up to 0.4.0 it left a `lock`.
        for leftover in (draft, folder / "lock"):
            leftover.unlink(missing_ok=True)
        yield draft


def clear(path: Path) -> None:
    """Remove a dead writer's lock and draft. The caller holds the lock of the run's study."""
    (work_folder(path) / "owner").unlink(missing_ok=True)
    with contextlib.suppress(InputError), locked(path):
        pass
