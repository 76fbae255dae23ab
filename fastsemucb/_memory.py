"""How much memory there is, so that work which cannot fit is refused before it starts."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from .errors import InputError

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _cgroup_files() -> Iterator[Path]:
    """The limits of this process's control groups and of all above them, in both versions."""
    lines = ["0::/", "0:memory:/"]
    with contextlib.suppress(OSError, ValueError):
        lines += _MEMBERSHIP.read_text().splitlines()
    for line in lines:
        _, controllers, group = line.split(":", 2)
        own = PurePosixPath(group.lstrip("/"))
        for folder in (own, *own.parents):
            if not controllers:
                yield _CGROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CGROUPS / "memory" / folder / "memory.limit_in_bytes"


def shared_limit() -> float:
    """What this process and its workers may use together."""
    limit = int(psutil.virtual_memory().total)
    for path in _cgroup_files():
        with contextlib.suppress(OSError, ValueError):
            limit = min(limit, int(path.read_text()))
    return limit


def _address_space() -> float:
    """What `ulimit -v` leaves to this process."""
    try:
        import resource
    except ImportError:
        return math.inf
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return math.inf
    return max(0, limit - int(psutil.Process().memory_info().vms))


def require(size: float, what: str, remedy: str) -> None:
    if size > 2**26 and size > (limit := min(shared_limit(), _address_space())):
        raise InputError(
            f"{what} needs about {size / 2**30:,.1f} GiB of memory, "
            f"and this process may have {limit / 2**30:,.1f} GiB. {remedy}"
        )
