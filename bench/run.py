"""Measures the targets side by side, and writes every table and figure of the manual.

Usage: make bench [ONLY="targets sizes ..."], with the names in PARTS. Run nothing else meanwhile.
"""

import contextlib
import os
import platform
import shutil
import sys
import tempfile
import traceback
from importlib.metadata import version
from pathlib import Path

from matplotlib.figure import Figure

import assembly
import changes
import commands
import defaults
import exploring
import fastsemucb as fs
import feedback
import guides
import italy
import leaping
import logs
import paths
import peers
import regret
import release
import rounds
import scale
import sharing
import thompson
from measure import HERE, Target, duration, publish, table, timed

PAGE = "performance.md"


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.split(": ")[1] for line in lines if line.startswith("model name"))
    packages = ", ".join(
        f"{name} {version(name)}"
        for name in ("numba", "numpy", "scipy", "cvxpy", "scikit-learn", "skglm")
    )
    processor = f"{next(names, platform.machine())}, {os.cpu_count()} cores"
    return f"{processor}, {platform.system()}, Python {platform.python_version()}, {packages}."


def target_row(target: Target) -> list[str]:
    ours, theirs = (
        duration(x) if target.unit == "s" else f"{x:.0f} {target.unit}"
        for x in (target.ours, target.theirs)
    )
    ratio = (
        f"{target.ratio:,.0f}×" if target.ratio >= 100 else f"{target.ratio:.3g}×"
    ) + " faster" * target.speed_up
    return [target.what, ours, f"{target.against}: {theirs}", ratio]


def judge(target: Target) -> None:
    limit = f"target {'≥' if target.speed_up else '≤'} {target.limit}"
    cells = ["met" if target.met else "MISSED", *target_row(target), limit]
    print(*cells, sep=" | ", file=sys.stderr, flush=True)


def solve_row(solve: peers.Solve) -> list[object]:
    error = "no solution" if solve.error == float("inf") else f"{solve.error:.0e}"
    shown = "the yardstick" if solve.solver == peers.REFERENCE else error
    return [
        solve.n,
        solve.solver,
        duration(solve.seconds),
        shown + " **wrong**" * (not solve.correct),
    ]


def draw(solves: list[peers.Solve]) -> Figure:
    sizes = sorted({solve.n for solve in solves})
    figure = Figure((10, 2.9), layout="constrained")
    for axes, n in zip(
        figure.subplots(1, len(sizes), sharex=True, sharey=True), sizes, strict=True
    ):
        own = [solve for solve in solves if solve.n == n][::-1]
        colours = ["#0072B2" if solve.correct else "#D55E00" for solve in own]
        axes.scatter([solve.seconds for solve in own], [solve.solver for solve in own], c=colours)
        for place, solve in enumerate(own):
            text = duration(solve.seconds) + ", wrong" * (not solve.correct)
            axes.annotate(
                text,
                (solve.seconds, place),
                (0, 6),
                textcoords="offset points",
                ha="center",
                fontsize="small",
            )
        axes.set(xscale="log", xlabel="Seconds for one cold solve", title=f"N = {n}")
        axes.margins(x=0.22, y=0.16)
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def targets() -> None:
    found = []
    for group in (
        *(commands.start_up, commands.schedules, commands.many_arms, thompson.speeds),
        *(rounds.compiled_rounds, rounds.python_rounds, rounds.every_rounds, rounds.deadlines),
        *(rounds.calls, commands.horizons, commands.sweeps, commands.logs),
    ):
        for target in group():
            judge(target)
            found.append(target)
    solves = [solve for n in (20, 50, 200) for solve in peers.cold_solves(n)]
    ours, _, *others = (solve for solve in solves if solve.n == 200)
    best = min((solve for solve in others if solve.correct), key=lambda solve: solve.seconds)
    what = "one cold `fit_graph`" + " **wrong**" * (not ours.correct)
    found.append(
        Target(what, ours.seconds, f"fastest correct peer ({best.solver})", best.seconds, 3, True)
    )
    judge(found[-1])
    publish(PAGE, "machine", machine())
    publish(
        PAGE,
        "targets",
        table(("what", "fastsemucb", "against", "ratio"), [target_row(x) for x in found]),
    )
    publish(
        PAGE,
        "peers",
        table(("N", "solver", "time", "largest error in Â"), [solve_row(x) for x in solves]),
    )
    fs.plots.save(draw(solves), HERE.parent / "docs" / "solvers.png")


def run_guides() -> None:
    for page in guides.GUIDES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(guides.with_fresh_output(page), encoding="utf-8")
            for name in guides.figures(page):
                (target := page.parent / "figures" / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(name, target)


PARTS = {
    "targets": targets,
    "sizes": lambda: publish(PAGE, "sizes", commands.sizes()),
    "assembly": lambda: publish(PAGE, "assembly", assembly.report()),
    "before": release.main,
    "scale": scale.main,
    "million": scale.million,
    "killed": scale.killed,
    "sparse-regret": scale.regrets,
    "paths": paths.main,
    "leap-law": leaping.laws,
    "leap-time": leaping.times,
    "horizons": leaping.figure,
    "lock-in": exploring.lock_in,
    "clicks": exploring.clicks,
    "logs": logs.main,
    "defaults": defaults.main,
    "regret": regret.main,
    "promise": regret.promises,
    "schedules": regret.schedules,
    "deadlines": regret.deadlines,
    "nine": feedback.nine_worlds,
    "robust": feedback.other_worlds,
    "moving": feedback.moving_worlds,
    "changes": changes.simulated,
    "service": changes.service,
    "restarts": changes.false_restarts,
    "shops": changes.shops,
    "fit": feedback.fits,
    "faults": feedback.faulty_logs,
    "absent": feedback.absences,
    "workers": sharing.main,
    "guides": run_guides,
    "italy": italy.main,
}


def main(parts: list[str]) -> None:
    """A part that fails does not cost the others their results."""
    failed = []
    for name, part in [(name, PARTS[name]) for name in parts or PARTS]:
        try:
            print(f"{name} took {duration(timed(part))}", file=sys.stderr, flush=True)
        except Exception:
            traceback.print_exc()
            failed.append(name)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main(sys.argv[1:])
