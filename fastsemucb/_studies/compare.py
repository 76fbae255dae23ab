"""Policies side by side, on the same instances."""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fastsemucb_kernels.runtime.arrays import Floats, Ints

from .. import _checks
from .._settings import leaping
from .._settings.config import Config, configure
from .._settings.options import OPTIONS, ModelOptions
from .._settings.specs import PolicySpec
from .._simulation import briefing
from .._simulation.compiling import warm_cache
from .._storage import files, locks
from .._storage.files import StrPath
from .._tables.writing import write_csv
from .._worlds.instance import draw_instance, run_bytes
from . import cells, grid, markers, workers
from .identity import fingerprint

_NEWER = ("leap", "drift", "outliers")


def mean_and_margin(samples: Floats) -> tuple[Any, Any]:
    """The mean along the first axis, and half its 95% Student interval: NaN for one sample."""
    from scipy.special import stdtrit

    count, mean = len(samples), samples.mean(axis=0)
    if count == 1:
        return mean, mean * math.nan
    return mean, stdtrit(count - 1, 0.975) * samples.std(axis=0, ddof=1) / math.sqrt(count)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The outcome of `compare`.

    Attributes:
        table: One row for each policy and seed.
        t: The rounds of the curves.
        regret: For each policy, cumulative regret by seed and round.
        settings: The options in words.
    """

    table: pd.DataFrame
    t: Ints
    regret: dict[str, Floats]
    settings: str = ""

    @property
    def paired(self) -> pd.DataFrame:
        """Each policy against the one of least mean regret, seed by seed.

        `difference` is the mean excess regret, and `ratio` the geometric mean of the seeds' ratios.
        Both have 95% intervals. `wins` counts the seeds on which the policy had less regret.
        """
        names, rows = self.summary["policy"].tolist(), []
        best = self.regret[names[0]][:, -1]
        for name in names:
            own = self.regret[name][:, -1]
            excess, margin = mean_and_margin(own - best)
            positive = (own > 0).all() and (best > 0).all()
            log, spread = mean_and_margin(np.log(own / best)) if positive else (math.nan,) * 2
            ratios = np.exp([log, log - spread, log + spread])
            rows.append(
                (
                    name,
                    names[0],
                    excess,
                    excess - margin,
                    excess + margin,
                    *ratios,
                    (own < best).sum(),
                )
            )
        spans = (x + end for x in ("difference", "ratio") for end in ("", "_low", "_high"))
        return pd.DataFrame(rows, columns=["policy", "against", *spans, "wins"])

    @property
    def summary(self) -> pd.DataFrame:
        """Mean final regret with its 95% interval, one row for each policy, the best first."""
        rows = []
        for name, curves in self.regret.items():
            mean, margin = mean_and_margin(curves[:, -1])
            rows.append((name, mean, mean - margin, mean + margin, mean / self.t[-1]))
        columns = ["policy", "regret_mean", "regret_low", "regret_high", "regret_per_round"]
        return pd.DataFrame(rows, columns=columns).sort_values("regret_mean", ignore_index=True)


def assemble(
    labels: list[str], outcomes: list[cells.Outcome], configs: Iterable[Config]
) -> Comparison:
    """From a label for each run. The runs come policy by policy, each with the same seeds."""
    rows = [{**x[0], "policy": label} for label, x in zip(labels, outcomes, strict=True)]
    columns = ["policy", "seed", "regret", "graph_mse", "solves", "unconverged", "seconds"]
    names, t = list(dict.fromkeys(labels)), outcomes[0][1].t
    curves = np.array([curve.regret for _, curve in outcomes]).reshape(len(names), -1, t.size)
    regret = dict(zip(names, curves, strict=True))
    # The policy that shows most of the run's options, and overrules none.
    config = max(configs, key=lambda x: (not x.spec.arguments, -len(x.unused())))
    return Comparison(pd.DataFrame(rows)[columns], t, regret, config.in_words())


def run_path(folder: Path, stem: str, seed: int) -> Path:
    return folder / "runs" / f"{stem}-seed{seed}.h5"


def _identity(config: Config) -> tuple[dict[str, Any], Any]:
    """Newer options count only where they are set, so an older comparison still continues."""
    options = config.options()
    return {k: x for k, x in options.items() if k not in _NEWER or x}, config.spec.factory


def _run_in_folder(
    folder: Path, force: bool, work: list[cells.Cell], jobs: int, progress: bool
) -> list[cells.Outcome]:
    """Continue the same comparison if it was cut short, and otherwise start anew."""
    first_runs = {cell.path.name.rpartition("-seed")[0]: cell for cell in work}
    same = {"identity": fingerprint([_identity(x.config) for x in first_runs.values()])}
    same["runs"] = fingerprint([cell.path.name for cell in work])
    earlier = markers.read(folder, "compare") or {}
    continues = earlier.get("complete") is False and same.items() <= earlier.items()
    files.check_folder(folder, force or continues)
    (folder / "runs").mkdir(parents=True, exist_ok=True)
    with locks.locked(markers.place(folder, "compare")):
        for cell in () if continues else work:
            cell.path.unlink(missing_ok=True)
        markers.write(folder, "compare", complete=False, **same)
        runs = map(cells.finished, work)
        done = {k: (run.summary, run.curve) for k, run in enumerate(runs) if run}
        left = {
            k: functools.partial(cells.run_or_resume, x)
            for k, x in enumerate(work)
            if k not in done
        }
        done |= zip(left, workers.gather(list(left.values()), jobs, progress), strict=True)
    return [done[k] for k in range(len(work))]


def mark_complete(folder: Path) -> None:
    markers.write(folder, "compare", **(markers.read(folder, "compare") or {}) | {"complete": True})


def run_comparison(
    policies: Sequence[PolicySpec] | Mapping[str, PolicySpec],
    seeds: int,
    out: StrPath | None,
    force: bool,
    jobs: int | None,
    progress: bool,
    options: ModelOptions,
) -> Comparison:
    labelled, folder = (
        grid.labelled(policies, short=True),
        None if out is None else _checks.path("out", out),
    )
    options["seed"] = OPTIONS["seed"].check("seed", options.get("seed"))
    options["record"] = options.get("record") or "curve"
    configs = {label: configure(x, **options) for label, x in labelled.items()}
    base, seeds = next(iter(configs.values())), _checks.whole("seeds", seeds, 1, 10**6)
    _checks.whole("The number of runs", seeds * len(configs), 1, 10**7)
    all_seeds = range(base.seed, base.seed + seeds)
    jobs = workers.job_count(jobs, [run_bytes(base)] * (seeds * len(configs)))
    if folder and not markers.read(folder, "compare"):
        files.check_folder(folder, force)
    for seed in all_seeds:
        instance = draw_instance(base.replace(seed=seed))
    for config in configs.values():
        if config.spec.has_kernels:
            briefing.build(config, instance)
    stems, pairs = files.slugs(labelled), [(label, x) for label in labelled for x in all_seeds]
    work = [
        cells.Cell(
            configs[label].replace(seed=seed),
            run_path(Path(out or ""), stems[label], seed).absolute(),
        )
        for label, seed in pairs
    ]
    leaping.suggest((cell.config for cell in work), jobs)
    warm_cache(configs.values())
    if folder:
        outcomes = _run_in_folder(folder, force, work, jobs, progress)
    else:
        unstored = [functools.partial(cells.run_unstored, cell.config) for cell in work]
        outcomes = workers.gather(unstored, jobs, progress)
    result = assemble([label for label, _ in pairs], outcomes, configs.values())
    if folder:
        write_csv(result.paired, folder / "paired.csv")
        write_csv(result.table, folder / "runs.csv")
        write_csv(result.summary, folder / "summary.csv")
    return result
