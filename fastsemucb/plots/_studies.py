"""Figures of many runs: comparisons, the search for λ, and scaling."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from .._studies.compare import Comparison, mean_and_margin
from .._studies.scaling import LAWS, series
from .._studies.sweep import Sweep
from .._studies.tune import Tuning
from ._style import BLUE, RED, label, legend, line_style, new_figure, plain

_TITLES = {"regret": "Regret", "seconds": "Seconds", "T": "Horizon T", "N": "Arms N"}


def comparison(result: Comparison) -> Figure:
    """Time-averaged regret: the mean over seeds, with 95% bands."""
    figure = new_figure(7.2, 4.0)
    axes, lines = figure.add_subplot(), []
    for k, curves in enumerate(result.regret.values()):
        mean, margin = mean_and_margin(curves / result.t)
        lines += axes.plot(result.t, mean, **line_style(k))
        band = {"color": line_style(k)["color"], "alpha": 0.13, "linewidth": 0}
        axes.fill_between(result.t, mean - margin, mean + margin, **band)
    seeds = len(curves)
    title = f"Mean of {seeds} seeds, with 95% bands" if seeds > 1 else "One seed"
    label(axes, "Round", "Time-averaged regret", title)
    axes.set(xlim=(0, result.t[-1]), ylim=(0, None))
    legend(axes, lines, [plain(name) for name in result.regret])
    return figure


def tuning(result: Tuning) -> Figure:
    """The criterion against λ: its mean, its range over repeats, and the best λ."""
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
    """Figures named regret_vs_T, regret_vs_N and seconds_vs_N, where the sweep varies T or N."""
    figures = {}
    for y, x in LAWS:
        if not (lines := list(series(result.table, y, x))):
            continue
        names = [f"{plain(line.label, 70)}: slope {line.slope:.2f}" for line in lines]
        width = 5.0 + 0.075 * max(map(len, names)) * -(-len(names) // 22)
        figure = figures[f"{y}_vs_{x}"] = new_figure(min(width, 40), 4.4)
        axes, handles = figure.add_subplot(), []
        for k, line in enumerate(lines):
            style = line_style(k)
            (points,) = axes.loglog(
                line.x, line.y, "osD^v<>P"[k % 8], color=style["color"], markersize=5
            )
            (fitted,) = axes.loglog(line.x, np.exp(line.intercept) * line.x**line.slope, **style)
            axes.vlines(line.x, line.low, line.high, color=style["color"], linewidth=0.8)
            handles.append((points, fitted))
        if len(ticks := sorted({value for line in lines for value in line.x})) <= 8 and x == "N":
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.xaxis.set_minor_locator(NullLocator())
        label(axes, _TITLES[x], _TITLES[y], "Mean and range over seeds, with fitted power laws")
        legend(axes, handles, names)
    return figures
