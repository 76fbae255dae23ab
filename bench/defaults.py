"""What a policy and `fit_graph` make of feedback when their options are left unset."""

import itertools
import warnings
from typing import Any

import numpy as np

import fastsemucb as fs
import reference
from departures import PAPERS, RIGHT, Departure
from measure import show, table, verdict
from regret import shown
from worlds import random_graph, random_plays

#: Rules were tried out on seeds from 1000 to 1999.
SEEDS = range(5000, 5020)
TYPOS = {
    "a y of 10⁹ times its size, in round 1": {"typo": 1},
    "the same in round 500": {"typo": 500},
    "a y of 10 times its size, in round 500": {"typo": 500, "size": 10},
}


def _losses(kind: str, noise: float, options: dict[str, Any], **world: Any) -> Any:
    """For each seed: the share of the late payoff that is lost, and the number of warnings."""
    plays = (
        Departure(kind, seed, noise, **world).play(fs.SemUCB(12, 4, seed=seed, **options), 2000)
        for seed in SEEDS
    )
    return np.array([(loss, len(said)) for loss, said in plays]).T


def models() -> None:
    rows, cases = [], [(x, x, {}) for x in RIGHT] + [(x, "the paper's", TYPOS[x]) for x in TYPOS]
    fixed = PAPERS | {"keep_outliers": True, "reward_range": (0, 1)}
    for name, kind, typo in cases:
        row = [name]
        for noise in (0.0, 0.1):
            # Noise in a cycle needs the projection.
            right = fixed | RIGHT[kind] | {"projected": kind == "cycles" and noise > 0}
            (ours, said), (told, _) = _losses(kind, noise, {}, **typo), _losses(kind, noise, right)
            ratio, case = ours.mean() / told.mean(), f"{name}, noise {noise}"
            verdict(f"late loss over that with the right options, {case}", ratio, most=1.5)
            if not (RIGHT[kind] or typo):
                verdict(f"sound runs that warn, {case}", np.count_nonzero(said), most=1)
            row += [f"{ratio:.2f}", f"{(ours / told).max():.2f}"]
        rows.append(row)
    header = ("the world", "without noise", "worst seed", "with noise of 0.1", "worst seed")
    show("unset", table(header, rows))


def launches() -> None:
    """Zeros before a launch are neither a wrong model nor a yardstick for typos."""
    warned = 0
    for seed, noise in itertools.product(SEEDS, (0.0, 0.1)):
        policy = fs.SemUCB(12, 4, seed=seed)
        for _ in range(60):
            policy.update(arms := policy.select(), np.zeros(arms.size), np.zeros(12))
        warned += bool(Departure("the paper's", seed, noise).play(policy, 1000)[1])
    verdict("runs of 40 that warn after 60 rounds of zeros", warned, most=2)


def coins() -> None:
    options = {"N": 60, "T": 10**8, "rewards": "bernoulli", "leap": True}
    ours, told = (
        np.array([fs.simulate(policy=x, seed=seed, **options).regret for seed in SEEDS])
        for x in ("sem-ucb", "known-graph")
    )
    what = f"regret with coins over known-graph's (worst seed {(ours / told).max():.2f})"
    verdict(what, ours.mean() / told.mean(), most=1.5)


def _fit_figures(weights: tuple[float, float], lam: float | None) -> tuple[float, ...]:
    """The shares of true edges found and of found edges that are false, and two errors."""
    figures = []
    for seed in SEEDS[:5]:
        rng = np.random.default_rng(seed)
        graph = (random_graph(rng, 400, 6 / 399) > 0) * rng.uniform(*weights, (400, 400))
        fit = fs.fit_graph(*random_plays(rng, graph, 4000, 6, 0.1), lam)
        found, true, influence = fit.adjacency > 0, graph > 0, reference.influence(graph)
        errors = (fit.influence / influence - 1)[np.argsort(-influence)[:20]]
        figures.append((found[true].mean(), 1 - true[found].mean(), np.sqrt(np.mean(errors**2))))
    return *np.mean(figures, axis=0), np.max(figures, axis=0)[-1]


def noisy_edges() -> None:
    rows, world = [], {"N": 400, "degree": 3, "noise": 0.1, "record": "curve"}
    for low, high in ((0.4, 0.7), (0.01, 0.15)):
        weights = world | {"min_weight": low, "max_weight": high}

        def regret(options: dict[str, Any] = weights, **more: Any) -> float:
            return np.mean([fs.simulate(seed=x, **options | more).regret for x in SEEDS[:5]])

        for lam in (None, 1e-4):
            *figures, worst = _fit_figures((low, high), lam)
            cells = (*(f"{x:.1%}" for x in figures), shown(ours := regret(lam=lam)))
            rows.append((f"{low} to {high}", "unset" if lam is None else "1e-4", *cells))
            if lam is None and low == 0.4:
                verdict("worst error in the 20 largest influences", worst, most=0.05)
                verdict("regret over known-graph's", ours / regret(policy="known-graph"), most=1.25)
                verdict("regret over its own without noise", ours / regret(noise=0), most=1.05)
    header = ("weights", "λ", "edges found", "false edges", "error", "regret of `sem-ucb`")
    show("edges", table(header, rows))


def main() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fs.ModelWarning)
        models()
        launches()
        coins()
        noisy_edges()
