"""Running a study's jobs on Dask. The client alone touches the study's folder."""

import contextlib
import functools
import pkgutil
import time
import uuid
import warnings
from collections import deque
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from .. import _extras
from .._runs.runfile import load_run
from .._storage import locks
from .._storage.files import replacing
from ..errors import InputError
from .batches import Results, results_of
from .cells import Cell, advance_remotely
from .pickling import packed
from .workers import DIED, attempt_quietly, unpacked

#: A worker hands its checkpoint back this often, so a lost worker costs no more.
SLICE_SECONDS = 10.0
#: Without any worker, say so after this long. Once cells have killed workers, give up after this.
NOTICE_SECONDS, GIVE_UP_SECONDS = 10.0, 600.0
#: A larger checkpoint goes straight on to a worker, and the scheduler does not keep it.
_INLINE_BYTES = 2**20
_EVERYWHERE = "Install it with its cluster extra on the scheduler and on every worker."


def _check_scheduler(client: Any) -> None:
    """The scheduler unpickles every task, so it needs this package as well."""
    try:
        client.run_on_scheduler(pkgutil.resolve_name, "fastsemucb:__version__")
    except ImportError:
        raise InputError(f"The Dask scheduler cannot import fastsemucb. {_EVERYWHERE}") from None


@contextlib.contextmanager
def _watched(client: Any) -> Iterator[None]:
    """Without its scheduler a client fails in many ways, by where it is in trying to reconnect."""
    from distributed.comm.core import CommClosedError

    try:
        _check_scheduler(client)
        yield
    except InputError:
        raise
    except Exception as error:
        if client.status == "running" and not isinstance(error, CommClosedError):
            raise
        raise InputError(
            "The connection to the Dask scheduler is lost. What is in the study's folder is kept: "
            "run the same study again, with a scheduler or without, and it continues."
        ) from None


@contextlib.contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for an address, or the caller's own client, which stays open."""
    kind = _extras.load("distributed", "A Dask scheduler").Client
    if isinstance(scheduler, kind):
        with _watched(scheduler):
            yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler:
        raise InputError(
            f"scheduler must be an address or a distributed.Client, not {scheduler!r}."
        )
    try:
        client = kind(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client, _watched(client):
        yield client


def _crashed_with(key: str, dask_scheduler: Any) -> bool:
    """Whether a worker died with this task, as opposed to retiring or closing in order."""
    for _, event in dask_scheduler.get_events("all"):
        if key in event.get("processing-tasks", ()) and not event["expected"]:
            history = dask_scheduler.get_events(event["worker"])
            if not any(x.get("status", "").startswith("closing") for _, x in history):
                return True
    return False


def _advance_once(job: bytes, checkpoint: bytes | None, time_limit: float) -> Any:
    """Return None after a crash. Dask would hand a deadly task to worker after worker."""
    from distributed import get_client, get_worker

    if get_client().run_on_scheduler(_crashed_with, get_worker().get_current_task()):
        return None
    return attempt_quietly(job, checkpoint, time_limit)


class _Dispatcher:
    """Keeps one task in flight for each worker thread, and runs suspects last and alone."""

    def __init__(self, client: Any, cells: Sequence[Any], successors: Mapping[int, int]) -> None:
        self._client, self._cells = client, cells
        self._successors, self._suspects = dict(successors), deque[int]()
        self._waiting = deque(sorted({*range(len(cells))} - {*self._successors.values()}))
        self._running: dict[Any, int] = {}
        #: A batch has no file until it is done, so its checkpoint waits here.
        self._checkpoints: dict[int, bytes] = {}
        self._alone = self._lost_workers = self._noticed = False
        self._staffed_at = time.monotonic()

    def _submit(self, index: int, threads: int) -> None:
        job, checkpoint = self._cells[index], self._checkpoints.get(index)
        if isinstance(job, Cell):
            source = next((x for x in (job.path, job.earlier) if x and x.exists()), None)
            checkpoint = source.read_bytes() if source else None
            remote = Cell(job.config, Path(), None if source in (None, job.path) else Path())
            job = functools.partial(advance_remotely, remote)
        if threads and checkpoint and len(checkpoint) > _INLINE_BYTES:
            with contextlib.suppress(OSError, TimeoutError):
                (checkpoint,) = self._client.scatter([checkpoint], hash=False)
        key = f"fastsemucb-{uuid.uuid4().hex}"
        future = self._client.submit(_advance_once, packed(job), checkpoint, SLICE_SECONDS, key=key)
        self._running[future] = index

    def _fill(self, threads: int) -> None:
        if self._alone and self._running:
            return
        self._alone = bool(self._suspects and not (self._waiting or self._running))
        if self._alone:
            self._submit(self._suspects.popleft(), threads)
        # One more than there are threads, so that a cluster which scales on demand sees some.
        while self._waiting and len(self._running) <= threads:
            self._submit(self._waiting.popleft(), threads)

    def _crashed(self, future: Any) -> bool:
        return bool(self._client.run_on_scheduler(_crashed_with, future.key))

    def _keep(self, index: int, checkpoint: bytes) -> list[Results] | None:
        """Store a checkpoint, and return the job's results if it is that of a finished cell."""
        if not isinstance(cell := self._cells[index], Cell):
            self._checkpoints[index] = checkpoint
            return None
        with locks.locked(cell.path) as draft, replacing(cell.path, draft):
            draft.write_bytes(checkpoint)
        return [results_of(run)] if (run := load_run(cell.path)).complete else None

    def _collect(self, future: Any) -> Any:
        """What has become of the future's job, or None if it is queued again."""
        from distributed import KilledWorker

        index, answer = self._running.pop(future), None
        try:
            with contextlib.suppress(KilledWorker, TimeoutError, CancelledError):
                answer = future.result(timeout=60) if future.done() else None
            outcome = answer and unpacked(*answer)
            if isinstance(outcome, bytes):
                outcome = self._keep(index, outcome)
        except Exception as failure:
            outcome = failure
        finally:
            future.cancel()
        if isinstance(outcome, ModuleNotFoundError):
            return InputError(f"A worker cannot import {outcome.name}. {_EVERYWHERE}")
        if outcome is None and answer is None and self._crashed(future):
            self._lost_workers = True
            if self._alone:
                return RuntimeError(DIED)
            self._suspects.append(index)
        elif outcome is None:
            self._waiting.appendleft(index)
        return outcome

    def _is_hopeless(self, threads: int) -> bool:
        if threads:
            self._staffed_at, self._noticed = time.monotonic(), False
        idle = time.monotonic() - self._staffed_at
        if idle > NOTICE_SECONDS and not self._noticed:
            self._noticed = True
            warnings.warn(
                "The Dask scheduler has no worker, and the study is waiting for one. If you stop "
                "it, the same study continues from here.",
                stacklevel=1,
            )
        return self._lost_workers and idle > GIVE_UP_SECONDS

    def outcomes(self) -> Iterator[tuple[int, Any]]:
        try:
            while self._waiting or self._suspects or self._running:
                threads = sum(self._client.nthreads().values())
                if self._is_hopeless(threads):
                    gone = InputError("Every worker has died, and no new one has come.")
                    left = (*self._running.values(), *self._waiting, *self._suspects)
                    yield from ((index, gone) for index in (*left, *self._successors.values()))
                    return
                # Without a worker left, nothing else would report a task that killed one.
                ended = [x for x in self._running if not threads and self._crashed(x)]
                for future in {*ended, *(x for x in self._running if x.done())}:
                    index = self._running[future]
                    if (outcome := self._collect(future)) is not None:
                        self._checkpoints.pop(index, None)
                        if index in self._successors:
                            self._waiting.appendleft(self._successors.pop(index))
                        yield index, outcome
                self._fill(threads)
                time.sleep(0.01 if threads else 0.2)
        finally:
            if self._client.status == "running":
                self._client.cancel(list(self._running))


def run_jobs(
    work: Sequence[Any], client: Any, successors: Mapping[int, int]
) -> Generator[tuple[int, Any], None, None]:
    """As `workers.run_jobs`. Each job goes in slices of time, with its checkpoint."""
    yield from _Dispatcher(client, work, successors).outcomes()
