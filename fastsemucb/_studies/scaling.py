"""Laws fitted to a sweep's table: powers, and regret that grows as ln T."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastsemucb_kernels.runtime.arrays import Floats

from .._settings.config import Config
from .._storage.files import slug
from .._worlds.bound import log_coefficient, regret_bound
from .._worlds.instance import draw_instance
from ..errors import InputError
from .statistics import QUANTILES, mean_and_margin, positive_interval, recovery_rounds


class Law(NamedTuple):
    """A result y against a setting x: y = a·xᵇ if it is a power, and otherwise y = a + b·ln x."""

    y: str
    x: str
    is_power: bool = True

    @property
    def name(self) -> str:
        return f"{self.y}_vs_{'lnT' if self == LOGARITHMIC else slug(self.x)}"

    def straightened(self, y: Floats) -> Floats:
        return np.log(y) if self.is_power else y


#: These results can be drawn against any axis.
RESULTS = ("regret", "relative_regret", "recovered_at", "cpu_seconds")
POWERS = (Law("regret", "T"), *(Law(y, "N") for y in (RESULTS[0], "seconds", *RESULTS[1:])))
LOGARITHMIC = Law("regret", "T", is_power=False)


class Series(NamedTuple):
    """Cells that differ only in x and the seed."""

    label: str
    policy: str
    x: Any
    #: The 5%, 50% and 95% quantiles over seeds, one to a row.
    quantiles: Floats
    #: Of the means over seeds, and half its 95% interval, which is NaN with one seed.
    slope: float
    margin: float
    median_slope: float
    cells: pd.DataFrame

    def of_seeds(self, column: str) -> pd.Series:
        """Empty if the table lacks it."""
        return self.cells.get(column, pd.Series(dtype=float)).astype(float)


def theorem_slope(config: Config) -> float:
    """What multiplies ln T in Theorem 1, or NaN in a world that the theorem does not cover."""
    if config.world or config.changes or config.baseline or config.delay or config.is_noisy:
        return math.nan
    truth: Any = draw_instance(config).segments[0]
    try:
        bound = regret_bound(truth.edges, truth.means, config.s, config.T)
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


def _slope(law: Law, xs: Floats, ys: Floats) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        straight = law.straightened(ys)
    is_defined = np.isfinite(straight).all() and xs.min() > 0
    return float(np.polyfit(np.log(xs), straight, 1)[0]) if is_defined else math.nan


def varied(done: pd.DataFrame) -> list[str]:
    """The settings that differ. The default density and s follow from N, and are no axes."""
    names = [
        x for x in done.columns[: done.columns.get_loc("seed")] if done[x].nunique(dropna=False) > 1
    ]
    for leader in ("graph", "N"):
        # An N that follows from the graph leads nothing, or each would rule the other out.
        if leader in names:
            counts = done.groupby(leader)[names].nunique(dropna=False).max()
            names = [x for x in names if x == leader or counts[x] > 1]
    if "family" in names:
        # Each family has its own default for these, which may also follow N.
        counts = done.groupby(["N", "family"], dropna=False)[names].nunique(dropna=False).max()
        names = [x for x in names if x not in ("density", "degree") or counts[x] > 1]
    return names


def has_sizes(done: pd.DataFrame) -> bool:
    """Whether N is an axis, as it also is for several graphs of different sizes."""
    return bool(done["N"].nunique() > 1)


def laws(table: pd.DataFrame) -> list[Law]:
    """One for each axis and result. It is a power if the axis has positive values."""
    done = table[table["status"] == "done"]
    names = [*varied(done), *["N"] * has_sizes(done)]
    found = [law for law in (*POWERS, LOGARITHMIC) if law.x in names]
    for name in (x for x in names if x != "N" and (x != "policy" or names == ["policy"])):
        values = done[name].dropna().infer_objects()
        is_power = values.dtype.kind in "if" and values.min() > 0 and "seed" not in name
        found += [Law(y, name, is_power) for y in RESULTS]
    return list(dict.fromkeys(found))


def _known(done: pd.DataFrame, y: str) -> pd.DataFrame:
    """Return the cells that have this result. The table of an earlier release may lack it."""
    if y not in done:
        return done.iloc[:0].assign(**{y: math.nan})
    values = recovery_rounds(done) if y == "recovered_at" else done[y].astype(float)
    return done.assign(**{y: values})[values.notna()]


def series(table: pd.DataFrame, law: Law) -> Iterator[Series]:
    done = table[table["status"] == "done"]
    if done[law.x].nunique() < 2:
        return
    # What follows from x neither parts lines nor belongs in a label.
    names = varied(done)
    counts = done.groupby(law.x, dropna=False)[names].nunique(dropna=False).max()
    parting = [x for x in names if x != law.x and (counts[x] > 1 or x in ("policy", "graph"))]
    # Graphs of one size share a point, as the draws of one family do.
    parting = [x for x in parting if (law.x, x) != ("N", "graph")]
    done = _known(done, law.y)
    groups: Any = done.groupby(parting, sort=False, dropna=False) if parting else [((), done)]
    for values, group in groups:
        is_finite = group.groupby(law.x)[law.y].transform("median") < math.inf
        # A slope through only the sizes that recovered would flatter the policy.
        group, has_slope = group[is_finite], is_finite.all()
        if law.is_power:
            group = group[group.groupby(law.x)[law.y].transform("mean") > 0]
        if (means := (by_x := group.groupby(law.x)[law.y]).mean()).size > 1:
            xs, quantiles = means.index.to_numpy(), np.array([by_x.quantile(q) for q in QUANTILES])
            pairs = [pair for pair in zip(parting, values, strict=True) if not pd.isna(pair[1])]
            label = ", ".join(v if name == "policy" else f"{name}={v}" for name, v in pairs)
            policy, fits = group["policy"].iloc[0], (math.nan,) * 3
            if law.is_power or law == LOGARITHMIC:
                xs = xs.astype(float)
            if (law.is_power or law == LOGARITHMIC) and has_slope:
                fits = (
                    _slope(law, xs, means.to_numpy(float)),
                    _margin(group, law, xs),
                    _slope(law, xs, quantiles[1]),
                )
            label = label or (law.y if law.x == "policy" else policy)
            yield Series(label, policy, xs, quantiles, *fits, group)


def _interval(line: Series) -> tuple[float, float, float]:
    return line.slope, line.slope - line.margin, line.slope + line.margin


def _against_ln_t(line: Series) -> tuple[float, ...]:
    floors = line.of_seeds("regret_floor")
    bounds = line.of_seeds("theorem_slope").mean(), floors.mean()
    return (
        line.slope,
        # A slope that is not positive has no logarithm.
        *(positive_interval(line.slope, line.margin) if line.slope > 0 else _interval(line)[1:]),
        *bounds,
        line.median_slope,
        floors.dropna().quantile(0.5),
    )


def slopes(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each power law. Those of regret against T also hold the slope against ln T."""
    logarithmic = {x.label: _against_ln_t(x) for x in series(table, LOGARITHMIC)}
    rows = [
        (law.y, law.x, x.label, *_interval(x))
        + (logarithmic[x.label] if law.x == "T" else (math.nan,) * 7)
        for law in POWERS
        for x in series(table, law)
    ]
    spans = (name + end for name in ("slope", "ln_T_slope") for end in ("", "_low", "_high"))
    bounds = ("theorem_slope", "regret_floor", "ln_T_slope_median", "regret_floor_median")
    return pd.DataFrame(rows, columns=["result", "against", "series", *spans, *bounds])
