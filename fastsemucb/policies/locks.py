"""Each policy's lock. A fork waits for them all, so the child gets whole, unlocked policies."""

import os
import threading
import weakref
from typing import Any

_locks: "weakref.WeakSet[Any]" = weakref.WeakSet()
_registry = threading.RLock()
_held = threading.local()


def new_lock() -> "threading.RLock":
    lock = threading.RLock()
    with _registry:
        _locks.add(lock)
    return lock


def _release() -> None:
    while _held.locks:
        _held.locks.pop().release()


def _acquire() -> None:
    """A thread inside one policy may be waiting to make or enter another, so this backs off."""
    _held.locks = []
    while True:
        _registry.acquire()
        _held.locks.append(_registry)
        for lock in list(_locks):
            if not lock.acquire(timeout=0.05):
                break
            _held.locks.append(lock)
        else:
            return
        _release()
        # Wait for that one alone, holding nothing.
        with lock:
            pass


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_acquire, after_in_parent=_release, after_in_child=_release)
