"""A run's true and learned graphs: as matrices, or in summary where those would look blank."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from fastsemucb_kernels.runtime.arrays import Floats

from .._model.edges import Edges
from ._style import GREY, draw_matrix

#: With more arms than this, an entry of a panel's matrix is under two pixels wide.
VISIBLE_ARMS = 300
_CELLS = 60
#: A single edge must stand out from none, so the scale does not start at white.
_COLOURS = ListedColormap(colormaps["Blues"](np.linspace(0.35, 1, 256)))


def _places(axes: Axes, title: str, edges: Edges) -> Floats:
    """Show where in the matrix the edges lie."""
    axes.set(xlabel="Cause", ylabel="Effect", xlim=(0, edges.n), ylim=(edges.n, 0))
    axes.set_title(f"{title}: {edges.weights.size:,} edges", loc="left", fontsize="medium")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(3, integer=True))
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    return np.histogram2d(edges.effects, edges.causes, _CELLS, [(0, edges.n)] * 2)[0]


def _weights(axes: Axes, truth: Edges, estimate: Edges) -> Floats:
    """Show each edge of either graph. A missed one lies at height 0, and a false one above 0."""
    false = estimate.weights[truth.at(estimate.keys) == 0]
    true = np.append(truth.weights, np.zeros(false.size))
    learned = np.nan_to_num(np.append(estimate.at(truth.keys), false), posinf=0, neginf=0)
    low, high = (pick(np.append(true, learned), initial=0) for pick in (np.min, np.max))
    margin = 0.05 * (high - low) or 1.0
    span = low - margin, high + margin
    axes.set(xlabel="True weight", ylabel="Learned weight", xlim=span, ylim=span)
    axes.set_title("Learned graph, edge by edge", loc="left", fontsize="medium")
    axes.plot(span, span, color=GREY, linewidth=0.5, zorder=-1)
    return np.histogram2d(learned, true, _CELLS, [span] * 2)[0]


def draw(
    figure: Figure, panels: list[Axes], graphs: dict[str, Edges], names: Sequence[str] | None
) -> None:
    """Give a panel to each of these graphs. Of two, the true one comes first."""
    title, first = next(iter(graphs.items()))
    if first.n <= VISIBLE_ARMS:
        matrices, label = [edges.dense() for edges in graphs.values()], "Weight"
        for axes, title, matrix in zip(panels, graphs, matrices, strict=False):
            image = draw_matrix(axes, matrix, matrices, names, title)
    else:
        grids, label = [_places(panels[0], title, first)], "Edges"
        grids += [_weights(panels[1], *graphs.values())] if len(graphs) > 1 else []
        scale = LogNorm(1, max(10, *(grid.max() for grid in grids)))
        for axes, grid in zip(panels, grids, strict=False):
            extent = (*axes.get_xlim(), *axes.get_xlim())
            image = axes.imshow(
                grid, _COLOURS, scale, interpolation="nearest", origin="lower", extent=extent
            )
    figure.colorbar(image, axes.inset_axes((1.04, 0.1, 0.04, 0.8)), label=label)
