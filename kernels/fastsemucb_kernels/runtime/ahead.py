"""Compiling several entry points before they are called, on several cores.

Numba compiles one function at a time in a process. So helper processes take some of them, and
leave the machine code in the cache. If a helper fails or is slow to start, this process does its
share.
"""

import collections
import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from numba.core.registry import cpu_target

from . import cache
from .linking import Request
from .threads import cores

#: No run has enough large entry points to keep more processes busy.
_MOST_PROCESSES = 4
_SERVE = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_prepared: set[tuple[Any, ...]] = set()


def serve() -> None:
    """Compile each request on standard input, and answer with its callees."""
    cpu_target.typing_context.refresh()
    cpu_target.target_context.refresh()
    callees: list[Request] = []
    while True:
        pickle.dump(callees, sys.stdout.buffer)
        sys.stdout.buffer.flush()
        request = pickle.load(sys.stdin.buffer)
        callees = request.entry.callees(request.types)


class _Work:
    """The requests that are waiting, and those that helpers have taken."""

    def __init__(self, with_rare: bool) -> None:
        self._with_rare, self._changed = with_rare, threading.Condition()
        self._waiting: collections.deque[Request] = collections.deque()
        self._seen: set[Request] = set()
        self._taken = 0

    def add(self, requests: Iterable[Request]) -> None:
        with self._changed:
            for request in requests:
                if request not in self._seen:
                    self._seen.add(request)
                    self._waiting.append(request)

    def take(self) -> Request | None:
        """The next request, or None once all are done. `finish` must follow."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or not self._taken)
            self._taken += bool(self._waiting)
            return self._waiting.popleft() if self._waiting else None

    def finish(self, request: Request, callees: list[Request] | None) -> None:
        """Without `callees` the request failed, and waits again."""
        wanted = [x for x in callees or () if self._with_rare or not x.entry.rare]
        with self._changed:
            self.add(wanted)
            self._waiting.extend([request] if callees is None else [])
            self._taken -= 1
            self._changed.notify_all()


def _feed(helper: Any, work: _Work) -> None:
    # Whatever goes wrong in a helper is left for this process to meet, and to report.
    with contextlib.suppress(Exception), helper:
        pickle.load(helper.stdout)
        while request := work.take():
            callees = None
            try:
                pickle.dump(request, helper.stdin)
                helper.stdin.flush()
                callees = pickle.load(helper.stdout)
            finally:
                work.finish(request, callees)


def _start_helpers(work: _Work, count: int, stack: contextlib.ExitStack) -> None:
    folder = cache.folders()[1]
    if folder is None or not sys.executable or getattr(sys, "frozen", False):
        return
    with contextlib.suppress(OSError, RuntimeError):
        for _ in range(count):
            helper = subprocess.Popen(
                [sys.executable, "-c", _SERVE, *map(str, sys.path)],
                env=os.environ | {"NUMBA_CACHE_DIR": str(folder.parent)},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
            stack.callback(helper.kill)
            threading.Thread(target=_feed, args=(helper, work), daemon=True).start()


def _compile(requests: Iterable[Request], with_rare: bool) -> None:
    work, helpers = _Work(with_rare), min(cores(), _MOST_PROCESSES) - 1
    work.add(requests)
    with contextlib.ExitStack() as stack:
        while request := work.take():
            callees = []
            try:
                entry, types = request.entry, request.types
                if helpers and not (types in entry.overloads or entry.is_stored(types)):
                    _start_helpers(work, helpers, stack)
                    helpers = 0
                callees = entry.callees(types)
            finally:
                work.finish(request, callees)


def prepare(kernels: Sequence[Any], *states: type) -> None:
    """Have these entry points ready, and those that they call. List the largest first.

    They are for the types in their annotations, with each of `states` in place of its base.
    """
    if (key := (*kernels, *states)) not in _prepared:
        _compile([x.annotated(states) for x in kernels], with_rare=False)
        _prepared.add(key)


def fill_cache(kernels: Mapping[type, Iterable[Any]]) -> Path | None:
    """Like `prepare`, for each state, and with rare paths. Returns the folder, if there is one."""
    requests = [x.annotated([state]) for state, listed in kernels.items() for x in listed]
    if folder := cache.folders()[1]:
        _compile(requests, with_rare=True)
        if lost := [x.name for x in requests if not x.entry.is_stored(x.types)]:
            raise OSError(
                f"Could not write the code of {lost[0]} to {folder}. The disk may be full"
            )
    return folder
