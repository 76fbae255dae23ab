"""Measures the targets side by side, and writes every table and figure of the manual.

Usage: make bench [ONLY="targets sizes ..."], with the names in PARTS. Run nothing else meanwhile.
ONLY=manual runs just the parts that write into the manual.
"""

import contextlib
import os
import platform
import shutil
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterable
from importlib.metadata import version
from pathlib import Path

import assembly
import changes
import commands
import defaults
import exploring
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
import sizes
import thompson
from measure import Target, duration, publish, show, table, timed

PAGE = "performance.md"


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.split(": ")[1] for line in lines if line.startswith("model name"))
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "scipy"))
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


def judged(*groups: Callable[[], Iterable[Target]]) -> list[Target]:
    found = []
    for target in (target for group in groups for target in group()):
        judge(target)
        found.append(target)
    return found


def headline() -> None:
    found = judged(commands.start_up, rounds.compiled_rounds, rounds.python_rounds)
    publish(PAGE, "machine", machine())
    header = "what", "fastsemucb", "against", "ratio"
    publish(PAGE, "headline", table(header, [target_row(x) for x in found]))


def targets() -> None:
    judged(
        *(commands.schedules, commands.many_arms, thompson.speeds),
        *(rounds.every_rounds, rounds.deadlines, rounds.calls),
        *(commands.horizons, commands.sweeps, commands.logs),
    )
    solves = [solve for n in (20, 50, 200) for solve in peers.cold_solves(n)]
    ours, _, *others = (solve for solve in solves if solve.n == 200)
    best = min((solve for solve in others if solve.correct), key=lambda solve: solve.seconds)
    what = "one cold `fit_graph`" + " **wrong**" * (not ours.correct)
    judge(
        Target(what, ours.seconds, f"fastest correct peer ({best.solver})", best.seconds, 3, True)
    )
    header = "N", "solver", "time", "largest error in Â"
    show("peers", table(header, [solve_row(x) for x in solves]))


def run_guides() -> None:
    for page in guides.GUIDES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(guides.with_fresh_output(page), encoding="utf-8")
            for name in guides.figures(page):
                (target := page.parent / "figures" / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(name, target)


#: These parts write the manual's tables and figures. The others only print.
MANUAL = {
    "headline": headline,
    "sizes": sizes.main,
    "horizons": leaping.figure,
    "guides": run_guides,
    "nine": feedback.nine_worlds,
    "changes": changes.simulated,
    "service": changes.service,
}
PARTS = MANUAL | {
    "targets": targets,
    "assembly": lambda: show("assembly", assembly.report()),
    "before": release.main,
    "scale": scale.main,
    "million": scale.million,
    "killed": scale.killed,
    "sparse-regret": scale.regrets,
    "paths": paths.main,
    "leap-law": leaping.laws,
    "leap-time": leaping.times,
    "lock-in": exploring.lock_in,
    "clicks": exploring.clicks,
    "logs": logs.main,
    "defaults": defaults.main,
    "regret": regret.main,
    "promise": regret.promises,
    "schedules": regret.schedules,
    "deadlines": regret.deadlines,
    "robust": feedback.other_worlds,
    "moving": feedback.moving_worlds,
    "at-rest": changes.at_rest,
    "restarts": changes.false_restarts,
    "shops": changes.shops,
    "fit": feedback.fits,
    "faults": feedback.faulty_logs,
    "absent": feedback.absences,
    "workers": sharing.main,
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
    main(list(MANUAL) if sys.argv[1:] == ["manual"] else sys.argv[1:])
