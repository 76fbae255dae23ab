"""The one writer of a run.

The run file is always a whole checkpoint: each new one is written aside and renamed over it,
after the rounds that it counts are safe in the journal.
"""

import contextlib
import shutil
from pathlib import Path

from .._runs import checksums, journal, runfile
from .._runs.run import Rounds, Run
from .._settings.config import Config
from ..errors import InputError
from .engine import Engine


def discard_journal(path: Path) -> None:
    # On Windows a reader may have it open. The next writer then removes it.
    with contextlib.suppress(PermissionError):
        journal.location(path).unlink(missing_ok=True)


def check_disk_space(path: Path, config: Config, played: int = 0) -> None:
    if config.record == "rounds":
        # The journal and the finished file exist together for a moment.
        needed = (2 * config.T - played) * (journal.record_type(config.s).itemsize + 4)
        free = shutil.disk_usage(path.absolute().parent).free
        if needed > free:
            raise InputError(
                f"Recording {config.T:,} rounds needs {needed / 2**20:,.0f} MiB of disk, and "
                f"{free / 2**20:,.0f} MiB are free. Free some, or start a run with --record curve."
            )


class Writer:
    """Stores an engine's run. The caller holds the lock."""

    def __init__(self, path: Path, draft: Path, identity: str, engine: Engine) -> None:
        self._path, self._draft, self._identity, self._engine = path, draft, identity, engine
        self._journal: journal.Journal | None = None
        self._checksums = checksums.Running(engine.config.s)

    def begin(self, announce: bool = True) -> None:
        """Start from round 0."""
        # In this order, a run that is being replaced keeps its journal for as long as it exists.
        if announce:
            self.commit()
        self._open_journal(0)

    def take_over(self, run: Run) -> None:
        """Continue after the stored run that the engine was restored from."""
        config, journalled = self._engine.config, 0 if run.complete else self._engine.t
        check_disk_space(self._path, config, journalled)
        self._open_journal(journalled)
        for block in run.iter_rounds() if self._journal else ():
            (self.append if run.complete else self._checksums.add)(block)
        if config.T != run._config.T:
            self.commit()

    def _open_journal(self, valid: int) -> None:
        if self._engine.config.record == "rounds":
            self._journal = journal.Journal(self._path, self._engine.config.s, valid)
        else:
            discard_journal(self._path)

    def append(self, block: Rounds) -> None:
        if self._journal:
            self._journal.append(block)
            self._checksums.add(block)

    def commit(self) -> None:
        self.append(self._engine.drain())
        run = self.latest = self._engine.snapshot(self._path)
        # A complete file holds its own rounds, and needs no journal to survive.
        if self._journal and not run.complete:
            self._journal.sync()
        runfile.write_run(
            self._path,
            self._draft,
            self._identity,
            run,
            self._engine.store(),
            self._checksums.values(),
        )
        if run.complete:
            self.close()
            discard_journal(self._path)

    def close(self) -> None:
        if self._journal:
            self._journal.close()
