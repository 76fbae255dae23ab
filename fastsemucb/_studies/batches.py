"""Many runs as one job, and the file that keeps their figures and curves."""

import functools
import json
import math
import pickle
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastsemucb_kernels.runtime.arrays import Floats, Ints

from .._runs.run import Run
from .._settings.config import Config
from .._simulation.curves import curve_points
from .._simulation.engine import Engine
from .._storage import hdf
from .._worlds.instance import draw_instance
from .pickling import packed, portable, traced

#: What a study's table holds of each run.
FIGURES = (
    *("regret", "graph_mse", "solves", "unconverged", "seconds", "regret_floor"),
    *("edge_precision", "edge_recall", "edge_distance"),
    *("edges", "relative_regret", "recovered_at", "cpu_seconds"),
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

    def __call__(
        self, checkpoint: bytes | None = None, time_limit: float = math.inf
    ) -> list[Results] | bytes:
        """Return each config's results, or a checkpoint after `time_limit` seconds."""
        found: list[list[Results]] = [[] for _ in self.configs]
        found, state = pickle.loads(checkpoint) if checkpoint else (found, ())
        deadline = time.monotonic() + time_limit
        for seed in self.seeds[len(found[-1]) :]:
            try:
                state = self._play(seed, found, state, deadline)
            except Exception as error:
                state = ()
                for parts in (x for x in found if len(x) == len(found[-1])):
                    parts.append(failure([seed], portable(traced(error))))
            if len(found[-1]) < len(self.seeds) and time.monotonic() >= deadline:
                return packed((found, state))
        return [joined(parts) for parts in found]

    def _play(
        self, seed: int, found: list[list[Results]], state: tuple[Any, ...], deadline: float
    ) -> tuple[Any, ...]:
        """Add the seed's runs that `found` lacks. Return the state of one that the deadline cut."""
        instance = draw_instance(self.configs[0].replace(seed=seed))
        for config, parts in zip(self.configs, found, strict=True):
            if len(parts) > len(found[-1]):
                continue
            is_last = parts is found[-1]
            engine = Engine(config.replace(seed=seed), instance, stored=not is_last)
            if state:
                engine.restore(*state)
            engine.prepare()
            while engine.t < config.T:
                engine.advance()
                if engine.is_full:
                    engine.drain()
                if time.monotonic() >= deadline and engine.t < config.T and engine.can_resume:
                    return engine.snapshot(None), engine.store()
            one = results_of(run := engine.snapshot(None))
            state = () if is_last else (run, engine.store())
            kept = _short(config.T, config.changes) if self.short else slice(None)
            parts.append(one._replace(t=one.t[kept], regret=one.regret[:, kept]))
        return state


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
        # An earlier release kept fewer figures.
        known, lacking = dict(zip(columns, file["figures"].T, strict=True)), [math.nan] * len(seeds)
        figures = np.column_stack([known.get(name, lacking) for name in FIGURES])
        return Results(seeds, figures, file["t"], file["regret"], {})


def in_order(results: Results, seeds: Sequence[int]) -> Results:
    rows = {seed: k for k, seed in enumerate(results.seeds)}
    done = [seed for seed in seeds if seed in rows]
    kept = np.array([rows[seed] for seed in done], int)
    return results._replace(seeds=done, figures=results.figures[kept], regret=results.regret[kept])
