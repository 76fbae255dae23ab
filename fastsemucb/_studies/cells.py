"""One run of a study, as a job for a worker."""

import math
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

from .._runs.run import Run
from .._runs.runfile import load_run
from .._settings.config import Config
from .._simulation.simulate import carry_on, start
from .._storage.hdf import DamagedFileError
from ..errors import InputError
from .batches import Results, results_of

_CHANGED = ("sem-ts", "sem-ts-cd", "sem-bayes", "regress-ts", "lin-ts")


class Cell(NamedTuple):
    config: Config
    path: Path
    #: The file of the same cell with the next shorter T. Its rounds are not played again.
    earlier: Path | None = None

    def __call__(self) -> list[Results]:
        return [results_of(run_or_resume(self))]


def set_aside(path: Path, cause: str, ending: str = "damaged") -> None:
    names = (path.with_name(f"{path.name}.{ending}{k or ''}") for k in range(10**6))
    aside = path.rename(next(name for name in names if not name.exists()))
    warnings.warn(f"{cause}. It is kept as {aside.name}, and run again.", stacklevel=1)


def finished(cell: Cell) -> Run | None:
    """Return the cell's run, if an earlier study finished it. The caller holds the study's lock."""
    if not cell.path.exists():
        return None
    try:
        run = load_run(cell.path)
    except DamagedFileError as error:
        set_aside(cell.path, error.cause)
        return None
    if not cell.config.matches(run._config):
        raise InputError(
            f"{cell.path} has been extended or replaced. Move it out of the study's folder."
        )
    if run._release in ("0.1.0", "0.2.0") and run._config.spec.name in _CHANGED:
        cause = f"{cell.path} is from before release 0.4.0, which changed how its policy explores"
        set_aside(cell.path, cause, "old")
        return None
    return run if run.complete else None


def run_or_resume(cell: Cell, time_limit: float = math.inf) -> Run:
    config, path, earlier = cell
    if path.exists():
        try:
            carry_on(path, None, config.spec.factory, time_limit=time_limit, world=config.world)
            return load_run(path)
        except DamagedFileError as error:
            set_aside(path, error.cause)
    return start(config, path, time_limit=time_limit, earlier=earlier, announce=False)


def advance_remotely(cell: Cell, checkpoint: bytes | None, time_limit: float) -> bytes:
    """Continue a run whose file travels as bytes, for a worker that shares no disk.

    If the cell names an earlier one, the checkpoint is that one's.
    """
    with tempfile.TemporaryDirectory() as folder:
        path, earlier = Path(folder, "cell.h5"), cell.earlier and Path(folder, "earlier.h5")
        if checkpoint is not None:
            (earlier or path).write_bytes(checkpoint)
        run_or_resume(Cell(cell.config, path, earlier), time_limit)
        return path.read_bytes()
