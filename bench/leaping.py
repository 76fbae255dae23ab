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
from measure import HERE, duration, process, show, side_by_side, table, verdict

#: None of these seeds served in choosing ε.
FIRST_SEED = 5000
_FLAT = {"graph": np.zeros((8, 8)), "s": 2}
WORLDS: dict[str, dict[str, Any]] = {
    "the paper's": {},
    "coins": {"rewards": "bernoulli"},
    "rare coins": {"rewards": "bernoulli", "means": np.linspace(1e-4, 1e-3, 8), "s": 2},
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
_FEW = ("the paper's", "three kinds of noise", "a three-way tie")
#: Each policy's worlds, T and number of seeds. Those with heavy tails of regret need more seeds.
CASES = {
    "sem-ucb": (WORLDS, 10**6, 16),
    "sem-ts": (WORLDS, 10**6, 16),
    "sem-bayes": (WORLDS, 300_000, 48),
    **dict.fromkeys(("regress-ts", "lin-ts"), (_FEW, 300_000, 48)),
    **dict.fromkeys(("known-graph", "cucb", "random"), (_FEW[:1], 10**6, 16)),
}


def ratio(ours: Floats, theirs: Floats, statistic: Any) -> tuple[float, float]:
    """Of a statistic over seeds, with its standard error from resampling them in pairs.

    Seeds are the last axis. With a row for each world, it is the geometric mean of their ratios.
    """

    def pooled(seeds: Any) -> Any:
        each = statistic(ours[..., seeds], axis=-1) / statistic(theirs[..., seeds], axis=-1)
        return np.exp(np.log(each).mean())

    count = ours.shape[-1]
    picks = np.random.default_rng(0).integers(count, size=(2000, count))
    return pooled(slice(None)), float(np.std([pooled(seeds) for seeds in picks]))


def _typical(values: Floats, axis: int) -> Any:
    return np.exp(np.log(values + 1e-20).mean(axis=axis))


def _cell(value: float, error: float) -> str:
    return "" if np.isnan(value) else f"{value:.3f} ± {error:.3f}"


def _results(policy: str, world: str, horizon: int, seeds: int) -> Floats:
    """Regret and graph error, by leapt and stepped, by seed. Each seed is another instance."""
    options = {"T": horizon, "seed": FIRST_SEED, **WORLDS[world]}
    tables = [fs.compare([policy], seeds, leap=x, **options).table for x in (True, False)]
    found = np.array([[x[k].to_numpy(float) for x in tables] for k in ("regret", "graph_mse")])
    value, error = ratio(*found[0], np.mean)
    slack = max(0.03 if policy in THOMPSON else 0.01, 2.5 * error)
    what = f"{policy}, {world}, T = {horizon}: leapt over stepped regret"
    verdict(what, value, 1 - slack, 1 + slack)
    return found


def laws() -> None:
    warnings.simplefilter("ignore")
    found = {
        policy: {world: _results(policy, world, horizon, seeds) for world in worlds}
        for policy, (worlds, horizon, seeds) in CASES.items()
    }
    main = [policy for policy, worlds in found.items() if len(worlds) == len(WORLDS)]
    by_world = {world: [found[policy][world] for policy in main] for world in WORLDS}
    by_world["the paper's, T = 1e7"] = [_results(x, "the paper's", 10**7, 8) for x in main]
    rows = [(k, *(_cell(*ratio(*x[0], np.mean)) for x in row)) for k, row in by_world.items()]
    show("agreement", table(("world", *(f"`{x}`" for x in main)), rows))
    rows = []
    for policy, worlds in found.items():
        regrets, errors = np.stack(list(worlds.values()), axis=2)
        ratios = [
            *(ratio(*regrets, x) for x in (np.mean, _typical, np.std)),
            ratio(*errors, _typical),
        ]
        rows.append((f"`{policy}`", *(_cell(*x) for x in ratios)))
    header = ("policy", "mean regret", "typical regret", "spread", "typical graph error")
    show("pooled", table(header, rows))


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
    show("times", table(header, rows))


def figure() -> None:
    """The README's, by its command."""
    horizons = ",".join(f"1e{k}" for k in range(4, 13))
    policies = "sem-ucb,sem-kl-ucb,sem-bayes"
    line = f"sweep --N 200 --T {horizons} --policy {policies} --seeds 8 --leap --out"
    with tempfile.TemporaryDirectory() as folder:
        seconds = process("-m", "fastsemucb_cli", *line.split(), folder).seconds
        shutil.copy(Path(folder, "regret_vs_T.png"), HERE.parent / "docs" / "horizons.png")
    verdict("seconds for the README's sweep", seconds, most=90)
