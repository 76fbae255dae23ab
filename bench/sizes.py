"""Time and memory against the number of arms: the README's figure and the manual's table."""

from matplotlib.figure import Figure

import fastsemucb as fs
from commands import command
from measure import HERE, Usage, duration, publish, table

LINE = "sim --degree 3 --T 1e6"
SIZES = (100, 1000, 10_000, 100_000, 1_000_000)


def draw(found: dict[int, Usage]) -> Figure:
    figure = Figure((8, 3.2), layout="constrained")
    names = "Seconds for the whole process", "Peak memory in MiB"
    columns = zip(*found.values(), strict=True)
    for axes, values, name in zip(figure.subplots(1, 2), columns, names, strict=True):
        axes.loglog(list(found), values, "o-", color="#0072B2")
        for n, value in zip(found, values, strict=True):
            text = f"{value:,.{int(value < 100)}f}"
            axes.annotate(text, (n, value), (-8, 7), textcoords="offset points", ha="center")
        axes.set(xlabel="Arms N", ylabel=name)
        axes.margins(x=0.12, y=0.15)
        axes.tick_params(which="minor", labelleft=False)
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(f"fastsemucb {LINE}", fontsize="medium")
    return figure


def main() -> None:
    # These sizes take the dense form and both sparse ones, so no timed run has to compile.
    for n in SIZES[:3]:
        command(f"{LINE} --N {n} --out {{out}}")
    found = {n: command(f"{LINE} --N {n} --out {{out}}") for n in SIZES}
    rows = [(f"{n:,}", duration(x.seconds), f"{x.mebibytes:,.0f} MiB") for n, x in found.items()]
    publish("performance.md", "sizes", table(("N", "whole process", "peak memory"), rows))
    fs.plots.save(draw(found), HERE.parent / "docs" / "sizes.png")
