"""Laws fitted to a sweep's table: powers, and regret that grows as ln T."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastsemucb_kernels.runtime.arrays import Floats

from .._settings.config import Config
from .._worlds.bound import log_coefficient, regret_bound
from .._worlds.instance import draw_instance
from ..errors import InputError
from .compare import mean_and_margin


class Law(NamedTuple):
    """A result y against a setting x: y = a·xᵇ if it is a power, and otherwise y = a + b·ln x."""

    y: str
    x: str
    is_power: bool = True

    @property
    def name(self) -> str:
        return f"{self.y}_vs_{'' if self.is_power else 'ln'}{self.x}"

    def straightened(self, y: Floats) -> Floats:
        return np.log(y) if self.is_power else y


POWERS = (Law("regret", "T"), Law("regret", "N"), Law("seconds", "N"))
LOGARITHMIC = Law("regret", "T", is_power=False)
LAWS = (*POWERS, LOGARITHMIC)


class Series(NamedTuple):
    """Means and ranges over seeds, for cells that differ only in x."""

    label: str
    x: Floats
    y: Floats
    low: Floats
    high: Floats
    slope: float
    intercept: float
    #: Half the slope's 95% interval, or NaN with one seed.
    margin: float
    policy: str
    #: The mean of `theorem_slope` over the seeds. NaN for a power.
    bound: float


def theorem_slope(config: Config) -> float:
    """What multiplies ln T in Theorem 1, or NaN in a world that the theorem does not cover."""
    if config.world or config.changes or config.baseline or config.delay or config.is_noisy:
        return math.nan
    truth = draw_instance(config).segments[0]
    try:
        bound = regret_bound(truth.adjacency, truth.means, config.s, config.T)
    except InputError:
        return math.nan
    if not bound.delta_max:
        return 0.0
    with np.errstate(over="ignore"):
        growth = np.exp(log_coefficient(config.N, config.s, bound.w_max, bound.delta_min))
    return float(bound.delta_max * growth)


def _margin(group: pd.DataFrame, law: Law, xs: Floats) -> float:
    """By the jackknife over seeds, since the cells of one seed vary together."""
    values = group.pivot_table(law.y, "seed", law.x).reindex(columns=xs).to_numpy(float)
    count, known = len(values), ~np.isnan(values)
    with np.errstate(all="ignore"):
        others = (np.nansum(values, axis=0) - np.nan_to_num(values)) / (known.sum(0) - known)
        others = law.straightened(others)
    if count < 2 or not np.isfinite(others).all():
        return math.nan
    return float((count - 1) * mean_and_margin(np.polyfit(np.log(xs), others.T, 1)[0])[1])


def series(table: pd.DataFrame, law: Law) -> Iterator[Series]:
    done = table[table["status"] == "done"]
    settings = [name for name in table.columns[: table.columns.get_loc("seed")] if name != law.x]
    varied = [name for name in settings if done[name].nunique() > 1]
    # The default density and s follow from N. They neither part lines nor belong in a label.
    varied = [name for name in varied if name == "N" or done.groupby("N")[name].nunique().max() > 1]
    groups: Any = done.groupby(varied, sort=False) if varied else [((), done)]
    for values, group in groups:
        points = group.groupby(law.x)[law.y].agg(["mean", "min", "max"])
        points = points.query("mean > 0") if law.is_power else points
        if len(points) > 1:
            xs, (ys, low, high) = points.index.to_numpy(float), points.to_numpy(float).T
            slope, intercept = np.polyfit(np.log(xs), law.straightened(ys), 1)
            pairs = zip(varied, values, strict=True)
            label = ", ".join(v if name == "policy" else f"{name}={v}" for name, v in pairs)
            policy, margin = group["policy"].iloc[0], _margin(group, law, xs)
            bounded = not law.is_power and "theorem_slope" in group
            bound = group["theorem_slope"].mean() if bounded else math.nan
            yield Series(
                label or policy, xs, ys, low, high, slope, intercept, margin, policy, bound
            )


def _interval(line: Series) -> tuple[float, float, float]:
    return line.slope, line.slope - line.margin, line.slope + line.margin


def slopes(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each power law. Those of regret against T also hold the slope against ln T."""
    logarithmic = {x.label: (*_interval(x), x.bound) for x in series(table, LOGARITHMIC)}
    rows = [
        (law.y, law.x, x.label, *_interval(x))
        + (logarithmic[x.label] if law.x == "T" else (math.nan,) * 4)
        for law in POWERS
        for x in series(table, law)
    ]
    spans = (name + end for name in ("slope", "ln_T_slope") for end in ("", "_low", "_high"))
    return pd.DataFrame(rows, columns=["result", "against", "series", *spans, "theorem_slope"])
