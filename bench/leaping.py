"""Leaping against stepping: the law of the results, and the time."""

import functools
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import fastsemucb as fs
from commands import seconds_of
from fastsemucb_kernels.runtime.arrays import Floats
from measure import HERE, duration, process, publish, side_by_side, table, verdict

PAGE = "leaping.md"
#: None of these seeds served in choosing ε.
FIRST_SEED = 1000
_FLAT = {"graph": np.zeros((8, 8)), "s": 2}
WORLDS: dict[str, dict[str, Any]] = {
    "the paper's": {},
    "coins": {"rewards": "bernoulli"},
    "three kinds of noise": {"noise": 0.1, "shared_noise": 0.1, "measurement_noise": 0.05},
    "a baseline": {"baseline": 1},
    "cycles and noise": {"cycles": True, "density": 0.1, "noise": 0.05},
    "unknown order": {"shuffle": True, "structure": "dag"},
    "negative weights": {"min_weight": -0.5},
    "two changes": {"changes": 2},
    "a two-way tie": {**_FLAT, "means": [0.8, 0.6, 0.6, 0.58, 0.5, 0.4, 0.3, 0.2]},
    "a three-way tie": {**_FLAT, "means": [0.8, 0.6, 0.6, 0.6, 0.58, 0.4, 0.3, 0.2]},
}
THOMPSON = ("sem-ts", "sem-bayes", "regress-ts", "lin-ts")
#: Each policy, its world, T and the number of seeds.
CASES = [
    *(
        (policy, world, 10**6, 16)
        for policy in ("sem-ucb", "sem-ts", "sem-bayes")
        for world in WORLDS
    ),
    *(
        (policy, world, 10**6, 16)
        for policy in THOMPSON[2:]
        for world in ("the paper's", "three kinds of noise", "a three-way tie")
    ),
    *((policy, "the paper's", 10**6, 16) for policy in ("known-graph", "cucb", "random")),
    *((policy, "the paper's", 10**7, 8) for policy in ("sem-ucb", "sem-ts", "sem-bayes")),
]


def ratio(ours: Floats, theirs: Floats, statistic: Any) -> tuple[float, float]:
    """Of a statistic over seeds, with its standard error from resampling them in pairs."""
    picks = np.random.default_rng(0).integers(ours.size, size=(2000, ours.size))
    with np.errstate(all="ignore"):
        resampled = statistic(ours[picks], axis=1) / statistic(theirs[picks], axis=1)
        return statistic(ours) / statistic(theirs), float(resampled.std())


def _typical(errors: Floats, axis: int | None = None) -> Any:
    return np.exp(np.log(errors + 1e-20).mean(axis=axis))


def agreement(policy: str, world: str, horizon: int, seeds: int) -> list[str]:
    """One instance for each seed. Ties are the same instance with other rewards."""
    options = {"T": horizon, "seed": FIRST_SEED, **WORLDS[world]}
    leapt, stepped = (fs.compare([policy], seeds, leap=x, **options).table for x in (True, False))
    regrets, errors = (
        [x[k].to_numpy(float) for x in (leapt, stepped)] for k in ("regret", "graph_mse")
    )
    found = [ratio(*regrets, np.mean), ratio(*regrets, np.std), ratio(*errors, _typical)]
    slack = max(0.03 if policy in THOMPSON else 0.01, 2.5 * found[0][1])
    verdict(f"{policy}, {world}: leapt over stepped regret", found[0][0], 1 - slack, 1 + slack)
    cells = ("" if np.isnan(x) else f"{x:.3f} ± {error:.3f}" for x, error in found)
    return [f"`{policy}`", world, f"{horizon:.0e}".replace("+0", ""), *cells]


def laws() -> None:
    warnings.simplefilter("ignore")
    header = ("policy", "world", "T", "mean regret", "its spread", "graph error")
    publish(PAGE, "agreement", table(header, [agreement(*case) for case in CASES]))


#: Flags, and the most times the headline that they may take at N = 200.
SPEEDS = {
    "": 3,
    "--noise 0.1": 6,
    "--policy sem-ts": 10,
    "--policy sem-bayes --baseline 2 --noise 0.1": 20,
}


def times() -> None:
    headline, rows = functools.partial(seconds_of, "sim --N 200 --T 100000 --out {out}"), []
    for flags, limit in SPEEDS.items():
        line = f"sim --T 1e12 --leap {flags} --out {{out}}"
        sides = (headline, functools.partial(seconds_of, f"{line} --N 200"))
        side_by_side(*sides, repeats=1)
        base, ours = side_by_side(*sides, repeats=3)
        verdict(f"T = 1e12 {flags} over the headline", ours / base, most=limit)
        large = duration(seconds_of(f"{line} --N 1000 --degree 3"))
        rows.append(
            (f"`{flags}`" if flags else "none", duration(ours), f"{ours / base:.1f}×", large)
        )
    header = ("further flags", "`--N 200`", "over the headline", "`--N 1000 --degree 3`")
    publish(PAGE, "times", table(header, rows))


def figure() -> None:
    """The README's, by its command."""
    horizons = ",".join(f"1e{k}" for k in range(4, 13))
    line = f"sweep --N 200 --T {horizons} --policy sem-ucb,sem-ts --seeds 12 --leap --out"
    with tempfile.TemporaryDirectory() as folder:
        seconds = process("-m", "fastsemucb_cli", *line.split(), folder).seconds
        shutil.copy(Path(folder, "regret_vs_T.png"), HERE.parent / "docs" / "horizons.png")
    verdict("seconds for the README's sweep", seconds, most=90)
