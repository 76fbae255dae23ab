"""A grid of runs that can be stopped and started again."""

import contextlib
import functools
import hashlib
import itertools
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from .. import _checks
from .._model import solving
from .._progress import progress_bar
from .._settings import leaping, options
from .._settings.config import Config, configure, unlabelled
from .._settings.specs import Spec, own_name
from .._simulation.compiling import warm_cache
from .._storage import files, locks
from .._storage.files import StrPath
from .._tables.writing import write_csv
from .._worlds.instance import run_bytes
from ..errors import InputError
from . import cells, cluster, markers, workers
from .grid import AXES, DIGESTED, LATER, expand
from .identity import fingerprint
from .scaling import slopes, theorem_slope

RESULTS = ("regret", "graph_mse", "solves", "unconverged", "seconds", "regret_floor")
_STATUS = ("status", "error", "file", "unused", "theorem_slope")


@dataclass(frozen=True, eq=False)
class Sweep:
    """The outcome of `sweep`.

    Attributes:
        table: One row for each cell, in the grid's order. `error` says why a cell failed.
        slopes: The fitted power laws of regret against T and N, and of seconds against N. A row
            against T also has `ln_T_slope`, beside `theorem_slope`, Theorem 1's bound on it.
            `regret_floor` is the lower bound on it. Both are means over seeds, or NaN where T is
            fixed or they do not apply. Theorem 1's is 4 w_max² s² (s + 1) N Δ_max/Δ_min².
            `ln_T_slope_median` and `regret_floor_median` are those of the typical seed.
            Intervals are 95% jackknife intervals over seeds.
    """

    table: pd.DataFrame
    slopes: pd.DataFrame

    @property
    def failed(self) -> pd.DataFrame:
        return self.table[self.table["status"] == "failed"]


def _code(spec: Spec, given: dict[str, Any]) -> str | None:
    """A digest of what the user's code and files add to a cell's settings."""
    parts = [spec.factory] * bool(spec.factory) + sorted(given.items()) + list(spec.told)
    return fingerprint(parts) if parts else None


def _file_name(config: Config, code: str | None) -> str:
    """A name that follows from the cell's settings and code. The digest is part of the format."""
    policy = own_name(config.spec.factory) if config.spec.factory else config.policy
    settings = [policy, *(getattr(config, name) for name in DIGESTED[1:])]
    later = {name: getattr(config, name) for name in sorted(LATER)}
    settings += [pair for pair in later.items() if pair[1] != options.OPTIONS[pair[0]].default]
    settings += [code] if code else []
    digest = hashlib.sha256(json.dumps(settings).encode()).hexdigest()[:12]
    return f"{files.slug(policy)}-N{config.N}-T{config.T}-{digest}.h5"


def _outcomes(
    work: list[cells.Cell], jobs: int, client: Any
) -> Iterator[tuple[int, cells.Outcome | Exception]]:
    if client is not None:
        return cluster.run_cells(client, work)
    warm_cache(cell.config for cell in work)
    runs = [functools.partial(cells.run_or_resume, x) for x in work]
    return workers.run_jobs(runs, jobs, cells.successors(work))


def _chains(valid: dict[int, cells.Cell]) -> list[list[int]]:
    """The cells that differ only in T, shortest first. The dearest chain comes first."""
    chains: dict[str, list[int]] = {}
    for index in sorted(valid, key=lambda index: valid[index].config.T):
        config = valid[index].config
        chains.setdefault(_file_name(config.replace(T=0), str(id(config.spec.factory))), []).append(
            index
        )
    return sorted(chains.values(), key=lambda x: -valid[x[-1]].config.N * valid[x[-1]].config.T)


def _link(chain: list[int], valid: dict[int, cells.Cell]) -> None:
    for before, index in itertools.pairwise(chain):
        earlier, config = valid[before], valid[index].config
        # A user's code may keep no state, or not all of it.
        is_kept = config.spec.has_kernels and not config.world
        if earlier.config.T < config.T and is_kept and "T" not in config.spec.parameters:
            valid[index] = valid[index]._replace(earlier=earlier.path)


def _result(outcome: cells.Outcome | Exception) -> dict[str, Any]:
    if isinstance(outcome, Exception):
        kind = "" if isinstance(outcome, InputError) else f"{type(outcome).__name__}: "
        return {"status": "failed", "error": f"{kind}{outcome}"}
    return {"status": "done", "error": "", **{name: outcome[0][name] for name in RESULTS}}


def run_sweep(
    grid: Mapping[str, Any],
    out: StrPath,
    jobs: int | None,
    scheduler: Any,
    force: bool,
    progress: bool,
) -> Sweep:
    if scheduler is not None and jobs is not None:
        raise InputError("--jobs counts local workers, and --scheduler has its own. Give only one.")
    if not isinstance(grid, Mapping):
        raise InputError(f"grid must be a mapping like {{'N': [20, 50]}}, not {grid!r}.")
    grid, out = unlabelled(dict(grid)), _checks.path("out", out)
    points, seeds = expand(grid, (*RESULTS, *_STATUS))
    folder = files.check_folder(out, force or bool(markers.read(Path(out), "sweep")))
    rows: list[dict[str, Any]] = []
    valid: dict[int, cells.Cell] = {}
    given = {name: grid[name] for name in options.GIVEN if grid.get(name) is not None}
    codes = {id(x.spec): _code(x.spec, given) for x in points}
    for index, (point, seed) in enumerate(itertools.product(points, seeds)):
        rows.append({"policy": point.label, **point.options, **point.arguments, "seed": seed})
        try:
            config = configure(point.spec, **point.options, **given, seed=seed, record="curve")
        except leaping.CannotLeapError:
            raise
        except InputError as error:
            rows[index].update(_result(error))
            continue
        path = Path("cells", _file_name(config, codes[id(point.spec)]))
        rows[index].update({name: getattr(config, name) for name in AXES})
        rows[index].update(changes=len(config.changes), file=path.as_posix())
        rows[index]["unused"] = " ".join(
            x for x, value in config.options().items() if value is None and rows[index].get(x)
        )
        valid[index] = cells.Cell(config, folder.absolute() / path)
    if not valid:
        raise InputError(rows[0]["error"])
    sizes = [run_bytes(cell.config) for cell in valid.values() if scheduler is None]
    jobs, chains = workers.job_count(jobs, sizes), _chains(valid)
    for chain in chains:
        _link(chain, valid)

    with contextlib.ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(cluster.connected(scheduler))
        folder.mkdir(parents=True, exist_ok=True)
        markers.write(folder, "sweep")
        stack.enter_context(locks.locked(markers.place(folder, "sweep")))
        (folder / "cells").mkdir(exist_ok=True)
        for index in valid:
            try:
                if run := cells.finished(valid[index]):
                    rows[index].update(_result((run.summary, run.curve)))
            except InputError as error:
                rows[index].update(_result(error))
        waiting = [index for chain in chains for index in chain if "status" not in rows[index]]
        leaping.suggest((valid[x[-1]].config for x in chains if "status" not in rows[x[-1]]), jobs)
        done = len(rows) - len(waiting)
        with progress_bar(progress, len(rows), "cell", done) as report:
            outcomes = _outcomes([valid[index] for index in waiting], jobs, client)
            for count, (place, outcome) in enumerate(outcomes, done + 1):
                rows[waiting[place]].update(_result(outcome))
                report(count)
        for chain in (x for x in chains if len(x) > 1 and rows[x[0]]["status"] == "done"):
            constant = theorem_slope(valid[chain[0]].config)
            for index in chain:
                rows[index]["theorem_slope"] = constant
        return _conclude(rows, list(points[0].arguments), folder)


def _conclude(rows: list[dict[str, Any]], arguments: list[str], folder: Path) -> Sweep:
    table = pd.DataFrame(rows, columns=["policy", *AXES, *arguments, "seed", *RESULTS, *_STATUS])
    types = {
        "regret": float,
        "regret_floor": float,
        "graph_mse": float,
        "solves": "Int64",
        "unconverged": "Int64",
    }
    table = table.astype(types)
    result = Sweep(table, slopes(table))
    write_csv(table, folder / "results.csv")
    write_csv(result.slopes, folder / "slopes.csv")
    solving.warn_if_unconverged(int(table["unconverged"].sum()))
    return result
