"""Whole commands against the last release.

FASTSEMUCB_BEFORE names the Python of an environment that has commit f28f217 installed.
"""

import functools
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from commands import seconds_of
from measure import process, side_by_side, verdict

HEADLINE = "sim --N 200 --T 100000"
LARGE = "sim --N 1000 --degree 3 --T 1e12 --leap"
#: Each command, its least speed-up, and its repeats.
SMALL = (
    (HEADLINE, 1, 5),
    (f"{HEADLINE} --T 1e7 --record curve", 1, 1),
    (f"{HEADLINE} --T 1e6 --record curve --policy sem-bayes", 1, 1),
    (f"{HEADLINE} --T 1e6 --record curve --policy sem-ts", 1, 1),
)
BIG = (
    (LARGE, 1, 3),
    (f"{LARGE} --noise 0.1", 1, 1),
    (f"{LARGE} --noise 0.1 --baseline 2 --policy sem-bayes", 1, 1),
)


def environment(before: bool) -> dict[str, str]:
    # Safe paths keep this checkout from standing in for the installed package.
    python = os.environ["FASTSEMUCB_BEFORE"]
    return {"python": python, "PYTHONSAFEPATH": "1", "PYTHONPATH": ""} if before else {}


def _seconds(line: str, before: bool, **more: str) -> float:
    return seconds_of(line + " --out {out}", **more, **environment(before))


def _judge(what: str, ours: float, theirs: float, least: float) -> None:
    verdict(f"speed-up of {what} ({ours:.3g} s, {theirs:.3g} s)", theirs / ours, least)


def commands(cases: tuple[tuple[str, float, int], ...]) -> None:
    for line, least, repeats in cases:
        for before in (False, True):
            _seconds(f"{line} --N 330 --degree 3 --T 1e4", before)
        sides = (functools.partial(_seconds, line, x) for x in (False, True))
        _judge(f"`{line}`", *side_by_side(*sides, repeats=repeats), least)


def _regrets(line: str, before: bool) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        process("-m", "fastsemucb_cli", *line.split(), "--out", folder, **environment(before))
        return pd.read_csv(Path(folder, "runs.csv"))["regret"].to_numpy()


def regrets() -> None:
    for flags in ("--seeds 6", "--seeds 4 --noise 0.1"):
        line = f"compare --policies sem-ucb {LARGE.removeprefix('sim ')} --seed 5000 {flags}"
        ours, theirs = (_regrets(line, x) for x in (False, True))
        what = f"mean regret over the release's, {flags} (by seed {(ours / theirs).round(3)})"
        verdict(what, ours.mean() / theirs.mean(), 0.99, 1.01)


def first_run() -> None:
    with tempfile.TemporaryDirectory() as cache:
        sides = (_seconds(HEADLINE, x, NUMBA_CACHE_DIR=f"{cache}/{x}") for x in (False, True))
        _judge("a first run", *sides, 1)


def _a_run(line: str, seeds: int, before: bool) -> float:
    """One more run of a comparison of two policies in one process, without the start-up."""
    line = f"compare --policies sem-ucb,sem-ts --jobs 1 {line} --seeds "
    _, few, many = (_seconds(f"{line}{x}", before) for x in (2, 2, 2 + seeds))
    return (many - few) / (2 * seeds)


def studies() -> None:
    for line, seeds in (("--record summary", 1000), ("", 100), ("--T 1e12 --leap", 30)):
        _judge(f"a run of a study, `{line}`", *(_a_run(line, seeds, x) for x in (False, True)), 1)


def main() -> None:
    if not os.environ.get("FASTSEMUCB_BEFORE"):
        print("Skipping the last release: FASTSEMUCB_BEFORE is not set.")
        return
    first_run()
    studies()
    commands(SMALL + BIG)
    regrets()
