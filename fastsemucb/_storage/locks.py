"""One writer at a time, for a run or a study."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import filelock

from ..errors import InputError


def work_folder(path: Path) -> Path:
    real = Path(os.path.realpath(path))
    return real.with_name(real.name + ".work")


@contextlib.contextmanager
def locked(path: Path) -> Iterator[Path]:
    """Hold the file's lock, which ends with the process. Yields a path for drafts."""
    folder = work_folder(path)
    lock = filelock.FileLock(folder / "lock", timeout=0, thread_local=False)
    try:
        folder.mkdir(exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"Another process is writing {path}. Wait for it, or stop it.") from None
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror}.") from None
    try:
        # A killed writer's draft may be holding the space that this one needs.
        (folder / "draft.h5").unlink(missing_ok=True)
        yield folder / "draft.h5"
    finally:
        # The folder stays if it holds anything else.
        with contextlib.suppress(OSError):
            if os.listdir(folder) == ["lock"]:
                (folder / "lock").unlink()
                folder.rmdir()
            elif "rounds.bin" not in os.listdir(folder):
                (folder / "lock").unlink()
        lock.release()
