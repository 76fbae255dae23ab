"""Running independent jobs on this machine's cores."""

import contextlib
import itertools
import os
import pickle
import queue
import signal
import threading
import time
import warnings
from collections.abc import Callable, Collection, Generator, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, TypeVar

import loky
import psutil

from fastsemucb_kernels.runtime.threads import one_thread

from .. import _checks, _memory
from .._progress import progress_bar
from .._storage import files
from ..errors import InputError
from .pickling import packed, portable, traced

T = TypeVar("T")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


DIED = "Its worker process died, perhaps for lack of memory."
#: What a worker takes before its run does.
_PROCESS_BYTES = 160 * 2**20


def job_count(jobs: int | None, sizes: Sequence[int] = ()) -> int:
    """The workers to start, for runs of these sizes in bytes. The default is as many as fit."""
    count = int(loky.cpu_count()) if jobs is None else _checks.whole("jobs", jobs, 1, 10**4)
    limit = _memory.shared_limit()
    # A run that would not fit even alone is refused when its turn comes.
    largest = sorted((size for size in sizes if size <= limit), reverse=True)[:count]
    totals = list(itertools.accumulate(size + _PROCESS_BYTES for size in largest))
    if len(totals) < 2 or totals[-1] <= limit:
        return count
    fitting = max(1, sum(total <= limit for total in totals))
    if jobs is not None:
        raise InputError(
            f"{len(totals)} runs at once need about {totals[-1] / 2**30:,.1f} GiB of memory, and "
            f"there are {limit / 2**30:,.1f} GiB. Lower --jobs to {fitting}."
        )
    return fitting


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _follow(parent: int) -> None:
    """End this worker with its parent, so that no orphan holds a run's lock."""

    def watch() -> None:
        # On Windows `getppid` goes on naming a parent that has died.
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while _is_alive(process):
                time.sleep(0.1)
        files.discard_temporary()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _attempt(job: Callable[[], T]) -> T | Exception:
    try:
        with one_thread():
            return job()
    except Exception as error:
        return traced(error)


def attempt_quietly(job: bytes, *arguments: Any) -> tuple[Any, list[Exception]]:
    """Warnings go back with the result, so that each is shown once and not by every worker."""
    with warnings.catch_warnings(record=True) as caught:
        result = _attempt(lambda: pickle.loads(job)(*arguments))
    distinct = {str(x.message): x.message for x in caught}
    messages = [portable(x) for x in distinct.values() if isinstance(x, Warning)]
    return portable(result) if isinstance(result, Exception) else result, messages


def unpacked(result: Any, messages: list[Warning]) -> Any:
    for message in messages:
        warnings.warn(message, stacklevel=1)
    return result


def _ready(pending: Collection[int], successors: Mapping[int, int]) -> list[int]:
    held = {later for earlier, later in successors.items() if earlier in pending}
    return [index for index in pending if index not in held]


def _in_processes(
    work: dict[int, Callable[[], T]], jobs: int, successors: Mapping[int, int]
) -> Iterator[tuple[int, Any]]:
    pool = loky.ProcessPoolExecutor(
        min(jobs, len(work)), initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    ended: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()

    def submit(index: int) -> None:
        future = pool.submit(attempt_quietly, packed(work[index]))
        future.add_done_callback(lambda done: ended.put((index, done)))

    try:
        for index in (ready := _ready(work, successors)):
            submit(index)
        running = len(ready)
        while running:
            (index, future), running = ended.get(), running - 1
            yield index, future.exception() or unpacked(*future.result())
            if index in successors and successors[index] in work:
                with contextlib.suppress(BrokenExecutor):
                    submit(successors[index])
                    running += 1
    except BrokenExecutor:
        return
    finally:
        pool.shutdown(kill_workers=True)


def run_jobs(
    work: Sequence[Callable[[], T]], jobs: int, successors: Mapping[int, int]
) -> Generator[tuple[int, T | Exception], None, None]:
    """Yield each job's index and its result or exception, as they finish.

    A job's successor comes later in `work`, and starts only once that job has ended.
    """
    if jobs == 1 or len(work) == 1:
        yield from ((index, _attempt(job)) for index, job in enumerate(work))
        return
    pending = dict(enumerate(work))
    while pending:
        for index, result in _in_processes(pending.copy(), jobs, successors):
            if not isinstance(result, BrokenExecutor):
                del pending[index]
                yield index, result
        # A worker died. The jobs that were running are first in line, and now run one at a time.
        for index in _ready(pending, successors)[:jobs]:
            results = dict(_in_processes({index: pending.pop(index)}, 1, {}))
            if index not in results or isinstance(results[index], BrokenExecutor):
                results[index] = RuntimeError(DIED)
            yield index, results[index]


def gather(work: Sequence[Callable[[], T]], jobs: int, progress: bool) -> list[T]:
    """Every job's result, in order. The first failure stops the rest."""
    results: dict[int, T] = {}
    with (
        progress_bar(progress, len(work), "run") as report,
        contextlib.closing(run_jobs(work, jobs, {})) as outcomes,
    ):
        for index, result in outcomes:
            if isinstance(result, Exception):
                raise result
            results[index] = result
            report(len(results))
    return [results[index] for index in range(len(work))]
