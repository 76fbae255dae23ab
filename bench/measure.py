"""Timing, and the rows that every benchmark reports."""

import math
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent


class Target(NamedTuple):
    """Two figures from one run. The ratio is ours over theirs, or its inverse for a speed-up."""

    what: str
    ours: float
    against: str
    theirs: float
    limit: float | None
    speed_up: bool = False
    unit: str = "s"

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours if self.speed_up else self.ours / self.theirs

    @property
    def met(self) -> bool:
        if self.limit is None:
            return True
        return self.ratio >= self.limit if self.speed_up else self.ratio <= self.limit


def duration(seconds: float) -> str:
    for scale, unit in ((1, "s"), (1e-3, "ms"), (1e-6, "µs")):
        if seconds >= scale:
            return (
                f"{seconds / scale:,.0f} {unit}"
                if seconds >= 999.5 * scale
                else f"{seconds / scale:.3g} {unit}"
            )
    return f"{seconds * 1e9:.0f} ns"


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def side_by_side(*measures: Callable[[], float], repeats: int = 5) -> list[float]:
    """Medians of interleaved repeats, so that a slow spell of the machine hits every side."""
    trials = [[measure() for measure in measures] for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*trials, strict=True)]


class Usage(NamedTuple):
    seconds: float
    mebibytes: float


#: A child's peak memory starts from its parent's, so a small process stands between.
_LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def process(*words: object, python: str = sys.executable, **environment: str) -> Usage:
    """Wall time and peak memory of a Python process with these arguments."""
    command = [sys.executable, "-c", _LAUNCHER, python, *map(str, words)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, peak = map(float, done.stdout.split())
    return Usage(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10))


def verdict(what: str, value: float, least: float = -math.inf, most: float = math.inf) -> None:
    """Print a figure beside its target. Targets stay out of the docs."""
    limits = " ".join(f"{x} {y:g}" for x, y in (("≥", least), ("≤", most)) if math.isfinite(y))
    outcome = "met" if least <= value <= most else "MISSED"
    print(f"{outcome}: {what}: {value:.4g}, target {limits}", file=sys.stderr, flush=True)


def show(name: str, text: str) -> None:
    """Print a result that only developers need."""
    print(f"\n{name}:\n{text}\n", flush=True)


def publish(page: str, name: str, text: str) -> None:
    """Print a result, and put it between its markers in a page of the docs."""
    show(name, text)
    path = HERE.parent / "docs" / page
    before, opening, rest = path.read_text(encoding="utf-8").partition(f"<!-- {name} -->\n")
    _, closing, after = rest.partition("<!-- end -->")
    if not closing:
        raise RuntimeError(f"{path} has no place for {name}")
    path.write_text(f"{before}{opening}{text}\n{closing}{after}", encoding="utf-8")
