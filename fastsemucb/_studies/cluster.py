"""Running a sweep's cells on Dask. The client alone touches the sweep's folder."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from .._simulation.config import Config, PolicyFactory
from .._simulation.runfile import load_run
from .._storage import locks
from .._storage.files import replacing
from ..errors import InputError
from .cells import advance_remotely

#: A worker hands its checkpoint back this often, so a lost worker or client costs no more.
SLICE_SECONDS = 10.0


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
    with client:
        yield client


def run_cells(
    client: Any, cells: Sequence[tuple[Config, PolicyFactory | None, Path]]
) -> Iterator[tuple[int, dict[str, Any] | Exception]]:
    """Yield each cell's index and its summary or exception, as they finish."""
    from distributed import as_completed

    running, owners = as_completed(loop=client.loop), {}

    def submit(index: int) -> None:
        config, factory, path = cells[index]
        checkpoint = path.read_bytes() if path.exists() else None
        # A user's policy may keep no state, and would then start over in every slice.
        limit = math.inf if factory else SLICE_SECONDS
        future = client.submit(advance_remotely, config, factory, checkpoint, limit, pure=False)
        owners[future.key] = index
        running.add(future)

    for index in range(len(cells)):
        submit(index)
    for future in running:
        index = owners.pop(future.key)
        path = cells[index][2]
        try:
            checkpoint = future.result()
            with locks.locked(path) as draft, replacing(path, draft):
                draft.write_bytes(checkpoint)
            run = load_run(path)
            if not run.complete:
                submit(index)
                continue
            yield index, run.summary
        except Exception as error:
            yield index, error
