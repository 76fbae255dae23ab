"""Policies side by side, on the same instances."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fastsemucb_kernels.runtime.arrays import Floats, Ints

from .. import _checks
from .._simulation.config import PolicyFactory, configure, factory_of, policy_name
from .._simulation.instance import draw_instance
from .._simulation.options import ModelOptions
from .._storage import files
from .._storage.files import StrPath
from .._tables.writing import write_csv
from ..errors import InputError
from . import cells, workers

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


def run_comparison(
    policies: Sequence[PolicySpec] | Mapping[str, PolicySpec],
    seeds: int,
    out: StrPath | None,
    force: bool,
    jobs: int | None,
    progress: bool,
    options: ModelOptions,
) -> Comparison:
    labelled, jobs = _labelled(policies), workers.job_count(jobs)
    options["record"] = options.get("record") or "curve"
    base = configure(**options)
    all_seeds = range(base.seed, base.seed + _checks.whole("seeds", seeds, 1, 10**6))
    names = {label: policy_name(policy) for label, policy in labelled.items()}
    folder = None if out is None else files.check_folder(out, force)
    for seed in all_seeds:
        draw_instance(base.replace(seed=seed))
    if folder:
        (folder / "runs").mkdir(parents=True, exist_ok=True)
    stems = files.slugs(labelled)
    pairs = [(label, seed) for label in labelled for seed in all_seeds]
    work = []
    for label, seed in pairs:
        config, policy = base.replace(policy=names[label], seed=seed), labelled[label]
        path = folder / "runs" / f"{stems[label]}-seed{seed}.h5" if folder else None
        factory = factory_of(policy)
        work.append(functools.partial(cells.run_anew, config, factory, path))
    cells.warm_cache(base.replace(policy=name) for name in names.values())
    outcomes = workers.gather(work, jobs, progress)
    rows = [
        {**summary, "policy": label}
        for (label, _), (summary, _) in zip(pairs, outcomes, strict=True)
    ]
    columns = ["policy", "seed", "regret", "graph_mse", "solves", "unconverged", "seconds"]
    curves = np.array([curve.regret for _, curve in outcomes]).reshape(len(labelled), seeds, -1)
    result = Comparison(
        pd.DataFrame(rows)[columns], outcomes[0][1].t, dict(zip(labelled, curves, strict=True))
    )
    if folder:
        write_csv(result.table, folder / "runs.csv")
        write_csv(result.summary, folder / "summary.csv")
    return result
