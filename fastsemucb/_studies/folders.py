"""Reading a finished study back from its folder, and exporting it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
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
    # A label may hold a carriage return, which ends a line only if the header's does too.
    ending = None if b"\r" in path.read_bytes().partition(b"\n")[0] else "\n"

    def read(floats: Iterable[str]) -> pd.DataFrame:
        converters: dict[str, Any] = dict.fromkeys(floats, lambda text: float(text or "nan"))
        converters |= {"policy": from_text, "graph": from_text}
        return pd.read_csv(
            path,
            converters=converters,
            keep_default_na=False,
            na_values=[""],
            lineterminator=ending,
        )

    # Older versions of pandas miss a float's last digit, and newer ones lack the option for that.
    return read(read(()).select_dtypes(float)).astype({"policy": str})


def _stored(places: Sequence[Path], rows: pd.DataFrame) -> Results:
    """Read the runs of a table's rows from run files, or from folders of batches."""
    parts = [batches.read(path) for x in places for path in batches.files_in(x)]
    parts += [batches.results_of(load_run(x)) for x in places if not x.is_dir()]
    found = in_order(batches.joined(parts), seeds := [int(x) for x in rows["seed"]])
    if found.seeds != seeds or not np.allclose(found.regret[:, -1], rows["regret"], 1e-9, 0):
        raise InputError(
            f"The runs in {places[0].parent} are not those of the study's table. "
            "Run the study again, which keeps all that is sound."
        )
    return found


def _comparison(folder: Path, marker: dict[str, Any]) -> Comparison:
    table = _table(folder / "runs.csv")
    stems = files.slugs(dict.fromkeys(table["policy"]))
    stems |= {label: x[0] for label, x in marker.get("policies", {}).items()}
    stems = {label: Path(x).name for label, x in (stems | marker.get("stems", {})).items()}
    results, paths = {}, list[Path]()
    for label, rows in table.groupby("policy", sort=False):
        places = [run_path(folder, stems[label], int(x)) for x in rows["seed"]]
        paths.append(places[0])
        results[label] = _stored(
            [batch_folder(folder, stems[label])] if marker.get("summary") else places, rows
        )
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
    for (_, name), rows in done.groupby(["policy", "file"], sort=False):
        found = _stored([folder / name], rows)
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
    sweep, comparison = markers.read(folder, "sweep"), markers.read(folder, "compare")
    if sweep and comparison:
        raise InputError(
            f"{folder} holds a sweep and a comparison, and does not say which came last. "
            "Run the one that you want again."
        )
    # Only release 0.1.0 left a finished comparison unmarked, and its runs were named by label.
    is_finished = (sweep or comparison or {"complete": not markers.has_traces(folder)}).get(
        "complete", True
    )
    if not (is_finished and (folder / ("results.csv" if sweep else "runs.csv")).is_file()):
        raise InputError(
            f"{folder} holds no finished comparison or sweep. If one was cut short, or its JSON "
            "file is damaged, run it again."
        )
    try:
        if not sweep:
            return _comparison(folder, comparison)
        table = _table(folder / "results.csv")
        return Sweep(table, slopes(table))
    except InputError:
        raise
    except (ValueError, KeyError, IndexError, TypeError) as error:
        raise InputError(f"The table or runs in {folder} have been changed ({error}).") from None
