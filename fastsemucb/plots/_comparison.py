"""The figure of a comparison."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from fastsemucb_kernels.runtime.arrays import Floats

from .. import _checks
from .._studies.compare import Comparison, mean_and_margin
from ._style import GREY, LONG, label, new_figure, plain, policy_styles


def _bands(result: Comparison) -> dict[str, tuple[Floats, Floats]]:
    """Each mean and its margin, once the scale that an instance gives all policies is taken out."""
    finals = np.array([curves[:, -1] for curves in result.regret.values()])
    shared = len(finals) > 1 and (finals > 0).all()
    scales = np.exp(np.log(finals).mean(axis=0)) if shared else np.ones(finals.shape[1])
    bands = {}
    for name, curves in result.regret.items():
        level, margin = mean_and_margin(curves / scales[:, None])
        mean = curves.mean(axis=0)
        bands[name] = mean, mean * margin / np.where(level > 0, level, 1.0)
    return bands


def _paired(axes: Axes, result: Comparison, styles: dict[str, dict[str, Any]]) -> None:
    table = result.paired
    best, kind = table["against"][0], "ratio" if table["ratio"].notna().all() else "difference"
    theirs = result.regret[best][:, -1]
    for place, row in table.iterrows():
        own, colour = result.regret[row["policy"]][:, -1], styles[row["policy"]]["color"]
        seeds = own / theirs if kind == "ratio" else own - theirs
        rows = place + np.linspace(-0.25, 0.25, seeds.size + 2)[1:-1]
        axes.plot(seeds, rows, ".", color=colour, alpha=0.35, markersize=4)
        axes.hlines(place, row[f"{kind}_low"], row[f"{kind}_high"], color=colour, linewidth=2)
        axes.plot(row[kind], place, "o", color=colour, markeredgecolor="white")
    axes.axvline(kind == "ratio", color=GREY, linewidth=0.8, zorder=1)
    if kind == "ratio":
        axes.set_xscale("log")
        narrow = np.log10(axes.get_xlim()[1] / axes.get_xlim()[0]) < 2.5
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if narrow else (1,)))
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set_yticks(range(len(table)), [plain(name) for name in table["policy"]], fontsize="small")
    axes.set_ylim(len(table) - 0.5, -0.5)
    text = f"Final regret {'over' if kind == 'ratio' else 'less'} that of {plain(best)}"
    label(axes, text, "", "Paired: each seed, and the 95% interval")
    axes.grid(visible=False, axis="y")


def comparison(result: Comparison) -> Figure:
    """Time-averaged and cumulative regret, and each policy against the best on the same seeds.

    Lines are means over seeds. Their 95% bands leave out the differences between instances.
    """
    _checks.instance("result", result, Comparison)
    figure, t, names = new_figure(10.5, 7.0), result.t, list(result.regret)
    averaged, cumulative, logarithmic, paired = figure.subplots(2, 2).ravel()
    styles, bands = dict(zip(names, policy_styles(names), strict=True)), _bands(result)
    for axes, divisor in ((averaged, t), (cumulative, 1), (logarithmic, 1)):
        for name, (mean, margin) in bands.items():
            axes.plot(t, mean / divisor, **styles[name])
            band = {"color": styles[name]["color"], "alpha": 0.13, "linewidth": 0}
            axes.fill_between(t, (mean - margin) / divisor, (mean + margin) / divisor, **band)
    bands_are = "Bands: 95%, without the differences between instances"
    label(averaged, "Round", "Time-averaged regret", bands_are * (len(result.regret[names[0]]) > 1))
    label(cumulative, "Round", "Cumulative regret")
    label(logarithmic, "Round", "Cumulative regret", "On logarithmic axes")
    for axes in (averaged, cumulative):
        axes.set(xscale="log" if t[-1] > LONG else "linear", ylim=(0, None))
        axes.set_xlim(int(t[-1] > LONG), t[-1])
    if (means := np.array([mean for mean, _ in bands.values()])).max() > 0:
        logarithmic.set(
            xscale="log", yscale="log", ylim=(means[means > 0].min(), 1.5 * means.max())
        )
    _paired(paired, result, styles)
    shown = [plain(name, 48) for name in names]
    columns = max(1, min(len(names), 125 // (max(map(len, shown)) + 6)))
    figure.legend(averaged.lines, shown, loc="outside lower center", ncols=columns, frameon=False)
    seeds = len(result.regret[names[0]])
    words = (plain(result.settings, 120), f"mean of {seeds} seeds" if seeds > 1 else "one seed")
    figure.suptitle("; ".join(filter(None, words)), fontsize="medium")
    return figure
