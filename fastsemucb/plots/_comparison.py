"""The figure of a comparison."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from .. import _checks
from .._studies.compare import Comparison
from .._studies.statistics import mean_and_margin, positive_interval, relabelled
from ._style import (
    FLOOR,
    FLOOR_LABEL,
    GREY,
    LONG,
    Size,
    alone,
    label,
    legend_columns,
    plain,
    policy_styles,
    sized,
)

_PANELS = ("average", "regret", "log", "paired")


def _paired(
    axes: Axes, result: Comparison, styles: dict[str, dict[str, Any]], shown: dict[str, str]
) -> None:
    table = result.paired
    best, kind = table["against"][0], "ratio" if table["ratio"].notna().all() else "difference"
    theirs = result.regret[best][:, -1]
    for place, row in table.iterrows():
        own, colour = result.regret[row["policy"]][:, -1], styles[row["policy"]]["color"]
        seeds = own / theirs if kind == "ratio" else own - theirs
        rows = place + np.linspace(-0.25, 0.25, seeds.size + 2)[1:-1]
        axes.plot(
            seeds, rows, ".", color=colour, alpha=0.35, markersize=4, rasterized=seeds.size > 500
        )
        axes.hlines(place, row[f"{kind}_low"], row[f"{kind}_high"], color=colour, linewidth=2)
        axes.plot(row[kind], place, "o", color=colour, markeredgecolor="white")
    axes.axvline(kind == "ratio", color=GREY, linewidth=0.8, zorder=1)
    if kind == "ratio":
        axes.set_xscale("log")
        narrow = np.log10(axes.get_xlim()[1] / axes.get_xlim()[0]) < 2.5
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,)))
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_yticks(range(len(table)), [shown[name] for name in table["policy"]], fontsize="small")
    axes.set_ylim(len(table) - 0.5, -0.5)
    text = f"Final regret {'over' if kind == 'ratio' else 'less'} that of {shown[best]}"
    label(axes, text, "", "Paired: each seed, and the 95% interval")
    axes.grid(visible=False, axis="y")


def _curves(
    axes: Axes, result: Comparison, styles: dict[str, dict[str, Any]], panel: str
) -> list[Any]:
    t, lines, lowest, highest, reach = result.t, [], math.inf, 0.0, 0.0
    divisor = t if panel == "average" else 1
    for name, curves in result.regret.items():
        mean, margin = mean_and_margin(curves / divisor)
        low, high = positive_interval(mean, margin)
        reach = max(reach, np.nan_to_num(high, posinf=0).max())
        lines += axes.plot(t, mean, **styles[name])
        axes.fill_between(
            t,
            low,
            high,
            color=styles[name]["color"],
            alpha=0.13,
            linewidth=0,
        )
        lowest, highest = (
            min(lowest, mean[mean > 0].min(initial=math.inf)),
            max(highest, mean.max()),
        )
    floors = result.table.get("regret_floor", pd.Series(dtype=float)).dropna()
    if panel != "average" and len(floors) and floors.median() > 0:
        lines += axes.plot(t, floors.median() * np.log(t), **FLOOR)
    label(axes, "Round", "Time-averaged regret" if panel == "average" else "Cumulative regret")
    # With few seeds a band can be far wider than the curves, and must not set the scale.
    top = min(max(1.2 * highest, 1.02 * reach), 2 * highest)
    if panel == "log" and highest:
        axes.set(xscale="log", yscale="log", ylim=(lowest, 1.25 * top))
    else:
        axes.set(xscale="log" if t[-1] > LONG else "linear", ylim=(0, top or 1))
        axes.set_xlim(int(t[-1] > LONG), t[-1])
    return lines


def comparison(
    result: Comparison,
    *,
    panel: str | None = None,
    size: Size = None,
    labels: Mapping[str, str] | None = None,
) -> Figure:
    """Time-averaged and cumulative regret, and each policy against the best on the same seeds.

    Lines are means over seeds, and their bands the 95% intervals of `summary`. The lower bound is
    ln t times the median `regret_floor`, and holds only in the limit.

    Args:
        result: What `compare` or `load_study` gave.
        panel: One of "regret", "average", "log" and "paired", drawn alone and without titles.
        size: Width and height, in inches.
        labels: The text to show for some policies.
    """
    _checks.instance("result", result, Comparison)
    names, seeds = list(result.regret), len(next(iter(result.regret.values())))
    shown = {x: plain(text, 48) for x, text in zip(names, relabelled(names, labels), strict=True)}
    styles, lines = dict(zip(names, policy_styles(names), strict=True)), []
    panels = _PANELS if panel is None else [_checks.one_of("panel", panel, _PANELS)]
    figure = sized(size, *((4.5, 3.4) if panel else (10.5, 7.0)))
    grid = figure.subplots(*((1, 1) if panel else (2, 2)), squeeze=False).ravel()
    for axes, name in zip(grid, panels, strict=True):
        if name == "paired":
            _paired(axes, result, styles, shown)
        else:
            lines = _curves(axes, result, styles, name)
    texts = [*shown.values(), FLOOR_LABEL][: len(lines)]
    if panel:
        alone(grid[0], lines, texts)
        return figure
    for axes, title in (
        (grid[0], "Bands: 95% intervals" * (seeds > 1)),
        (grid[2], "On logarithmic axes"),
    ):
        axes.set_title(title, loc="left", fontsize="medium")
    columns = legend_columns(texts, 125, 6)
    figure.legend(lines, texts, loc="outside lower center", ncols=columns, frameon=False)
    words = (plain(result.settings, 120), f"mean of {seeds:,} seeds" if seeds > 1 else "one seed")
    figure.suptitle("; ".join(filter(None, words)), fontsize="medium")
    return figure
