"""What each of the learner's faster paths gains: one run with it, and the same run without."""

import contextlib
import functools
from typing import Any
from unittest import mock

import fastsemucb as fs
from fastsemucb_kernels.learning import paths
from measure import duration, show, side_by_side, table, verdict

NEVER = 10**9
_choose = paths.choose_paths
#: Each path, how to switch it off, and a run that takes it.
PATHS = {
    "sums of explained rounds": (
        mock.patch(
            "fastsemucb_kernels.learning.learner.choose_paths",
            lambda *given: _choose(*given)._replace(summed=False),
        ),
        {"N": 200, "T": 100_000},
    ),
    "kept factors": (
        mock.patch.object(paths, "KEPT_BYTES", 0),
        {"N": 100, "T": 600, "noise": 0.05, "refit": "every"},
    ),
    "threads": (
        mock.patch("fastsemucb._model.solving.ROWS_PER_THREAD", NEVER),
        {"N": 200, "T": 30_000, "noise": 0.05},
    ),
}


def seconds(options: dict[str, Any], switch: Any = None) -> float:
    with switch or contextlib.nullcontext():
        return fs.simulate(record="curve", **options).seconds


def main() -> None:
    rows = []
    for name, (switch, options) in PATHS.items():
        sides = (functools.partial(seconds, options, x) for x in (None, switch))
        taken, without = side_by_side(*sides, repeats=3)
        flags = " ".join(f"--{key} {value}" for key, value in options.items())
        verdict(f"gain of {name}", without / taken, 1.3)
        rows.append(
            (name, f"`{flags}`", duration(taken), duration(without), f"{without / taken:.2g}×")
        )
    show("paths", table(("path", "run", "with", "without", "gain"), rows))
