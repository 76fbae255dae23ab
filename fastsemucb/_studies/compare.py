"""Policies side by side, on the same instances."""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fastsemucb_kernels.runtime.arrays import Floats, Ints

from .. import _checks
from .._names import OWN
from .._settings.config import Config, configure
from .._settings.options import OPTIONS, ModelOptions
from .._settings.specs import name_of, own_name
from .._simulation import briefing
from .._storage import files, locks
from .._storage.files import StrPath
from .._storage.fingerprints import fingerprint
from .._tables.writing import write_csv
from .._worlds.instance import draw_instance
from ..errors import InputError
from . import batches, grid, markers, statistics, study
from .batches import Results
from .statistics import mean_and_margin

_NEWER = ("leap", "drift", "outliers", "instance_seed", "depth", "gap")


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
        """
        rows = [(k, *statistics.of_regrets(x[:, -1], self.t[-1])) for k, x in self.regret.items()]
        table = pd.DataFrame(rows, columns=["policy", *statistics.COLUMNS])
        return table.sort_values("regret_mean", ignore_index=True, kind="stable")

    def to_latex(self, labels: Mapping[str, str] | None = None) -> str:
        """`summary` as a tabular for booktabs. `labels` maps policies to the text to show."""
        return statistics.latex(self.summary, labels)


def run_path(folder: Path, stem: str, seed: int) -> Path:
    return folder / "runs" / f"{stem}-seed{seed}.h5"


def mark_complete(folder: Path) -> None:
    markers.write(folder, "compare", **(markers.read(folder, "compare") or {}) | {"complete": True})


def assemble(results: Mapping[str, Results], settings: str) -> Comparison:
    tables = {label: study.figures(x) for label, x in results.items()}
    table = pd.concat(tables, names=["policy"]).reset_index(0).reset_index(drop=True)
    table = table.astype({"policy": str, "solves": int, "unconverged": int})
    regret = {label: x.regret for label, x in results.items()}
    return Comparison(table, next(iter(results.values())).t, regret, settings)


def in_words(configs: Iterable[Config]) -> str:
    """By the policy that shows most of the options, and overrules none."""
    return max(configs, key=lambda x: (not x.spec.arguments, -len(x.unused()))).in_words()


def _identity(config: Config) -> tuple[dict[str, Any], Any]:
    """Newer options count only where they are set, so an older comparison still continues."""
    options = config.options()
    kept = {k: x for k, x in options.items() if k not in _NEWER or x != OPTIONS[k].default}
    return kept, config.spec.factory


def _of_version_2(
    folder: Path, marker: dict[str, Any], configs: dict[str, Config], seed: int
) -> dict[str, str]:
    """The stem of each label that it holds. It has one digest, of all at the last seed."""

    def identity(config: Config) -> Any:
        options, factory = _identity(config)
        return options | ({"policy": own_name(factory)} if factory else {}), factory

    # It knew a partial of a user's factory only as "partial", unless it was given a label.
    old = {
        x: name_of(own.spec.factory) if own.spec.factory and OWN + x == own.policy else x
        for x, own in configs.items()
    }
    stems = {x: files.slugs(old.values())[old[x]] for x in configs}
    found = {
        x: [int(p.stem.rpartition("-seed")[2]) for p in folder.glob(f"runs/{stem}-seed*[0-9].h5")]
        for x, stem in stems.items()
    }
    for labels in (list(configs), [x for x in configs if found[x]]):
        for last in (seed, max(itertools.chain([0], *found.values()))):
            if fingerprint([identity(configs[x].replace(seed=last)) for x in labels]) == marker.get(
                "identity"
            ):
                return {x: stems[x] for x in labels}
    return {}


def _enrol(
    folder: Path, force: bool, configs: dict[str, Config], seeds: range, **more: Any
) -> dict[str, str]:
    """Mark the folder, and return each label's stem. The runs of the same comparison are kept."""
    marker = markers.read(folder, "compare") or {}
    first = next(iter(configs.values())).replace(seed=0)
    world = fingerprint(
        {k: x for k, x in _identity(first)[0].items() if k in OPTIONS and not OPTIONS[k].of_policy}
    )
    codes = {x: fingerprint(_identity(config.replace(seed=0))) for x, config in configs.items()}
    known: dict[str, list[str]] = marker.get("policies", {})
    if marker.get("format_version") == 2:
        known = {
            x: [stem, codes[x]]
            for x, stem in _of_version_2(folder, marker, configs, seeds[-1]).items()
        }
    is_same = bool(known) and marker.get("world", world) == world
    is_same &= all(known[x][1] == codes[x] for x in configs if x in known)
    if not is_same or (force and marker["complete"]):
        if marker and not force:
            raise InputError(
                f"{folder} holds a comparison with other settings or code. Choose another folder, "
                "or replace it with --force."
            )
        known = {}
    for label, slug in files.slugs(configs).items():
        if label not in known:
            taken = {stem.casefold() for stem, _ in known.values()}
            stem = next(
                x for k in itertools.count() if (x := slug + "_" * k).casefold() not in taken
            )
            known[label] = [stem, codes[label]]
            for path in (
                *folder.glob(f"runs/{stem}-seed*[0-9].h5"),
                *batches.files_in(batch_folder(folder, stem)),
            ):
                if path.parent.suffix or path.stem.rpartition("-seed")[0] == stem:
                    path.unlink()
    markers.write(folder, "compare", complete=False, world=world, policies=known, **more)
    return {label: known[label][0] for label in configs}


def batch_folder(folder: Path, stem: str) -> Path:
    return folder / "summaries" / f"{stem}.batches"


def run_comparison(
    policies: grid.Policies,
    count: int,
    out: StrPath | None,
    force: bool,
    jobs: int | None,
    scheduler: Any,
    progress: bool,
    options: ModelOptions,
) -> Comparison:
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
    groups = [study.Group(x.replace(record="curve")) for x in configs.values()]
    with contextlib.ExitStack() as stack:
        crew = stack.enter_context(study.hire(jobs, scheduler, list(configs.values()), count))
        if out is not None and not markers.read(Path(out), "compare"):
            files.check_folder(Path(out), force)
        # What is wrong with the settings is said before anything is written.
        for seed in seeds[:100]:
            instance = draw_instance(base.replace(seed=seed))
        for config in (x for x in configs.values() if x.spec.has_kernels):
            briefing.build(config, instance)
        if folder:
            (folder / ("summaries" if is_short else "runs")).mkdir(parents=True, exist_ok=True)
            stack.enter_context(locks.locked(markers.place(folder, "compare")))
            stems = _enrol(folder, force, configs, seeds, settings=settings, summary=is_short)
            groups = [
                study.Group(
                    configs[x],
                    batch_folder(folder, stem)
                    if is_short
                    else functools.partial(run_path, folder, stem),
                )
                for x, stem in stems.items()
            ]
        results = study.play(groups, seeds, crew, progress, short=is_short, strict=True)
        result = assemble(dict(zip(configs, results, strict=True)), settings)
        if folder:
            write_csv(result.paired, folder / "paired.csv")
            write_csv(result.table, folder / "runs.csv")
            write_csv(result.summary, folder / "summary.csv")
    return result
