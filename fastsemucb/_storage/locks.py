"""One writer at a time, for a run or a study.

The lock is a file that names its owner, since on some mounts `flock` fails or holds within one node
only. It has no expiry, which would admit a second writer beside one that is only suspended.
"""

import contextlib
import os
import re
import socket
from collections.abc import Iterator
from pathlib import Path

import filelock
import psutil

from ..errors import InputError
from . import files

#: Some versions of filelock remove a dead owner's file in one attempt, and acquire in the next.
_TIMEOUT_SECONDS = 0.5


def work_folder(path: Path) -> Path:
    real = Path(os.path.realpath(path))
    return real.with_name(real.name + ".work")


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


def _remove_dead_owner(owner: Path) -> None:
    """Remove the two kinds of dead owner on this host that filelock leaves.

    They are a zombie, and one that a release up to 0.4.0 wrote as "HOST PID".
    """
    host = re.escape(socket.gethostname())
    with contextlib.suppress(FileNotFoundError, psutil.Error):
        text = owner.read_text("utf-8", "replace")
        earlier = re.fullmatch(rf"{host} (\d+)", text)
        if (found := earlier or re.match(rf"(\d+)\n{host}[\n?]", text)) and (
            (earlier and not psutil.pid_exists(int(found[1])))
            or psutil.Process(int(found[1])).status() == psutil.STATUS_ZOMBIE
        ):
            owner.unlink()


@contextlib.contextmanager
def locked(path: Path) -> Iterator[Path]:
    """Hold the file's lock, and yield a path for drafts."""
    folder = work_folder(path)
    owner, draft = folder / "owner", folder / "draft.h5"
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(exist_ok=True)
            stack.callback(_remove_if_empty, folder)
            _remove_dead_owner(owner)
            stack.enter_context(filelock.SoftFileLock(owner, _TIMEOUT_SECONDS, thread_local=False))
        except filelock.Timeout:
            raise InputError(
                f"Another process is writing {path}. Wait for it, or stop it. If it has ended, as "
                f"on another machine, delete {owner} and try again."
            ) from None
        except OSError as error:
            raise InputError(f"Cannot write {folder}: {error.strerror}.") from None
        files.temporary.add(owner)
        stack.callback(files.temporary.discard, owner)
        # A killed writer leaves a draft, whose space may be needed. Up to 0.4.0 it left a `lock`.
        for leftover in (draft, folder / "lock"):
            leftover.unlink(missing_ok=True)
        yield draft


def clear(path: Path) -> None:
    """Remove a dead writer's lock and draft. The caller holds the lock of the run's study."""
    (work_folder(path) / "owner").unlink(missing_ok=True)
    with contextlib.suppress(InputError), locked(path):
        pass
