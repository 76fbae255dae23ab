"""Figures of many runs: the search for λ, and scaling."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from .. import _checks
from .._settings.options import AXES, OPTIONS
from .._studies.scaling import LAWS, Law, Series, series
from .._studies.sweep import Sweep
from .._studies.tune import Tuning
from ._style import BLUE, RED, label, legend, new_figure, plain, policy_styles

_TITLES = {"regret": "Regret", "seconds": "Seconds", "T": "Horizon T", "N": "Arms N"}


def _slope(line: Series, law: Law) -> str:
    form = ".2f" if law.is_power else ".3g"
    margin = f" ± {line.margin:{form}}" * (not np.isnan(line.margin))
    bound = f", SEM-UCB's bound {line.bound:.2g}" * (not np.isnan(line.bound))
    return f"slope {line.slope:{form}}{margin}{bound}"


def _shared_settings(result: Sweep) -> str:
    """Those that all cells share, and that are sizes or differ from their defaults."""
    done, words = result.table[result.table["status"] == "done"], []
    for name in (x for x in AXES if x in done and x != "seed" and done[x].nunique() == 1):
        if (value := done[name].dropna().iloc[0]) and str(value) not in (
            str(OPTIONS[name].default),
            "upper",
        ):
            words.append(f"{name.replace('_', ' ')} = {value}")
    return plain(", ".join([*words, f"{done['seed'].nunique()} seed(s)"]), 110)


def tuning(result: Tuning) -> Figure:
    """The criterion against λ: its mean, its range over repeats, and the best λ."""
    _checks.instance("result", result, Tuning)
    figure = new_figure()
    axes, grid, scores = figure.add_subplot(), result.grid, result.scores
    axes.plot(grid, scores.mean(axis=0), "o-", color=BLUE, markersize=4, label="Mean")
    name, low, high = f"Range of {len(scores)} repeats", scores.min(axis=0), scores.max(axis=0)
    axes.fill_between(grid, low, high, color=BLUE, alpha=0.15, linewidth=0, label=name)
    axes.axvline(result.lam, color=RED, linestyle="--", label=f"Best: λ = {result.lam:g}")
    if grid[0] > 0:
        axes.set_xscale("log")
    elif grid.size > 1:
        axes.set_xscale("symlog", linthresh=grid[1])
    if scores.min() > 0 and scores.max() > 10 * scores.min():
        axes.set_yscale("log")
    label(axes, "λ", "Graph MSE" if result.by == "mse" else "Held-out mean absolute error of y")
    axes.legend(frameon=False)
    return figure


def scaling(result: Sweep) -> dict[str, Figure]:
    """Figures named regret_vs_T and regret_vs_lnT if T varies, and regret_vs_N and seconds_vs_N
    if N does.
    """
    _checks.instance("result", result, Sweep)
    figures = {}
    for law in LAWS:
        if not (lines := list(series(result.table, law))):
            continue
        names = [f"{plain(line.label, 70)}: {_slope(line, law)}" for line in lines]
        width = 5.0 + 0.075 * max(map(len, names)) * -(-len(names) // 22)
        figure = figures[law.name] = new_figure(min(width, 40), 4.4)
        axes, handles = figure.add_subplot(), []
        styles = policy_styles([line.policy for line in lines])
        for k, (line, style) in enumerate(zip(lines, styles, strict=True)):
            (points,) = axes.plot(
                line.x, line.y, "osD^v<>P"[k % 8], color=style["color"], markersize=5
            )
            straight = line.intercept + line.slope * np.log(line.x)
            (fitted,) = axes.plot(line.x, np.exp(straight) if law.is_power else straight, **style)
            axes.vlines(line.x, line.low, line.high, color=style["color"], linewidth=0.8)
            handles.append((points, fitted))
        axes.set(xscale="log", yscale="log" if law.is_power else "linear")
        if (
            len(ticks := sorted({value for line in lines for value in line.x})) <= 8
            and law.x == "N"
        ):
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.xaxis.set_minor_locator(NullLocator())
        fits = "power laws" if law.is_power else "lines in ln T"
        title = f"Means over seeds, their range as bars, and {fits} (± 95%)"
        label(axes, _TITLES[law.x], _TITLES[law.y], title)
        figure.suptitle(_shared_settings(result), fontsize="medium")
        legend(axes, handles, names)
    return figures
