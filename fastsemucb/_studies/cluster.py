"""Running a study's jobs on Dask. The client alone touches the study's folder."""

import contextlib
import pickle
import pkgutil
import time
import uuid
import warnings
from collections import deque
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from .._runs.runfile import load_run
from .._storage import locks
from .._storage.files import replacing
from ..errors import InputError
from .batches import results_of
from .cells import Cell, advance_remotely
from .pickling import packed, portable
from .workers import DIED, attempt_quietly, unpacked

#: A worker hands its checkpoint back this often, so a lost worker or client costs no more.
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
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install fastsemucb with its extra: pip install '.[cluster]'."
        ) from None
    if isinstance(scheduler, Client):
        with _watched(scheduler):
            yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler:
        raise InputError(
            f"scheduler must be an address or a distributed.Client, not {scheduler!r}."
        )
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from None
    with client, _watched(client):
        yield client


def _advance_once(name: str, job: bytes, *arguments: Any) -> Any:
    """None if this task began before. Dask would hand a deadly one to worker after worker."""
    from distributed import Event

    began = Event(name)
    if began.is_set():
        return None
    began.set()
    try:
        return (
            advance_remotely(pickle.loads(job), *arguments) if arguments else attempt_quietly(job)
        )
    except Exception as error:
        raise portable(error) from None


class _Dispatcher:
    """Keeps one task in flight for each worker thread, and runs suspects last and alone."""

    def __init__(self, client: Any, cells: Sequence[Any], successors: Mapping[int, int]) -> None:
        self._client, self._cells = client, cells
        self._successors, self._suspects = dict(successors), deque[int]()
        self._waiting = deque(sorted({*range(len(cells))} - {*self._successors.values()}))
        self._running: dict[Any, int] = {}
        self._alone = self._lost_workers = self._noticed = False
        self._staffed_at = time.monotonic()

    def _submit(self, index: int, threads: int) -> None:
        cell, name = self._cells[index], f"fastsemucb-{uuid.uuid4().hex}"
        if not isinstance(cell, Cell):
            self._running[
                self._client.submit(_advance_once, name, packed(cell), key=name + "-task")
            ] = index
            return
        source = next((x for x in (cell.path, cell.earlier) if x and x.exists()), None)
        checkpoint = source.read_bytes() if source else None
        remote = Cell(cell.config, Path(), None if source in (None, cell.path) else Path())
        if threads and checkpoint and len(checkpoint) > _INLINE_BYTES:
            with contextlib.suppress(OSError, TimeoutError):
                (checkpoint,) = self._client.scatter([checkpoint], hash=False)
        future = self._client.submit(
            _advance_once, name, packed(remote), checkpoint, SLICE_SECONDS, key=name + "-task"
        )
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

    def _began(self, future: Any) -> Any:
        from distributed import Event

        return Event(future.key.removesuffix("-task"), self._client)

    def _collect(self, future: Any) -> Any:
        """What has become of the future's cell, or None if it is queued again."""
        from distributed import KilledWorker

        index, checkpoint = self._running.pop(future), None
        lost = (KilledWorker, TimeoutError, CancelledError)
        try:
            if future.status == "error" and not isinstance(error := future.exception(), lost[0]):
                raise error
            with contextlib.suppress(*lost):
                checkpoint = future.result(timeout=60) if future.status == "finished" else None
            if checkpoint is None:
                self._lost_workers = True
                if self._alone:
                    return RuntimeError(DIED)
                self._suspects.append(index)
                return None
            if not isinstance(self._cells[index], Cell):
                return unpacked(*checkpoint)
            path = self._cells[index].path
            with locks.locked(path) as draft, replacing(path, draft):
                draft.write_bytes(checkpoint)
            if (run := load_run(path)).complete:
                return [results_of(run)]
            self._waiting.appendleft(index)
            return None
        except ModuleNotFoundError as missing:
            return InputError(f"A worker cannot import {missing.name}. {_EVERYWHERE}")
        except Exception as failure:
            return failure
        finally:
            future.cancel()
            self._began(future).clear()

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
                # Without a worker left, nothing else would report a task that began.
                ended = [x for x in self._running if not threads and self._began(x).is_set()]
                for future in {*ended, *(x for x in self._running if x.done())}:
                    index = self._running[future]
                    if (outcome := self._collect(future)) is not None:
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
    """As `workers.run_jobs`. A `Cell` goes in slices of time, with its file."""
    yield from _Dispatcher(client, work, successors).outcomes()
