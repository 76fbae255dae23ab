"""Policies side by side, on the same instances."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from fastsemucb_kernels.arrays import Floats, Ints

from . import _cells, _checks, _files, _workers
from ._config import ModelOptions, PolicyFactory, configure, factory_of, policy_name
from ._files import StrPath
from ._instance import draw_instance
from ._names import PAPER_POLICIES
from ._tables.writing import write_csv
from .errors import InputError

PolicySpec = str | PolicyFactory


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
    """

    table: pd.DataFrame
    t: Ints
    regret: dict[str, Floats]

    @property
    def summary(self) -> pd.DataFrame:
        """Mean final regret with its 95% interval, one row for each policy, the best first."""
        rows = []
        for name, curves in self.regret.items():
            mean, margin = mean_and_margin(curves[:, -1])
            rows.append((name, mean, mean - margin, mean + margin, mean / self.t[-1]))
        columns = ["policy", "regret_mean", "regret_low", "regret_high", "regret_per_round"]
        return pd.DataFrame(rows, columns=columns).sort_values("regret_mean", ignore_index=True)


def _labelled(policies: Sequence[PolicySpec] | Mapping[str, PolicySpec]) -> dict[str, PolicySpec]:
    if isinstance(policies, Mapping):
        labelled = {str(label): policy for label, policy in policies.items()}
    else:
        listed = [policies] if isinstance(policies, str) else policies
        labelled = {policy_name(policy).removeprefix("user:"): policy for policy in listed}
        if len(labelled) < len(listed):
            raise InputError(
                "Two of the policies have the same name. List each once, or pass a dict of labels."
            )
    if not labelled:
        raise InputError("There are no policies to compare. Name at least one.")
    return labelled


def compare(
    policies: Sequence[PolicySpec] | Mapping[str, PolicySpec] = PAPER_POLICIES,
    seeds: int = 20,
    *,
    out: StrPath | None = None,
    force: bool = False,
    jobs: int | None = None,
    progress: bool = False,
    **options: Unpack[ModelOptions],
) -> Comparison:
    """Run each policy on the instances of `seeds` consecutive seeds, starting from `seed`.

    Args:
        policies: Built-in names and factories of your own, or a mapping from labels to those.
        seeds: The number of instances.
        out: A folder for the runs, the tables and the figure.
        force: Write into `out` even if it is not empty.
        jobs: Worker processes. The default is one for each core.
        progress: Show a progress bar, if standard error is a terminal.
        options: As for `simulate`, except that `record` defaults to "curve".
    """
    labelled, jobs = _labelled(policies), _workers.job_count(jobs)
    options["record"] = options.get("record") or "curve"
    base = configure(**options)
    all_seeds = range(base.seed, base.seed + _checks.whole("seeds", seeds, 1, 10**6))
    names = {label: policy_name(policy) for label, policy in labelled.items()}
    folder = None if out is None else _files.check_folder(out, force)
    for seed in all_seeds:
        draw_instance(dataclasses.replace(base, seed=seed))
    if folder:
        (folder / "runs").mkdir(parents=True, exist_ok=True)
    stems = _files.slugs(labelled)
    cells = [(label, seed) for label in labelled for seed in all_seeds]
    work = []
    for label, seed in cells:
        config, policy = dataclasses.replace(base, policy=names[label], seed=seed), labelled[label]
        path = folder / "runs" / f"{stems[label]}-seed{seed}.h5" if folder else None
        factory = factory_of(policy)
        work.append(functools.partial(_cells.run_anew, config, factory, path))
    _cells.warm_cache(dataclasses.replace(base, policy=name) for name in names.values())
    outcomes = _workers.gather(work, jobs, progress)
    rows = [
        {**summary, "policy": label}
        for (label, _), (summary, _) in zip(cells, outcomes, strict=True)
    ]
    columns = ["policy", "seed", "regret", "graph_mse", "solves", "unconverged", "seconds"]
    curves = np.array([curve.regret for _, curve in outcomes]).reshape(len(labelled), seeds, -1)
    result = Comparison(
        pd.DataFrame(rows)[columns], outcomes[0][1].t, dict(zip(labelled, curves, strict=True))
    )
    if folder:
        from . import plots

        write_csv(result.table, folder / "runs.csv")
        write_csv(result.summary, folder / "summary.csv")
        plots.save(plots.comparison(result), folder / "regret.png")
    return result
