"""Figures of many runs: the search for λ, and scaling."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from fastsemucb_kernels.runtime.arrays import Floats

from .. import _checks
from .._settings.options import AXES, OPTIONS
from .._studies.scaling import LOGARITHMIC, Law, Series, laws, series
from .._studies.statistics import relabelled
from .._studies.sweep import Sweep
from .._studies.tune import Tuning
from ._style import (
    BLUE,
    FLOOR,
    FLOOR_LABEL,
    MARKERS,
    RED,
    Size,
    alone,
    label,
    legend,
    new_figure,
    plain,
    policy_styles,
    sized,
)

_TITLES = {
    "regret": "Regret",
    "seconds": "Seconds",
    "relative_regret": "Regret over the best payoff",
    "recovered_at": "Round of recovery",
    "cpu_seconds": "Processor seconds",
    "T": "Horizon T",
    "N": "Arms N",
    "gap": "Gap Δ",
}


def _shared_settings(result: Sweep) -> str:
    """Those that all cells share, and that are sizes or differ from their defaults."""
    done, words = result.table[result.table["status"] == "done"], []
    # Only a policy that has no use for an option may lack it.
    counts = done.groupby("policy").nunique(dropna=False).max()
    for name in (x for x in AXES if x in done and done[x].nunique() == counts[x] == 1):
        if (value := done[name].dropna().iloc[0]) and str(value) not in (
            str(OPTIONS[name].default),
            "upper",
        ):
            shown = f"{int(value):,}" if name == "T" else value
            words.append(f"{name.replace('_', ' ')} = {shown}")
    seeds = done["seed"].nunique()
    return plain(", ".join([*words, "one seed" if seeds == 1 else f"{seeds:,} seeds"]), 110)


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


def _draw(axes: Axes, lines: list[Series], law: Law, renamed: Mapping[str, str]) -> list[Any]:
    """Returns a handle for each line, and one more if there is a lower bound."""
    handles, is_ordered = [], law.is_power or lines[0].x.dtype.kind in "if"
    styles = policy_styles([line.policy for line in lines])
    # Places stand for names, of which two may look alike once they are shortened.
    values = list(dict.fromkeys(x for line in lines for x in line.x))
    for k, (line, style) in enumerate(zip(lines, styles, strict=True)):
        low, median, high = line.quantiles
        x = (
            line.x
            if is_ordered
            else [values.index(x) + 0.3 * ((k + 0.5) / len(lines) - 0.5) for x in line.x]
        )
        style |= {"marker": MARKERS[k % len(MARKERS)], "markersize": 4}
        if is_ordered:
            axes.fill_between(x, low, high, color=style["color"], alpha=0.1, linewidth=0)
        else:
            style["linestyle"] = "none"
            axes.vlines(x, low, high, color=style["color"], linewidth=0.8)
        handles += axes.plot(x, median, **style)
    if not is_ordered:
        names = [plain(renamed[x] if law.x == "policy" else str(x)) for x in values]
        is_crowded = len(names) * max(map(len, names)) > 40
        slant: Any = (
            {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
        )
        axes.set_xticks(range(len(values)), names, **slant)
        axes.set_xlim(-0.5, len(values) - 0.5)
    floors = [axes.plot(*x, **FLOOR)[0] for x in (_floors(lines, law) if is_ordered else ())]
    if law.is_power or law == LOGARITHMIC:
        axes.set(xscale="log", yscale="log" if law.is_power else "linear")
    ticks = sorted({x for line in lines for x in line.x}) if is_ordered else []
    gaps = np.diff(np.log(ticks) if law.is_power else ticks)
    # Each value gets a tick if their labels cannot overprint.
    if law.x != "T" and ticks and gaps.min() >= gaps.sum() / 8:
        axes.set_xticks(ticks, [f"{x:,.0f}" if law.x == "N" else f"{x:g}" for x in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
    fits = (
        " Slopes are of a power law."
        if law.is_power
        else " Slopes are against ln T." * (law == LOGARITHMIC)
    )
    label(
        axes,
        _TITLES.get(law.x, plain(law.x)),
        _TITLES[law.y],
        f"Medians, and 5% to 95% of seeds.{fits}",
    )
    return handles + floors[:1]


def scaling(
    result: Sweep,
    *,
    panel: str | None = None,
    size: Size = None,
    labels: Mapping[str, str] | None = None,
) -> dict[str, Figure]:
    """A figure named like regret_vs_T for each axis, regret_vs_lnT, and more against N.

    Those are of `seconds`, `relative_regret`, `recovered_at` and `cpu_seconds`. The last three can
    be asked for against any axis, as with the panel recovered_at_vs_noise.

    They show medians over seeds, which no single seed can rule. The lower bound is ln T times the
    median `regret_floor`, and holds only in the limit.

    Args:
        result: What `sweep` or `load_study` gave.
        panel: The name of one figure, or "regret" for the first, drawn without titles or slopes.
        size, labels: As for `comparison`.
    """
    _checks.instance("result", result, Sweep)
    old = list(dict.fromkeys(result.table["policy"]))
    renamed, figures = dict(zip(old, relabelled(old, labels), strict=True)), {}
    found = {
        law.name: (law, x)
        for law in laws(result.table)
        if (panel or law.y == "regret" or law.x == "N") and (x := list(series(result.table, law)))
    }
    if panel is not None and found:
        name = (
            next(iter(found))
            if _checks.one_of("panel", panel, ["regret", *found]) == "regret"
            else panel
        )
        found = {name: found[name]}
    for name, (law, lines) in found.items():
        texts = [
            plain(
                renamed[x.policy] + x.label.removeprefix(x.policy)
                if x.label.startswith(x.policy)
                else x.label,
                70,
            )
            for x in lines
        ]
        if not panel:
            texts = [
                text + f": slope {x.median_slope:.3g}" * (not np.isnan(x.median_slope))
                for text, x in zip(texts, lines, strict=True)
            ]
        width = min(5.0 + 0.075 * max(24, *map(len, texts)) * -(-len(texts) // 22), 40)
        figure = figures[name] = sized(size, *((4.5, 3.4) if panel else (width, 4.4)))
        handles = _draw(axes := figure.add_subplot(), lines, law, renamed)
        (alone if panel else legend)(axes, handles, [*texts, FLOOR_LABEL][: len(handles)])
        if not panel:
            figure.suptitle(_shared_settings(result), fontsize="medium")
    return figures
