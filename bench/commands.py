"""Whole commands: start-up, long horizons, sweeps, logs and many arms."""

import functools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import fastsemucb as fs
import reference
from measure import HERE, Target, Usage, process, side_by_side, timed

BARE = "bare start-up"


def command(line: str, **environment: str) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        words = line.format(out=Path(folder, "out")).split()
        return process("-m", "fastsemucb_cli", *words, **environment)


def seconds_of(line: str, **environment: str) -> float:
    return command(line, **environment).seconds


def bare() -> float:
    return process(HERE / "bare.py").seconds


def start_up() -> Iterator[Target]:
    headline = "sim --N 200 --T 100000 --out {out}"
    quiet, noisy = (functools.partial(seconds_of, headline + x) for x in ("", " --noise 0.05"))

    def first_run() -> float:
        with tempfile.TemporaryDirectory() as cache:
            return seconds_of(headline, NUMBA_CACHE_DIR=cache)

    side_by_side(bare, quiet, repeats=1)
    floor, plain, with_noise = side_by_side(bare, quiet, noisy)
    yield Target("headline command, warm cache", plain, BARE, floor, 1.3)
    yield Target("the same with `--noise 0.05`", with_noise, "the headline command", plain, 5)
    floor, cold = side_by_side(bare, first_run, repeats=3)
    yield Target("headline command, empty cache", cold, BARE, floor, 10)


def schedules() -> Iterator[Target]:
    headline = "sim --N 200 --T 100000 --out {out} "
    for flags, base, limit in (
        ("--refit every", "", 3),
        ("--lam 1", "", 4),
        ("--policy sem-bayes", "--policy sem-ts", 3),
        ("--policy sem-bayes --noise 0.05", "--policy sem-ts --noise 0.05", 3),
    ):
        sides = [functools.partial(seconds_of, headline + x) for x in (flags, base)]
        side_by_side(*sides, repeats=1)
        ours, theirs = side_by_side(*sides)
        against = f"`{base}`" if base else "the headline command"
        yield Target(f"the headline with `{flags}`", ours, against, theirs, limit)


def many_arms() -> Iterator[Target]:
    line = "sim --N 1000 --degree 3 --T 100000"
    sides = [
        functools.partial(seconds_of, line + x + " --out {out}") for x in (" --noise 0.05", "")
    ]
    seconds_of("sim --N 400 --degree 3 --T 1000 --noise 0.05 --out {out}")
    noisy, quiet = side_by_side(*sides, repeats=3)
    yield Target(f"`{line} --noise 0.05`", noisy, "without noise", quiet, 5)


def horizons() -> Iterator[Target]:
    short, long = (
        command(f"sim --N 200 --T {horizon} --out {{out}}") for horizon in ("1e6", "1e7")
    )
    yield Target("T = 1e7, every round recorded: time", long.seconds, "T = 1e6", short.seconds, 11)
    yield Target(
        "the same: peak memory", long.mebibytes, "T = 1e6", short.mebibytes, 1.15, unit="MiB"
    )


def sweeps() -> Iterator[Target]:
    line = "sweep --N 200 --T 1e7 --seeds 8 --out {out} --jobs "
    one, two = side_by_side(
        *(functools.partial(seconds_of, line + jobs) for jobs in "12"), repeats=1
    )
    yield Target("sweep of 8 runs at T = 1e7, `--jobs 2`", two, "`--jobs 1`", one, 1.7, True)


def logs() -> Iterator[Target]:
    """Timed inside the process, since start-up would flatter the ratio."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{rounds}.csv") for rounds in (5000, 50_000)]
        for path in paths:
            run = fs.simulate(T=int(path.stem), policy="random")
            y, z = reference.feedback(run.adjacency, *run.rounds[:2])
            index = pd.MultiIndex.from_product([range(len(y)), range(20)], names=["round", "arm"])
            pd.DataFrame({"z": np.where(z > 0, z, np.nan).ravel(), "y": y.ravel()}, index).to_csv(
                path
            )
        fits = (functools.partial(timed, functools.partial(fs.fit_log, path)) for path in paths)
        short, long = side_by_side(*fits, repeats=7)
    yield Target("`fit_log` on 1,000,000 rows", long, "100,000 rows", short, 11)
