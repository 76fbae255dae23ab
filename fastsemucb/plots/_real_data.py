"""The figures of a replay."""

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from .. import _checks
from .._counts.replay import Replay
from ._style import (
    BLUE,
    COLOURS,
    GREY,
    RED,
    footnote,
    label,
    legend,
    line_style,
    name_ticks,
    new_figure,
    plain,
)


def _wide(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table.pivot(index="date", columns="unit", values=column)[table["unit"].unique()]


def _dated(axes: Axes) -> None:
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    axes.xaxis.set_major_locator(locator)
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
    axes.xaxis.set_major_formatter(
        dates.ConciseDateFormatter(
            locator, None, formats, ["", *["%Y"] * 5], formats[:1] * 2 + formats[2:]
        )
    )


def _cases(cases: pd.DataFrame, step: str) -> Figure:
    figure = new_figure(8, 4.8)
    axes, ranked = figure.add_subplot(), cases.iloc[-1].sort_values(ascending=False).index
    lines = [
        axes.plot(cases.index, cases[unit], **line_style(k))[0]
        for k, unit in enumerate(ranked[:22])
    ]
    names = [plain(unit) for unit in ranked[:22]]
    if len(ranked) > 22:
        lines += axes.plot(
            cases.index, cases[ranked[22:]], color="#CCCCCC", linewidth=0.6, zorder=1
        )[:1]
        names.append("Others")
    label(axes, "", "Daily count, smoothed" if step == "day" else f"Count per {step}")
    legend(axes, lines, names)
    _dated(axes)
    return figure


def _predictions(table: pd.DataFrame) -> Figure:
    recorded, predicted = _wide(table, "recorded"), _wide(table, "predicted")
    days, places = recorded.index[-4:], np.arange(recorded.shape[1])
    figure = new_figure(7.2, 2.0 + 1.4 * len(days))
    panels = figure.subplots(len(days), sharex=True, squeeze=False)[:, 0]
    for axes, day in zip(panels, days, strict=True):
        axes.bar(places - 0.2, recorded.loc[day], 0.4, color=BLUE, label="Recorded")
        axes.bar(places + 0.2, predicted.loc[day], 0.4, color=COLOURS[4], label="Predicted")
        label(axes, "", "Count", f"Held out: {day:%Y-%m-%d}")
        axes.grid(visible=False, axis="x")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False
    )
    name_ticks(panels[-1].xaxis, list(recorded.columns), rotation=90)
    return figure


def _mark_initialization(axes: Axes, days: pd.Index, n: int) -> None:
    end = days[n] - (days[n] - days[n - 1]) / 2
    axes.axvline(end, color=GREY, linestyle=":", label="End of initialization")


def _selections(played: pd.DataFrame, selected: tuple[str, ...]) -> Figure:
    units = list(played.columns)
    figure = new_figure(7.6, min(10.0, 1.6 + 0.17 * len(units)))
    axes, colours = figure.add_subplot(), ListedColormap(["#F4F4F4", BLUE])
    lines = {"edgecolors": "white", "linewidth": 0.3 * (max(played.shape) <= 150)}
    axes.pcolormesh(
        played.index,
        np.arange(len(units)),
        played.T.to_numpy(float),
        cmap=colours,
        vmin=0,
        vmax=1,
        **lines,
    )
    axes.invert_yaxis()
    name_ticks(axes.yaxis, units)
    if len(units) <= 60:
        for unit, tick in zip(units, axes.get_yticklabels(), strict=True):
            tick.set_fontweight("bold" if unit in selected else "normal")
    _mark_initialization(axes, played.index, len(units))
    title = "Selected each round. Bold: most selected after initialization (dotted)"
    axes.set_title(title, loc="left", fontsize="medium")
    _dated(axes)
    return figure


def _contribution(table: pd.DataFrame, n: int) -> Figure:
    figure = new_figure()
    axes = figure.add_subplot()
    axes.plot(table["date"], table["sem_ucb"], label="SEM-UCB", **line_style(0))
    axes.plot(table["date"], table["naive"], label="Naive: highest counts", **line_style(1))
    _mark_initialization(axes, pd.Index(table["date"]), n)
    label(axes, "", "Share of the total contribution", "Both scored by the learned model")
    axes.set_ylim(0, 1.02)
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize="small")
    _dated(axes)
    return figure


def _error(table: pd.DataFrame, held_out: pd.Series) -> Figure:
    figure = new_figure()
    axes, marked = figure.add_subplot(), table[table["date"].isin(held_out)]
    axes.plot(
        table["date"], table["error"], color=BLUE, label="Error on the rounds held out so far"
    )
    axes.plot(marked["date"], marked["error"], "o", color=RED, label="A round is held out")
    label(axes, "", "Mean absolute prediction error")
    axes.set_ylim(0, None)
    axes.legend(frameon=False)
    _dated(axes)
    return figure


def replay(result: Replay, credit: str = "") -> dict[str, Figure]:
    """Figures named cases, predictions, selections, contribution and error, with a credit line."""
    _checks.instance("result", result, Replay)
    _checks.text("credit", credit)
    tables = result.tables
    cases = _wide(tables["cases"], "cases")
    figures = {
        "cases": _cases(cases, result.step),
        "predictions": _predictions(tables["predictions"]),
        "selections": _selections(_wide(tables["selections"], "selected"), result.selected),
        "contribution": _contribution(tables["contribution"], cases.shape[1]),
        "error": _error(tables["error"], tables["predictions"]["date"]),
    }
    for figure in figures.values() if credit else ():
        footnote(figure, plain(credit, 400))
    return figures
