"""Whole commands against the last release.

FASTSEMUCB_BEFORE names the Python of an environment that has commit 6e694c5 installed.
"""

import functools
import os
import statistics
import tempfile

from commands import seconds_of
from measure import side_by_side, verdict

HEADLINE = "sim --N 200 --T 100000 --out {out} "
POLICIES = ("sem-ucb", "sem-ts", "sem-bayes")


def _first_runs(**environment: str) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        lines = (f"{HEADLINE} --policy {policy}" for policy in POLICIES)
        return [seconds_of(line, NUMBA_CACHE_DIR=cache, **environment) for line in lines]


def main() -> None:
    if not (python := os.environ.get("FASTSEMUCB_BEFORE")):
        print("Skipping the last release: FASTSEMUCB_BEFORE is not set.")
        return
    # Safe paths keep this checkout from standing in for the installed package.
    before = {"python": python, "PYTHONSAFEPATH": "1", "PYTHONPATH": ""}
    trials = [(_first_runs(), _first_runs(**before)) for _ in range(2)]
    for k, policy in enumerate(POLICIES):
        ours, theirs = (statistics.median(trial[side][k] for trial in trials) for side in (0, 1))
        verdict(
            f"speed-up of {policy}'s first run ({ours:.3g} s, {theirs:.3g} s)", theirs / ours, 2.5
        )
    for flags in ("", "--refit every", "--noise 0.05", "--T 1e7 --record curve"):
        sides = [functools.partial(seconds_of, HEADLINE + flags, **x) for x in ({}, before)]
        side_by_side(*sides, repeats=1)
        ours, theirs = side_by_side(*sides, repeats=3)
        verdict(f"warm speed-up {flags} ({ours:.3g} s, {theirs:.3g} s)", theirs / ours, 1)
