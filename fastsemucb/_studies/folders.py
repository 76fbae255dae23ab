"""Reading a finished study back from its folder, and exporting it."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fastsemucb_kernels.runtime.arrays import Floats, Ints

from .. import _checks
from .._runs.runfile import load_run
from .._storage import files
from .._storage.files import StrPath
from .._tables.writing import from_text, write_csv
from ..errors import InputError
from . import batches, markers
from .batches import Results, in_order
from .compare import Comparison, assemble, batch_folder, in_words, run_path
from .scaling import slopes, varied
from .statistics import relabelled
from .sweep import Sweep


def _table(path: Path) -> pd.DataFrame:
    def read(floats: Iterable[str]) -> pd.DataFrame:
        converters: dict[str, Any] = dict.fromkeys(floats, lambda text: float(text or "nan"))
        converters |= {"policy": from_text, "graph": from_text}
        return pd.read_csv(path, converters=converters, keep_default_na=False, na_values=[""])

    # Older versions of pandas miss a float's last digit, and newer ones lack the option for that.
    return read(read(()).select_dtypes(float)).astype({"policy": str})


def _stored(place: Path) -> Results:
    """From a run's file, or a folder of batches."""
    if place.is_dir():
        return batches.joined([batches.read(path) for path in batches.files_in(place)])
    return batches.results_of(load_run(place))


def _comparison(folder: Path) -> Comparison:
    table, marker = _table(folder / "runs.csv"), markers.read(folder, "compare") or {}
    stems = files.slugs(dict.fromkeys(table["policy"]))
    stems |= {label: Path(x[0]).name for label, x in marker.get("policies", {}).items()}
    results, paths = {}, list[Path]()
    for label, rows in table.groupby("policy", sort=False):
        seeds = [int(x) for x in rows["seed"]]
        places = [run_path(folder, stems[label], x) for x in seeds]
        parts = map(
            _stored, [batch_folder(folder, stems[label])] if marker.get("summary") else places
        )
        results[label], paths = in_order(batches.joined(list(parts)), seeds), [*paths, places[0]]
        if results[label].seeds != seeds:
            raise ValueError(f"runs of {label} are missing")
    return assemble(results, marker.get("settings") or in_words(load_run(x)._config for x in paths))


def _curve_tables(folder: Path, study: Comparison | Sweep) -> Iterator[pd.DataFrame]:
    """One row for each run and point, after the settings that tell runs apart."""

    def tidy(settings: Mapping[str, Any], seeds: Any, t: Ints, regret: Floats) -> pd.DataFrame:
        columns = {"seed": np.repeat(seeds, t.size), "t": np.tile(t, len(seeds))}
        return pd.DataFrame({**settings, **columns, "regret": regret.ravel()})

    if isinstance(study, Comparison):
        for label, rows in study.table.groupby("policy", sort=False):
            yield tidy({"policy": label}, rows["seed"], study.t, study.regret[label])
        return
    done = study.table[study.table["status"] == "done"]
    for name, rows in done.groupby("file", sort=False):
        found = in_order(_stored(folder / name), [int(x) for x in rows["seed"]])
        settings = {x: rows[x].iloc[0] for x in ("policy", *varied(done))}
        yield tidy(settings, found.seeds, found.t, found.regret)


def export_study(folder: Path, what: str, path: Path, labels: Mapping[str, str]) -> None:
    """Write the "summary", the "curves", or the summary in "latex"."""
    study = load_study(folder)
    if what == "latex":
        with files.replacing(path) as draft:
            draft.write_text(study.to_latex(labels), encoding="utf-8")
        return
    old = list(dict.fromkeys(study.table["policy"]))
    names = dict(zip(old, relabelled(old, labels), strict=True))
    tables = [study.summary] if what == "summary" else _curve_tables(folder, study)
    write_csv((x.assign(policy=x["policy"].map(names)) for x in tables), path)


def load_study(folder: StrPath) -> Comparison | Sweep:
    """Read back the folder of a `compare` or a `sweep`, of this release or an earlier one."""
    folder = _checks.path("folder", folder)
    is_sweep = bool(markers.read(folder, "sweep"))
    finished = (markers.read(folder, "compare") or {}).get("complete", True)
    if not (finished and (folder / ("results.csv" if is_sweep else "runs.csv")).is_file()):
        raise InputError(
            f"{folder} holds no finished comparison or sweep. If one was cut short, run it again."
        )
    try:
        if not is_sweep:
            return _comparison(folder)
        table = _table(folder / "results.csv")
        return Sweep(table, slopes(table))
    except InputError:
        raise
    except (ValueError, KeyError, IndexError, TypeError) as error:
        raise InputError(f"The table or runs in {folder} have been changed ({error}).") from None
