"""Policies side by side, on the same instances."""

import functools
import math
import shutil
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fastsemucb_kernels.runtime.arrays import Floats, Ints

from .. import _checks
from .._settings.config import Config, configure
from .._settings.options import GIVEN, OPTIONS, ModelOptions
from .._simulation import briefing
from .._storage.files import StrPath
from .._tables.writing import write_csv
from .._worlds.instance import draw_instance
from ..errors import InputError
from . import earlier, grid, markers, statistics, study
from .batches import Results
from .identity import code_of, digest_of, name_of_run
from .statistics import mean_and_margin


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
        """Final regret, one row for each policy, the best first.

        `regret_low` and `regret_high` are a 95% interval for the mean: Student's, on the scale of
        its logarithm. Then come the median, the 5% and 95% quantiles, and the worst seed.
        `relative_regret` and `cpu_seconds` are means. `recovered_share` of the seeds ended with
        just the true edges, and `recovered_at` is the median round, if that is over half.
        """
        rows = []
        for name, curves in self.regret.items():
            runs = self.table[self.table.get("policy", self.table.index) == name]
            regrets = statistics.of_regrets(curves[:, -1], self.t[-1])
            rows.append((name, *regrets, *statistics.of_outcomes(runs)))
        table = pd.DataFrame(rows, columns=["policy", *statistics.COLUMNS, *statistics.OUTCOMES])
        return table.sort_values("regret_mean", ignore_index=True, kind="stable")

    def to_latex(self, labels: Mapping[str, str] | None = None) -> str:
        """`summary` as a tabular for booktabs. `labels` maps policies to the text to show."""
        return statistics.latex(self.summary, labels)


def run_path(folder: Path, stem: str, seed: int) -> Path:
    return folder / "runs" / f"{stem}-seed{seed}.h5"


def batch_folder(folder: Path, stem: str) -> Path:
    return folder / "summaries" / f"{stem}.batches"


def assemble(results: Mapping[str, Results], settings: str) -> Comparison:
    tables = {label: study.figures(x) for label, x in results.items()}
    table = pd.concat(tables, names=["policy"]).reset_index(0).reset_index(drop=True)
    table = table.astype({"policy": str, "solves": int, "unconverged": int})
    regret = {label: x.regret for label, x in results.items()}
    return Comparison(table, next(iter(results.values())).t, regret, settings)


def in_words(configs: Iterable[Config]) -> str:
    """Describe the settings by the policy that shows most of the options, and overrules none."""
    return max(configs, key=lambda x: (not x.spec.arguments, -len(x.unused()))).in_words()


def _stem(config: Config) -> str:
    given = {x: getattr(config, x) for x in (*GIVEN, "record") if getattr(config, x) is not None}
    return name_of_run(config.replace(seed=0), code_of(config.spec, given))


def _files(folder: Path, stem: str) -> list[Path]:
    return [*folder.glob(f"runs/{stem}-seed[0-9]*.h5*"), *folder.glob(f"summaries/{stem}.batches")]


def _admit(
    folder: Path, force: bool, configs: dict[str, Config], stems: dict[str, str]
) -> dict[str, Any]:
    """Continue the folder's comparison, or replace it by `force`. Return what its marker needs."""
    marker = markers.read(folder, "compare")
    base, named = next(iter(configs.values())), {stems[x]: configs[x] for x in configs}
    options = earlier.options_of(base.replace(seed=0))
    world = digest_of(
        {k: x for k, x in options.items() if k in OPTIONS and not OPTIONS[k].of_policy}
    )
    listed = marker.get("policies", {})
    earlier.rename_batches(folder, listed, named)
    is_same = (
        earlier.rename_runs(folder, named)
        or not marker
        or marker.get("world") == world
        # The digest of a user's world changes with its code, and the words do not.
        or (base.world and marker.get("settings") == in_words(configs.values()))
        or any(_files(folder, x) for x in named)
    )
    if not (is_same or force):
        raise InputError(
            f"{folder} holds a comparison with other settings or code. Choose another folder, "
            "or replace it with --force."
        )
    if force and (marker.get("complete") or not is_same):
        for path in _files(folder, "*"):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    return {"world": world, "stems": stems, "policies": listed}


def run_comparison(
    policies: grid.Policies,
    count: int,
    out: StrPath | None,
    force: bool,
    jobs: int | None,
    scheduler: Any,
    progress: bool,
    options: ModelOptions,
    draw: Callable[[Comparison, Path], None],
) -> Comparison:
    """Run a comparison. With a folder, it is finished once `draw` has put its figure there."""
    folder = None if out is None else _checks.path("out", out).absolute()
    options["seed"] = OPTIONS["seed"].check("seed", options.get("seed"))
    is_short = OPTIONS["record"].check("record", options.get("record")) == "summary"
    options["record"] = "curve" if is_short else options.get("record") or "curve"
    configs = {
        x: configure(spec, **options) for x, spec in grid.labelled(policies, short=True).items()
    }
    base, count = next(iter(configs.values())), _checks.whole("seeds", count, 1, 10**6)
    _checks.whole("The number of runs", count * len(configs), 1, 10**7)
    seeds, settings = range(base.seed, base.seed + count), in_words(configs.values())
    with study.open_executor(jobs, scheduler, list(configs.values()), count) as executor:

        def play(groups: list[study.Group]) -> Comparison:
            results = study.play(groups, seeds, executor, progress, short=is_short, strict=True)
            return assemble(dict(zip(configs, results, strict=True)), settings)

        if out is not None:
            markers.check_folder(Path(out), "compare", force)
        # What is wrong with the settings is said before anything is written.
        for seed in seeds[:100]:
            instance = draw_instance(base.replace(seed=seed))
        for config in (x for x in configs.values() if x.spec.has_kernels):
            briefing.build(config, instance)
        if folder is None:
            return play([study.Group(x.replace(record="curve")) for x in configs.values()])
        stems = {label: _stem(config) for label, config in configs.items()}
        places = (
            batch_folder(folder, x) if is_short else functools.partial(run_path, folder, x)
            for x in stems.values()
        )
        with markers.locked(folder):
            marker = _admit(folder, force, configs, stems)
            with markers.in_progress(
                folder, "compare", settings=settings, summary=is_short, **marker
            ):
                result = play(list(map(study.Group, configs.values(), places)))
                write_csv(result.paired, folder / "paired.csv")
                write_csv(result.table, folder / "runs.csv")
                write_csv(result.summary, folder / "summary.csv")
                draw(result, folder)
    return result
