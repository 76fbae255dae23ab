"""A grid of runs that can be stopped and started again."""

import collections
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from .. import _checks
from .._model import solving
from .._settings import leaping
from .._settings.config import Config, configure
from .._storage.files import StrPath
from .._tables.writing import write_csv
from ..errors import InputError
from . import markers, statistics, study
from .batches import FIGURES, Results, failure
from .grid import AXES, Point, expand
from .identity import code_of, name_of_run
from .scaling import has_sizes, slopes, theorem_slope, varied

_STATUS = ("status", "error", "file", "unused", "theorem_slope")


@dataclass(frozen=True, eq=False)
class Sweep:
    """The outcome of `sweep`.

    Attributes:
        table: One row for each cell, in the grid's order. `error` says why a cell failed.
        slopes: The fitted power laws of regret against T and N, and of `seconds`,
            `relative_regret`, `recovered_at` and `cpu_seconds` against N. A row against T
            also has `ln_T_slope`, beside `theorem_slope`, Theorem 1's bound on it.
            `regret_floor` is the lower bound on it. Both are means over seeds, or NaN where T is
            fixed or they do not apply. Theorem 1's is 4 w_max² s² (s + 1) N Δ_max/Δ_min².
            `ln_T_slope_median` and `regret_floor_median` are those of the typical seed.
            Intervals are 95% jackknife intervals over seeds.
    """

    table: pd.DataFrame
    slopes: pd.DataFrame

    @property
    def summary(self) -> pd.DataFrame:
        """Final regret over seeds, as `Comparison.summary`, after the settings that vary."""
        done = self.table[self.table["status"] == "done"]
        settings = list(dict.fromkeys(["policy", *varied(done), *["N"] * has_sizes(done)]))
        rows = [
            (
                *values,
                *statistics.of_regrets(x["regret"].to_numpy(float), x["T"].iloc[0]),
                *statistics.of_outcomes(x),
            )
            for values, x in done.groupby(settings, sort=False, dropna=False)
        ]
        return pd.DataFrame(rows, columns=[*settings, *statistics.COLUMNS, *statistics.OUTCOMES])

    def to_latex(self, labels: Mapping[str, str] | None = None) -> str:
        """`summary` as a tabular for booktabs. `labels` maps policies to the text to show."""
        return statistics.latex(self.summary, labels)

    @property
    def failed(self) -> pd.DataFrame:
        return self.table[self.table["status"] == "failed"]


def _cell_path(folder: Path, config: Config, code: str | None, seed: int) -> Path:
    return folder / "cells" / f"{name_of_run(config.replace(seed=seed), code)}.h5"


def _group(folder: Path, config: Config, code: str | None, is_short: bool) -> study.Group:
    place = folder / "summaries" / name_of_run(config.replace(seed=0), code)
    chain = name_of_run(config.replace(seed=0, T=0), code)
    return study.Group(
        config, place if is_short else functools.partial(_cell_path, folder, config, code), chain
    )


def _message(error: Exception) -> str:
    return ("" if isinstance(error, InputError) else f"{type(error).__name__}: ") + str(error)


def _rows(
    point: Point, seeds: list[int], group: study.Group | None, results: Results, folder: Path
) -> pd.DataFrame:
    settings = {"policy": point.label, **point.options, **point.shown}
    more: dict[str, Any] = {"file": None, "unused": None}
    if group:
        config, place = group.config, group.place
        settings |= {name: getattr(config, name) for name in AXES} | {
            "changes": len(config.changes)
        }
        paths = [place(seed) for seed in seeds] if callable(place) else [place] * len(seeds)
        more["file"] = [x.relative_to(folder).as_posix() for x in paths if x]
        more["unused"] = " ".join(
            k for k, x in config.options().items() if x is None and settings.get(k)
        )
    errors = [_message(results.errors[x]) if x in results.errors else "" for x in seeds]
    found = study.figures(results).set_index("seed").reindex(seeds).reset_index()
    table = pd.concat([pd.DataFrame(settings, found.index), found], axis=1)
    return table.assign(status=["failed" if x else "done" for x in errors], error=errors, **more)


def run_sweep(
    grid: Mapping[str, Any],
    out: StrPath,
    jobs: int | None,
    scheduler: Any,
    force: bool,
    progress: bool,
    record: str | None,
    draw: Callable[[Sweep, Path], None],
) -> Sweep:
    """Run a sweep. It is finished once `draw` has put its figures into its folder."""
    if not isinstance(grid, Mapping):
        raise InputError(f"grid must be a mapping like {{'N': [20, 50]}}, not {grid!r}.")
    record = _checks.one_of(
        "A sweep's record", record or grid.get("record") or "curve", ("curve", "summary")
    )
    (points, seeds), out = expand(grid, (*FIGURES, *_STATUS)), _checks.path("out", out)
    markers.check_folder(out, "sweep", force)
    folder = out.absolute()
    groups: dict[int, study.Group] = {}
    results: dict[int, Results] = {}
    codes: dict[tuple[int, int], str | None] = {}
    for k, point in enumerate(points):
        if (key := (id(point.spec), id(point.given))) not in codes:
            codes[key] = code_of(point.spec, point.given)
        try:
            config = configure(
                point.spec, **point.options, **point.given, seed=seeds[0], record="curve"
            )
            groups[k] = _group(folder, config, codes[key], record == "summary")
        except leaping.CannotLeapError:
            raise
        except InputError as error:
            results[k] = failure(seeds, error)
    if not groups:
        raise results[0].errors[seeds[0]]
    with (
        study.open_executor(
            jobs, scheduler, [x.config for x in groups.values()], len(seeds)
        ) as executor,
        markers.locked(folder),
        markers.in_progress(folder, "sweep"),
    ):
        played = study.play(
            list(groups.values()), seeds, executor, progress, short=True, strict=False
        )
        results |= zip(groups, played, strict=True)
        tables = [_rows(x, seeds, groups.get(k), results[k], folder) for k, x in enumerate(points)]
        _add_theorem(tables, groups, results)
        table = pd.concat(tables, ignore_index=True).infer_objects()
        table = table.astype(dict.fromkeys(("solves", "unconverged"), "Int64"))
        result = Sweep(table, slopes(table))
        write_csv(table, folder / "results.csv")
        write_csv(result.slopes, folder / "slopes.csv")
        write_csv(result.summary, folder / "summary.csv")
        draw(result, folder)
    solving.warn_if_unconverged(int(table["unconverged"].sum()))
    return result


def _add_theorem(
    tables: list[pd.DataFrame], groups: dict[int, study.Group], results: dict[int, Results]
) -> None:
    """Where T varies. It depends on the instance alone, so policies share it."""
    lengths, known = collections.Counter(x.chain for x in groups.values()), dict[Any, float]()
    for k, table in enumerate(tables):
        table["theorem_slope"] = math.nan
        if k in groups and lengths[groups[k].chain] > 1:
            config = groups[k].config
            world = id(config.graph), *(getattr(config, x) for x in AXES if x != "T")
            for seed in (x for x in results[k].seeds if (world, x) not in known):
                known[world, seed] = theorem_slope(config.replace(seed=seed))
            table["theorem_slope"] = [known.get((world, x), math.nan) for x in table["seed"]]
