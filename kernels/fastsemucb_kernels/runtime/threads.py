"""The cores that one piece of work may use, and threads on them."""

import contextlib
import contextvars
import functools
import os
from collections.abc import Callable, Iterator
from concurrent import futures

import numba

_threaded = contextvars.ContextVar("threaded", default=True)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """For work that already runs on every core."""
    token = _threaded.set(False)
    try:
        yield
    finally:
        _threaded.reset(token)


@functools.cache
def _pool() -> futures.Executor:
    return futures.ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, "fastsemucb")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def share_out(work: Callable[[int], None], count: int) -> None:
    """Call work(0), …, work(count − 1), each on a thread if threads can be had."""
    shares = []
    # No thread starts once the main one has returned.
    with contextlib.suppress(RuntimeError):
        for k in range(count - 1):
            shares.append(_pool().submit(work, k))
    try:
        for k in range(len(shares), count):
            work(k)
    finally:
        futures.wait(shares)
    for share in shares:
        share.result()


def cores() -> int:
    return int(numba.config.NUMBA_NUM_THREADS) if _threaded.get() else 1
