"""`fit_log` on logs with odd errors or with terms that nobody names, and policies' warnings."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

import fastsemucb as fs
import reference
from faulty_logs import (
    UNNAMED,
    click_log,
    laplace_log,
    rare_arm_log,
    screen_log,
    typo_log,
    unnamed_log,
)
from measure import show, table, verdict

#: The rules were tried on seeds below 2000.
SEEDS = range(7000, 7200)
#: Each kind's maker, and the round of its typo.
KINDS: dict[str, tuple[Callable[[int], Any], int | None]] = {
    "Laplace noise, 300 rounds": (laplace_log, None),
    "rare clicks, 500 rounds": (click_log, None),
    "a drug screen, 47 rounds of 12 drugs": (screen_log, None),
    "no edge, and three times the noise in one arm's 20 rounds of 400": (rare_arm_log, None),
    "the same, with an edge of 0.7 from that arm": (
        functools.partial(rare_arm_log, weight=0.7),
        None,
    ),
    "a strong season, and a typo in the first round": (functools.partial(typo_log, place=0), 1),
    "the same, in the last round": (functools.partial(typo_log, place=99), 100),
}


def _judge(make: Callable[[int], Any], typo: int | None, seed: int) -> list[float]:
    """Whether a sound round is named, the typo is, and an edge is false; edges found; coverage."""
    log, graph = make(seed)
    fit, typos = fs.fit_log(log), {str(typo)}
    figures = [bool(set(fit.outliers) - typos), typos <= set(fit.outliers) if typo else np.nan]
    if graph is None:
        return [*figures, np.nan, np.nan, np.nan]
    true = (
        graph[tuple(fit.supported_edges[["effect", "cause"]].map(fit.arms.index).to_numpy(int).T)]
        != 0
    )
    influence = reference.influence(graph)
    covered = (fit.influence_low <= influence) & (influence <= fit.influence_high)
    found = true.sum() / np.count_nonzero(graph) if graph.any() else np.nan
    return [*figures, not true.all(), found, covered.mean()]


def _of_unnamed_terms() -> None:
    rows = []
    for kind, options in UNNAMED.items():
        covered, widths = [], []
        for seed in SEEDS[:100]:
            frame, truth = unnamed_log(kind, seed)
            fit, known = fs.fit_log(frame, **options), ~np.isnan(truth)
            covered.append(((fit.influence_low <= truth) & (truth <= fit.influence_high))[known])
            widths.append((fit.influence_high - fit.influence_low)[known])
        verdict(f"coverage, {kind}", np.mean(covered), 0.9)
        shares = np.mean(covered), np.mean(covered, axis=0).min()
        rows.append((kind, *(f"{x:.0%}" for x in shares), f"{np.median(widths):.2f}"))
    header = ("the log", "coverage", "of the worst arm", "median width")
    show("unnamed", table(header, rows))


def main() -> None:
    _of_unnamed_terms()
    rows = []
    for kind, (make, typo) in KINDS.items():
        figures = np.ma.masked_invalid([_judge(make, typo, seed) for seed in SEEDS]).mean(axis=0)
        lost, named, false, _, covered = figures = figures.filled(np.nan)
        verdict(f"logs that lose a sound round, {kind}", lost, most=0.05)
        if typo:
            verdict(f"typos named, {kind}", named, 0.9)
        if not np.isnan(false):
            verdict(f"logs with a false edge, {kind}", false, most=0.05)
            verdict(f"coverage, {kind}", covered, 0.9)
        rows.append((kind, *("" if np.isnan(x) else f"{x:.1%}" for x in figures)))
    header = (
        "the log",
        "a sound round called an outlier",
        "typo named",
        "any false edge",
        "edges found",
        "coverage",
    )
    show("tails", table(header, rows))
