"""The figure of one run."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastsemucb_kernels.runtime.arrays import Ints

from .. import _checks
from .._runs.floor import floor_curve
from .._runs.run import Run
from . import _graphs
from ._style import (
    FLOOR,
    FLOOR_LABEL,
    GREY,
    LONG,
    RED,
    Size,
    alone,
    label,
    name_ticks,
    plain,
    policy_styles,
    sized,
)

#: The most columns in the picture of which arms were played when.
_BINS = 160
#: Where a row for each arm would be too thin to see, that picture shows so many of the most played.
_MOST_PLAYED = 30


def _mark_changes(axes: Axes, result: Run) -> None:
    span: dict[str, Any] = {"ymin": 0, "ymax": 1, "transform": axes.get_xaxis_transform()}
    if starts := [segment.start for segment in result.segments[1:]]:
        axes.vlines(starts, color=GREY, linestyle="--", linewidth=1, label="True change", **span)
    for of_graph, marker, height, name in ((True, "v", 0.97, "graph"), (False, "x", 0.90, "mean")):
        if found := [t for t, arm in result.detections if (arm is None) == of_graph]:
            style = {"color": RED, "transform": span["transform"], "label": f"Detected: {name}"}
            axes.plot(found, [height] * len(found), marker, markersize=5, **style)


def _curves(panels: list[Axes], result: Run) -> None:
    t, regret, mse = result.curve
    curves = [
        (regret, "Cumulative regret"),
        (regret / np.maximum(t, 1), "Time-averaged regret"),
        (mse, "Graph MSE"),
    ]
    for axes, (values, name) in zip(panels, curves, strict=False):
        axes.plot(
            t,
            values,
            color=policy_styles([result._config.policy])[0]["color"],
            marker="o" if t.size == 1 else "",
        )
        label(axes, "Round", name)
        if values is not regret and (values > 0).any():
            if values.max() > 10 * values[values > 0].min():
                axes.set_yscale("log", nonpositive="mask")
            axes.set_xscale("log" if len(result.segments) == 1 and t[-1] > 1 else "linear")
        if t[-1] > LONG and len(result.segments) == 1:
            axes.set_xscale("log")
        if axes.get_xscale() == "linear":
            axes.ticklabel_format(axis="x", scilimits=(-3, 4), useMathText=True)
        _mark_changes(axes, result)
    if (floor := floor_curve(result))[0].size:
        panels[0].plot(*floor, label=FLOOR_LABEL, **FLOOR)
    panels[0].ticklabel_format(axis="y", scilimits=(-3, 5), useMathText=True)
    if panels[0].get_legend_handles_labels()[0]:
        panels[0].legend(loc="upper left" if floor[0].size else "lower right", fontsize="small")


def _shown_arms(result: Run) -> Ints:
    if (n := result._config.N) <= _graphs.VISIBLE_ARMS:
        return np.arange(n)
    counts = np.zeros(n + 1, np.int64)
    for block in result.iter_rounds():
        counts += np.bincount(block.arms.ravel() + 1, None, n + 1)
    return np.argsort(-counts[1:], kind="stable")[:_MOST_PLAYED]


def _plays(figure: Figure, axes: Axes, result: Run) -> None:
    rounds, even, shown = result.summary["rounds"], len(result.segments) > 1, _shown_arms(result)
    n, names, is_all = shown.size, result._config.names, shown.size == result._config.N
    # Row 0 takes the other arms, and by way of the last entry the padding of −1.
    rows = np.zeros(result._config.N + 1, np.int64)
    rows[shown] = np.arange(1, n + 1)
    # Exploration is over early, so time is logarithmic unless the world changes.
    spacing = np.linspace if even else np.geomspace
    edges = np.unique(spacing(1, rounds + 1, _BINS + 1).round().astype(np.int64))
    counts, start = np.zeros((edges.size - 1) * (n + 1)), 1
    for block in result.iter_rounds():
        bins = np.searchsorted(edges, np.arange(start, start + len(block.arms)), "right") - 1
        cells = bins[:, None] * (n + 1) + rows[block.arms]
        counts += np.bincount(cells.ravel(), None, counts.size)
        start += len(block.arms)
    shares = counts.reshape(-1, n + 1)[:, 1:].T / np.diff(edges)
    mesh = axes.pcolormesh(
        edges, np.arange(n + 1) - 0.5, shares, cmap="Blues", vmin=0, vmax=1, rasterized=True
    )
    axes.set(xlabel="Round", ylabel="Arm", xscale="linear" if even else "log")
    if even:
        axes.ticklabel_format(axis="x", scilimits=(-3, 4), useMathText=True)
    axes.invert_yaxis()
    axes.set_title("Arms played" + " most" * (not is_all), loc="left", fontsize="medium")
    name_ticks(axes.yaxis, names if is_all else [names[k] if names else str(k) for k in shown])
    figure.colorbar(mesh, ax=axes, label="Share of rounds", shrink=0.8)


def run(result: Run, *, panel: str | None = None, size: Size = None) -> Figure:
    """Regret, graph error, the true and learned graphs, and which arms were played when.

    Panels that the run has no data for are left out. True and detected changes are marked. The
    lower bound holds only for large T, so it is drawn only if regret has been above it for the last
    nine tenths of the run. A `panel` of "regret" draws that alone, and `size` is a width and a
    height in inches.
    """
    _checks.instance("result", result, Run)
    config, played = result._config, result.summary["rounds"]
    if panel is not None:
        _checks.one_of("panel", panel, ["regret"])
        figure = sized(size, 4.5, 3.4)
        _curves([figure.add_subplot()], result)
        alone(figure.axes[0], (), ())
        return figure
    figure = sized(size, 12, 7.2)
    grid = figure.add_gridspec(2, 1, hspace=0.05)
    has_rounds = config.record == "rounds" and played > 0

    def row(place: int, widths: list[float]) -> list[Axes]:
        cells = grid[place].subgridspec(1, len(widths), width_ratios=widths, wspace=0.06)
        return [figure.add_subplot(cells[k]) for k in range(len(widths))]

    _curves(row(0, [1.0] * (2 + bool(np.isfinite(result.curve.graph_mse).any()))), result)
    truth = [part for part in result.segments if part.start <= max(played, 1)][-1].edges
    name = "True graph" + ", last segment" * (len(result.segments) > 1)
    graphs = {k: x for k, x in ((name, truth), ("Learned graph", result._estimate)) if x}
    widths = [1.0] * len(graphs) + [1.3] * has_rounds
    panels = row(1, widths) if widths else []
    if graphs:
        _graphs.draw(figure, panels, graphs, config.names)
    if has_rounds:
        _plays(figure, panels[-1], result)
    else:
        for axes, side in zip(panels, "EW" if len(graphs) == 2 else "C", strict=False):
            axes.set_anchor(side)

    so_far = f", after {played:,} rounds" * (not result.complete)
    figure.suptitle(f"{plain(config.policy, 60)}: {plain(config.in_words(), 130)}{so_far}")
    return figure
