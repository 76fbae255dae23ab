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

import numpy as np
import pandas as pd

from .. import _checks
from .._model import solving
from .._progress import progress_bar
from .._settings import leaping, options
from .._settings.config import Config, configure, unlabelled
from .._settings.specs import parse
from .._simulation.compiling import warm_cache
from .._storage import files, locks
from .._storage.files import StrPath
from .._tables.writing import write_csv
from .._worlds.instance import run_bytes
from ..errors import InputError
from . import cells, cluster, markers, workers
from .identity import fingerprint
from .scaling import slopes, theorem_slope

#: The settings that every cell's digest covers, in its order. They are part of the format.
_DIGESTED = (
    *("policy", "N", "T", "s", "density", "degree", "lam", "noise", "rewards", "penalty"),
    *("structure", "refit", "shuffle", "changes", "change", "seed"),
)
#: Later options enter the digest only where they are set, so older cells keep their names.
_LATER = tuple(name for name in options.AXES if name not in _DIGESTED)
#: What a grid may vary, with the seed last. `seeds` is a count of consecutive seeds.
AXES = (*_DIGESTED[:-1], *_LATER, "seed")
RESULTS = ("regret", "graph_mse", "solves", "unconverged", "seconds")


@dataclass(frozen=True, eq=False)
class Sweep:
    """The outcome of `sweep`.

    Attributes:
        table: One row for each cell, in the grid's order. `error` says why a cell failed.
        slopes: The fitted power laws of regret against T and N, and of seconds against N. A row
            against T also has `ln_T_slope`, beside `theorem_slope`, Theorem 1's bound on it.
            That is 4 w_max² s² (s + 1) N Δ_max/Δ_min² as a mean over seeds, or NaN where T is
            fixed or the theorem does not apply. Intervals are 95% jackknife intervals over seeds.
    """

    table: pd.DataFrame
    slopes: pd.DataFrame

    @property
    def failed(self) -> pd.DataFrame:
        return self.table[self.table["status"] == "failed"]


def _expand(grid: Mapping[str, Any]) -> list[dict[str, Any]]:
    if unknown := [name for name in grid if name not in (*AXES, *options.GIVEN, "seeds")]:
        raise InputError(
            f"A sweep cannot vary {unknown[0]!r}. "
            f"It takes {', '.join(AXES + options.GIVEN)} and seeds."
        )
    axes: dict[str, list[Any]] = {}
    for name in AXES:
        value = grid.get(name, "sem-ucb" if name == "policy" else None)
        values = value.tolist() if isinstance(value, np.ndarray) else value
        axes[name] = list(values) if isinstance(values, list | tuple | range) else [values]
        if not axes[name] or any(isinstance(item, list | tuple | dict) for item in axes[name]):
            raise InputError(f"{name} must be one value or a list of them, not {value!r}.")
    count = _checks.whole("seeds", grid.get("seeds", 1), 1, 10**6 // len(axes["seed"]))
    firsts = [options.OPTIONS["seed"].check("seed", first) for first in axes["seed"]]
    axes["seed"] = [first + k for first in firsts for k in range(count)]
    axes = {name: list(dict.fromkeys(values)) for name, values in axes.items()}
    axes["policy"] = list(map(parse, axes["policy"]))
    if len({spec.text for spec in axes["policy"]}) < len(axes["policy"]):
        raise InputError(
            "Two of the policies have the same name. Rename the function or class of one."
        )
    if (size := np.prod([float(len(values)) for values in axes.values()])) > 10**6:
        raise InputError(
            f"The grid has {size:,.0f} cells. Split it into sweeps of a million or less."
        )
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _file_name(config: Config, code: str | None) -> str:
    """A name that follows from the cell's settings and code. The digest is part of the format."""
    settings = [getattr(config, name) for name in _DIGESTED]
    later = {name: getattr(config, name) for name in sorted(_LATER)}
    settings += [pair for pair in later.items() if pair[1] != options.OPTIONS[pair[0]].default]
    settings += [code] if code else []
    digest = hashlib.sha256(json.dumps(settings).encode()).hexdigest()[:12]
    return f"{files.slug(config.policy)}-N{config.N}-T{config.T}-{digest}.h5"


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
        chains.setdefault(_file_name(valid[index].config.replace(T=0), None), []).append(index)
    return sorted(chains.values(), key=lambda x: -valid[x[-1]].config.N * valid[x[-1]].config.T)


def _link(chain: list[int], valid: dict[int, cells.Cell]) -> None:
    for before, index in itertools.pairwise(chain):
        earlier, config = valid[before], valid[index].config
        # A user's code may keep no state, or not all of it.
        if earlier.config.T < config.T and config.spec.has_kernels and not config.world:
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
    points = _expand(grid)
    folder = files.check_folder(out, force or bool(markers.read(Path(out), "sweep")))
    rows: list[dict[str, Any]] = []
    valid: dict[int, cells.Cell] = {}
    given = {name: grid[name] for name in options.GIVEN if grid.get(name) is not None}
    specs = {cell["policy"].text: cell["policy"] for cell in points}
    own = {text: [x.factory] * bool(x.factory) + sorted(given.items()) for text, x in specs.items()}
    codes = {policy: fingerprint(parts) for policy, parts in own.items() if parts}
    for index, cell in enumerate(points):
        rows.append({**cell, "policy": cell["policy"].text})
        try:
            config = configure(**cell, **given, record="curve")
        except leaping.CannotLeapError:
            raise
        except InputError as error:
            rows[index].update(_result(error))
            continue
        path = Path("cells", _file_name(config, codes.get(config.policy)))
        rows[index] = {name: getattr(config, name) for name in AXES}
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
        return _conclude(rows, folder)


def _conclude(rows: list[dict[str, Any]], folder: Path) -> Sweep:
    table = pd.DataFrame(
        rows, columns=[*AXES, *RESULTS, "status", "error", "file", "unused", "theorem_slope"]
    )
    types = {"regret": float, "graph_mse": float, "solves": "Int64", "unconverged": "Int64"}
    table = table.astype(types)
    result = Sweep(table, slopes(table))
    write_csv(table, folder / "results.csv")
    write_csv(result.slopes, folder / "slopes.csv")
    solving.warn_if_unconverged(int(table["unconverged"].sum()))
    return result
