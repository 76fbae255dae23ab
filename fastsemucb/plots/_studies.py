"""Figures of many runs: the search for λ, and scaling."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from fastsemucb_kernels.runtime.arrays import Floats

from .. import _checks
from .._settings.options import AXES, OPTIONS
from .._studies.scaling import LAWS, Law, Series, series
from .._studies.sweep import Sweep
from .._studies.tune import Tuning
from ._style import BLUE, FLOOR, FLOOR_LABEL, RED, label, legend, new_figure, plain, policy_styles

_TITLES = {"regret": "Regret", "seconds": "Seconds", "T": "Horizon T", "N": "Arms N"}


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


def _floors(lines: list[Series], law: Law) -> list[Floats]:
    """The median over seeds of regret_floor·ln T, once for each family of instances."""
    found = {}
    for line in lines if law.y == "regret" else ():
        floors = line.of_seeds("regret_floor") * np.log(line.cells["T"].astype(float))
        if floors.notna().all() and (medians := floors.groupby(line.cells[law.x]).median()).any():
            found[tuple(medians.round(9))] = np.array([line.x, medians])
    return list(found.values())


def scaling(result: Sweep) -> dict[str, Figure]:
    """Figures named regret_vs_T and regret_vs_lnT if T varies, and regret_vs_N and seconds_vs_N
    if N does. They show medians over seeds, which no single seed can rule.
    """
    _checks.instance("result", result, Sweep)
    figures = {}
    for law in LAWS:
        if not (lines := list(series(result.table, law))):
            continue
        names = [f"{plain(x.label, 70)}: slope {x.median_slope:.3g}" for x in lines]
        width = 5.0 + 0.075 * max(24, *map(len, names)) * -(-len(names) // 22)
        figure = figures[law.name] = new_figure(min(width, 40), 4.4)
        axes, handles = figure.add_subplot(), []
        styles = policy_styles([line.policy for line in lines])
        for k, (line, style) in enumerate(zip(lines, styles, strict=True)):
            low, median, high = line.quantiles
            handles += axes.plot(line.x, median, marker="osD^v<>P"[k % 8], markersize=4, **style)
            axes.fill_between(line.x, low, high, color=style["color"], alpha=0.1, linewidth=0)
        for k, floor in enumerate(_floors(lines, law)):
            drawn = axes.plot(*floor, **FLOOR)
            handles, names = handles + drawn * (not k), names + [FLOOR_LABEL] * (not k)
        axes.set(xscale="log", yscale="log" if law.is_power else "linear")
        if (
            len(ticks := sorted({value for line in lines for value in line.x})) <= 8
            and law.x == "N"
        ):
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.xaxis.set_minor_locator(NullLocator())
        fits = "a power law" if law.is_power else "a line in ln T"
        title = f"Medians, and 5% to 95% of seeds. Slopes are of {fits}."
        label(axes, _TITLES[law.x], _TITLES[law.y], title)
        figure.suptitle(_shared_settings(result), fontsize="medium")
        legend(axes, handles, names)
    return figures
