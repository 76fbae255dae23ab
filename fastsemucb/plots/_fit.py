"""The figure of a log's fit."""

import textwrap

import numpy as np
from matplotlib.figure import Figure

from .. import _checks
from .._logs.log_result import LogFit
from ._style import BLUE, RED, draw_matrix, label, name_ticks, new_figure, plain


def fit(result: LogFit) -> Figure:
    """Any learned graph beside each arm's influence and its interval, above any warning."""
    _checks.instance("result", result, LogFit)
    doubts = [f"Warning: {problem}" for problem in result.problems]
    lines = [line for text in doubts for line in textwrap.wrap(plain(text, 400), 135)]
    figure = new_figure(10, 5.2 + 0.17 * len(lines))
    if result.has_graph:
        left, right = figure.subplots(1, 2, width_ratios=(1.5, 1))
        image = draw_matrix(
            left, result.adjacency, [result.adjacency], result.arms, "Learned graph"
        )
        figure.colorbar(image, ax=left, label="Weight", shrink=0.8)
    else:
        right = figure.subplots()
    chosen, places = (
        np.isin(result.arms, result.best or result.recommended),
        np.arange(len(result.arms)),
    )
    sure = f", {result.certainty:.0%} sure" * (not np.isnan(result.certainty))
    for mask, colour, name in ((chosen, RED, f"Best set{sure}"), (~chosen, BLUE, "Other")):
        if mask.any():
            right.barh(places[mask], result.influence[mask], color=colour, label=name)
    known = np.isfinite(result.influence_low)
    right.hlines(places[known], result.influence_low[known], result.influence_high[known], "black")
    for place in places[~known]:
        right.annotate(
            " ?", (np.nan_to_num(result.influence[place]), place), va="center", fontsize="small"
        )
    right.set_ylim(len(result.arms) - 0.5, -0.5)
    name_ticks(right.yaxis, result.arms)
    label(right, "Influence, with its 95% interval", "")
    right.grid(visible=False, axis="y")
    right.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize="small")
    figure.suptitle(plain(result.model, 1000).replace(". ", ".\n", 1), fontsize="medium", wrap=True)
    if lines:
        figure.supxlabel("\n".join(lines), fontsize="small", color=RED)
    return figure
