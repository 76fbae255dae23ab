"""Power laws fitted to a sweep's table."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastsemucb_kernels.runtime.arrays import Floats

from .compare import mean_and_margin

#: Each law is a result against a setting.
LAWS = (("regret", "T"), ("regret", "N"), ("seconds", "N"))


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


def _margin(group: pd.DataFrame, y: str, x: str, xs: Floats) -> float:
    """By the jackknife over seeds, since the cells of one seed vary together."""
    values = group.pivot_table(y, "seed", x).reindex(columns=xs).to_numpy(float)
    count, known = len(values), ~np.isnan(values)
    with np.errstate(all="ignore"):
        logs = np.log((np.nansum(values, axis=0) - np.nan_to_num(values)) / (known.sum(0) - known))
    if count < 2 or not np.isfinite(logs).all():
        return math.nan
    return float((count - 1) * mean_and_margin(np.polyfit(np.log(xs), logs.T, 1)[0])[1])


def series(table: pd.DataFrame, y: str, x: str) -> Iterator[Series]:
    done = table[table["status"] == "done"]
    settings = [name for name in table.columns[: table.columns.get_loc("seed")] if name != x]
    varied = [name for name in settings if done[name].nunique() > 1]
    # The default density and s follow from N. They neither part lines nor belong in a label.
    varied = [name for name in varied if name == "N" or done.groupby("N")[name].nunique().max() > 1]
    groups: Any = done.groupby(varied, sort=False) if varied else [((), done)]
    for values, group in groups:
        points = group.groupby(x)[y].agg(["mean", "min", "max"]).query("mean > 0")
        if len(points) > 1:
            xs, (ys, low, high) = points.index.to_numpy(float), points.to_numpy(float).T
            slope, intercept = np.polyfit(np.log(xs), np.log(ys), 1)
            pairs = zip(varied, values, strict=True)
            label = ", ".join(v if name == "policy" else f"{name}={v}" for name, v in pairs)
            policy, margin = group["policy"].iloc[0], _margin(group, y, x, xs)
            yield Series(label or policy, xs, ys, low, high, slope, intercept, margin, policy)


def slopes(table: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (y, x, line.label, line.slope, line.slope - line.margin, line.slope + line.margin)
        for y, x in LAWS
        for line in series(table, y, x)
    ]
    return pd.DataFrame(
        rows, columns=["result", "against", "series", "slope", "slope_low", "slope_high"]
    )
