"""The look that all figures share."""

import collections
import textwrap
import warnings
import zlib
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font_names
from matplotlib.image import AxesImage
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from fastsemucb_kernels.runtime.arrays import Floats

from .. import _checks
from .._names import POLICIES
from .._storage.files import StrPath, figure_format, replacing
from ..errors import InputError

#: Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED = COLOURS[:2]
GREY = "#666666"
FLOOR: dict[str, Any] = {"color": "#444444", "linestyle": (0, (1, 1)), "linewidth": 1.2}
FLOOR_LABEL = "lower bound (large T)"
#: Beyond this many rounds, a linear axis of time would hide all that a policy learns.
LONG = 10**7
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (2, 2)))
#: How far a variant's colour is mixed with black or white.
_SHADES = ((0.0, 0), (0.45, 1), (0.5, 0), (0.65, 1), (0.25, 0))
MARKERS = "osD^v<>P"
#: Matplotlib tries these in turn for a character that a text's own font lacks.
_FONTS = (
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "Noto Sans SC", "Noto Sans JP", "Noto Sans KR"),
    *("Noto Sans Devanagari", "Noto Sans Bengali", "Noto Sans Tamil", "Noto Sans Thai"),
    *("WenQuanYi Zen Hei", "Droid Sans Fallback", "NanumGothic", "FreeSerif", "Arial Unicode MS"),
    *("Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI", "Leelawadee UI", "Ebrima"),
    *("Segoe UI Symbol", "STIXGeneral"),
)
_NO_FONT = (
    "No font in use has every character of the names, so figures show boxes for some. Install "
    "one that has, such as Noto Sans CJK, or add it to Matplotlib's font.family."
)
Size = tuple[float, float] | Sequence[float] | None


def line_style(k: int) -> dict[str, Any]:
    """Colour and dashes both differ, so lines survive printing in grey."""
    return {"color": COLOURS[k % len(COLOURS)], "linestyle": _DASHES[k % len(_DASHES)]}


#: A built-in policy has its colour in every figure. The rest are from Paul Tol's muted palette.
_POLICY_COLOURS = {
    **dict(
        zip(
            ("sem-ucb", "sem-ts", "sem-bayes", "regress-ts", "lin-ts", "sem-ts-cd", "known-graph"),
            COLOURS,
            strict=True,
        )
    ),
    **{
        "sem-kl-ucb": "#661100",
        "cucb": "#882255",
        "cts": "#999933",
        "dfl-csr": "#332288",
        "ftrl": "#44AA99",
        "random": "#999999",
    },
}
_SPARE_COLOURS = ("#AA4499", "#117733", "#CC6677", "#8C510A", "#6699CC")


def policy_styles(labels: Sequence[str]) -> list[dict[str, Any]]:
    """Give each label a colour that follows from it alone, in another shade for each variant.

    Dashes follow the place in the list, so lines can be told apart in grey too.
    """
    by_class = {attribute: name for name, (_, attribute) in POLICIES.items()}
    styles, used = [], collections.Counter[str]()
    for k, text in enumerate(labels):
        name = text.removeprefix("user:").partition("(")[0]
        spare = _SPARE_COLOURS[zlib.crc32(name.encode(errors="replace")) % len(_SPARE_COLOURS)]
        colour = _POLICY_COLOURS.get(by_class.get(name, name), spare)
        share, towards = _SHADES[used[colour] % len(_SHADES)]
        used[colour] += 1
        shade = to_hex((1 - share) * np.array(to_rgb(colour)) + share * towards)
        styles.append({"color": shade, "linestyle": _DASHES[k % len(_DASHES)]})
    return styles


def plain(text: str, width: int = 32) -> str:
    """Shorten a user's text, and keep Matplotlib from taking it for mathematics."""
    # A control character has no glyph, and no place in an SVG. Persian and emoji need the joiners.
    line = "".join(
        c if c.isprintable() or c in "\u200c\u200d" else " " if c.isspace() else "\ufffd"
        for c in " ".join(text.splitlines())
    )
    if len(line) > width:
        # Long names tend to share their beginning.
        line = f"{line[: width // 2 - 1]}…{line[-(width // 2) :]}"
    return line.replace("$", r"\$")


class _FallbackFigure(Figure):
    """This figure gives users' names more fonts, and warns once if all of them lack a glyph."""

    def draw(self, renderer: Any) -> None:
        installed = sorted(set(_FONTS) & set(get_font_names()), key=_FONTS.index)
        for text in (x for x in self.findobj(Text) if not x.get_text().isascii()):
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *installed])))
        with warnings.catch_warnings(record=True) as caught:
            super().draw(renderer)
        lacking = ("Glyph ", "Matplotlib currently does not")
        for message in {
            _NO_FONT if str(x.message).startswith(lacking) else x.message for x in caught
        }:
            warnings.warn(message, stacklevel=1)


def new_figure(width: float = 6.4, height: float = 4.0) -> Figure:
    return _FallbackFigure((width, height), layout="constrained")


def sized(size: Size, width: float, height: float) -> Figure:
    """Return a figure of the user's size in inches, or else of this one."""
    sides = (width, height) if size is None else _checks.listed("size", size)
    if len(sides) != 2:
        raise InputError(f"size must be a width and a height in inches, not {size!r}.")
    return new_figure(*(_checks.number("A side of size", x, 1, 100) for x in sides))


def legend_columns(names: Sequence[str], room: int, handle: int) -> int:
    """Count the columns that fit in `room` characters, each with a handle and its longest name."""
    lengths = np.array([len(name) + handle for name in names])
    counts = range(min(len(names), room // handle), 1, -1)
    return next((k for k in counts if sum(map(max, np.array_split(lengths, k))) <= room), 1)


def alone(axes: Axes, handles: Sequence[Any], names: Sequence[str]) -> None:
    """Style a panel for a paper, where the caption is the title and type must suit a column."""
    axes.set_title("", loc="left")
    axes.tick_params(labelsize=8)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(9)
        axis.get_offset_text().set_fontsize(8)
    if handles and isinstance(figure := axes.figure, Figure):
        columns = legend_columns(names, int(16 * figure.get_figwidth()), 7)
        style: dict[str, Any] = {
            "frameon": False,
            "fontsize": 8,
            "columnspacing": 1,
            "handlelength": 2.6,
        }
        figure.legend(handles, names, loc="outside lower center", ncols=columns, **style)


def label(axes: Axes, x: str, y: str, title: str = "") -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, loc="left", fontsize="medium")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#E5E5E5", linewidth=0.6)
    axes.set_axisbelow(True)


def legend(axes: Axes, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Put a legend beside the axes. Passing labels keeps ones that start with an underscore."""
    columns = -(-len(labels) // 22)
    axes.legend(
        handles,
        labels,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
        ncols=columns,
    )


def footnote(figure: Figure, text: str) -> None:
    figure.supxlabel(
        textwrap.fill(text, int(19 * figure.get_figwidth())), fontsize="x-small", color=GREY
    )


def name_ticks(axis: Any, names: Sequence[str] | None, **style: Any) -> None:
    """Name each arm on this axis, if there is room."""
    if names and len(names) <= 60:
        size = "small" if len(names) <= 25 else "xx-small"
        axis.set_ticks(range(len(names)), [plain(name) for name in names], fontsize=size, **style)
    else:
        axis.set_major_locator(MaxNLocator(6, integer=True))


def draw_matrix(
    axes: Axes, adjacency: Floats, alike: Sequence[Floats], names: Sequence[str] | None, title: str
) -> AxesImage:
    """Draw a graph on one scale with the graphs `alike`. Negative weights are red."""
    top = max(float(abs(graph).max()) for graph in alike) or 1.0
    signed = any(graph.min() < 0 for graph in alike)
    image = axes.imshow(adjacency, "RdBu" if signed else "Blues", Normalize(-top * signed, top))
    axes.set(xlabel="Cause", ylabel="Effect")
    axes.set_title(title, loc="left", fontsize="medium")
    name_ticks(axes.xaxis, names, rotation=90)
    name_ticks(axes.yaxis, names)
    return image


def save(figure: Figure, path: StrPath) -> None:
    """Write a figure as PNG, SVG or PDF, as the path's suffix says."""
    _checks.instance("figure", figure, Figure)
    kind = figure_format(target := _checks.path("path", path))
    # Publishers refuse the Type 3 fonts that are Matplotlib's default.
    with replacing(target) as draft, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(draft, format=kind, dpi=200)
