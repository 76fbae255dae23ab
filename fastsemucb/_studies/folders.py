"""Reading a finished study back from its folder."""

from pathlib import Path

import pandas as pd

from .._runs.runfile import load_run
from .._storage import files
from .._tables.writing import from_text
from ..errors import InputError
from . import markers
from .compare import Comparison, assemble, run_path
from .scaling import slopes
from .sweep import Sweep


def _table(path: Path) -> pd.DataFrame:
    table = pd.read_csv(
        path, converters={"policy": from_text}, keep_default_na=False, na_values=[""]
    )
    return table.astype({"policy": str})


def _comparison(folder: Path) -> Comparison:
    table = _table(folder / "runs.csv")
    labels = table["policy"].tolist()
    stems, outcomes, configs = files.slugs(dict.fromkeys(labels)), [], {}
    for label, seed in zip(labels, table["seed"], strict=True):
        run = load_run(run_path(folder, stems[label], int(seed)))
        outcomes.append((run.summary, run.curve))
        configs[label] = run._config
    return assemble(labels, outcomes, configs.values())


def load_study(folder: Path) -> Comparison | Sweep:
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
