"""Many runs as one job, and the file that keeps their figures and curves."""

import functools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fastsemucb_kernels.runtime.arrays import Floats, Ints

from .._runs.run import Run
from .._settings.config import Config
from .._simulation.curves import curve_points
from .._simulation.simulate import run_horizons
from .._storage import hdf
from .pickling import portable, traced

#: What a study's table holds of each run.
FIGURES = (
    *("regret", "graph_mse", "solves", "unconverged", "seconds", "regret_floor"),
    *("edge_precision", "edge_recall", "edge_distance"),
)
#: A short curve has up to this many points on a linear axis, and as many on a logarithmic one.
_POINTS = 64


class Results(NamedTuple):
    """Runs that differ only in their seed, one to a row."""

    seeds: list[int]
    figures: Floats
    t: Ints
    regret: Floats
    #: Why other seeds failed.
    errors: dict[int, Exception]


def results_of(run: Run) -> Results:
    figures = np.array([[run.summary[name] for name in FIGURES]], float)
    return Results([run._config.seed], figures, run.curve.t, run.curve.regret[None], {})


def failure(seeds: Sequence[int], error: Exception) -> Results:
    nothing = np.empty((0, len(FIGURES))), np.empty(0, np.int64), np.empty((0, 0))
    return Results([], *nothing, dict.fromkeys(seeds, error))


def joined(parts: Sequence[Results]) -> Results:
    errors = {seed: error for part in parts for seed, error in part.errors.items()}
    if not (done := [part for part in parts if part.seeds]):
        return failure([], Exception())._replace(errors=errors)
    figures, regret = (np.concatenate([x[k] for x in done]) for k in (1, 3))
    return Results([seed for x in done for seed in x.seeds], figures, done[0].t, regret, errors)


@functools.lru_cache(64)
def _short(horizon: int, changes: tuple[int, ...]) -> Ints:
    """The places in a run's curve that a short one keeps."""
    t = curve_points(horizon, changes)
    wanted = np.append(np.geomspace(1, horizon, _POINTS), np.linspace(0, horizon, _POINTS + 1)[1:])
    return np.unique(np.searchsorted(t, wanted.round().clip(1, horizon).astype(np.int64)))


class Batch(NamedTuple):
    #: They differ only in T, which rises. Each goes on from the one before.
    configs: list[Config]
    seeds: list[int]
    short: bool

    def __call__(self) -> list[Results]:
        found: list[list[Results]] = [[] for _ in self.configs]
        for seed in self.seeds:
            runs = run_horizons([config.replace(seed=seed) for config in self.configs])
            done = 0
            try:
                for one, config in zip(map(results_of, runs), self.configs, strict=True):
                    kept = _short(config.T, config.changes) if self.short else slice(None)
                    found[done].append(one._replace(t=one.t[kept], regret=one.regret[:, kept]))
                    done += 1
            except Exception as error:
                for parts in found[done:]:
                    parts.append(failure([seed], portable(traced(error))))
        return [joined(parts) for parts in found]


def write(folder: Path, config: Config, results: Results) -> None:
    if results.seeds:
        with hdf.writing(folder / f"seed{results.seeds[0]}.h5", "batch") as file:
            file.set(name=folder.name, config=json.dumps(config.as_json() | {"seed": None}))
            file.set(seeds=json.dumps(results.seeds), columns=json.dumps(FIGURES))
            for name in ("figures", "t", "regret"):
                file.put(name, getattr(results, name))


def files_in(folder: Path) -> list[Path]:
    return sorted(folder.glob("seed*.h5"))


def read(path: Path) -> Results:
    with hdf.reading(path, "batch") as file:
        if (name := file.attributes.get("name", path.parent.name)) != path.parent.name:
            raise hdf.DamagedFileError(f"{path} has other settings, and belongs in {name}")
        seeds, columns = (json.loads(file.attributes[x]) for x in ("seeds", "columns"))
        figures = file["figures"][:, [columns.index(name) for name in FIGURES]]
        return Results(seeds, figures, file["t"], file["regret"], {})


def in_order(results: Results, seeds: Sequence[int]) -> Results:
    rows = {seed: k for k, seed in enumerate(results.seeds)}
    done = [seed for seed in seeds if seed in rows]
    kept = np.array([rows[seed] for seed in done], int)
    return results._replace(seeds=done, figures=results.figures[kept], regret=results.regret[kept])
