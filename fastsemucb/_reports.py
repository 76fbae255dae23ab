"""The studies as users call them: run one, and draw its figures into its folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

from . import _checks
from ._names import PAPER_POLICIES
from ._settings.options import ModelOptions
from ._settings.specs import PolicySpec
from ._storage.files import StrPath
from ._studies.compare import Comparison, run_comparison
from ._studies.scaling import POWERS
from ._studies.sweep import Sweep, run_sweep


def _draw_comparison(result: Comparison, folder: Path) -> None:
    from . import plots

    plots.save(plots.comparison(result), folder / "regret.png")


def _draw_sweep(result: Sweep, folder: Path) -> None:
    from . import plots

    figures = plots.scaling(result)
    names = [f"regret_vs_{x}" for x in ("lnT", *result.table.columns)]
    for name in (*names, *(law.name for law in POWERS)):
        if name not in figures:
            (folder / f"{name}.png").unlink(missing_ok=True)
    for name, figure in figures.items():
        plots.save(figure, folder / f"{name}.png")


def compare(
    policies: Sequence[PolicySpec] | Mapping[str, PolicySpec] = PAPER_POLICIES,
    seeds: int = 20,
    *,
    out: StrPath | None = None,
    force: bool = False,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
    **options: Unpack[ModelOptions],
) -> Comparison:
    """Run each policy on the instances of `seeds` consecutive seeds, starting from `seed`.

    Args:
        policies: Built-in names and factories of your own, or a mapping from labels to those.
        seeds: The number of instances.
        out: A folder for the runs, the tables and the figure. A comparison with the same
            options is continued there, also with more seeds, more policies or edited code.
        force: Write into `out` whatever it holds. A finished comparison there is played again.
        jobs: Worker processes. The default is one for each core.
        scheduler: A Dask scheduler's address, or a `distributed.Client`, to use instead.
        progress: Show a progress bar, if standard error is a terminal.
        options: As for `simulate`, except that `record` defaults to "curve". With "summary",
            runs get no files, and only their figures and short curves are kept.
    """
    _checks.switches(force=force, progress=progress)
    return run_comparison(
        policies, seeds, out, force, jobs, scheduler, progress, options, _draw_comparison
    )


def sweep(
    grid: Mapping[str, Any],
    out: StrPath,
    *,
    jobs: int | None = None,
    scheduler: Any = None,
    force: bool = False,
    progress: bool = False,
    record: str | None = None,
) -> Sweep:
    """Run every combination in a grid. Finished cells in `out` are kept, and cut ones resumed.

    Args:
        grid: One value or a list for options of `simulate`, such as N, T, s, density, degree,
            lam and noise, or for an argument of the policies. `policy` is what `compare` takes, and
            `seeds` the number of seeds from `seed` on. `graph` may be several graphs, in a
            list or by label. `means`, `names` and `world` hold for every cell.
        out: The folder for the cells, `results.csv`, `slopes.csv` and the figures.
        jobs: Worker processes on this machine. The default is one for each core.
        scheduler: A Dask scheduler's address, or a `distributed.Client`, to use instead.
        force: Write into a folder that holds something other than a sweep.
        progress: Show a progress bar, if standard error is a terminal.
        record: "curve" gives each cell a file. "summary" keeps only figures and short curves.
    """
    _checks.switches(force=force, progress=progress)
    return run_sweep(grid, out, jobs, scheduler, force, progress, record, _draw_sweep)
