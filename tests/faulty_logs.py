"""Logs of 100 weeks in five channels, each with one kind of fault."""

import numpy as np
import pandas as pd

import reference
from worlds import random_graph

#: Each kind, the arguments of `fit_log` for it, and the words of the warning that names it.
KINDS = {
    "clean": ({}, None),
    "a trend": ({}, None),
    "a step": ({}, None),
    "a season": ({}, None),
    "a random walk": ({}, None),
    "correlated rounds": ({}, None),
    "three times the noise in one arm's rounds": ({}, None),
    "two outliers": ({}, "fit badly"),
    "a holiday": ({}, "--control holiday"),
    "a holiday, with its control": ({"controls": ["holiday"]}, None),
    "carry-over": ({}, "--lags 1"),
    "carry-over, with one lag": ({"lags": 1}, None),
    "diminishing returns": ({}, "diminishing returns"),
    "two arms never played": ({}, "cannot identify"),
}


def faulty_log(kind, seed, rounds=100, n=5):
    """A wide frame, and the true influence. Later rounds play the first arm more."""
    rng, t = np.random.default_rng(seed), np.arange(rounds)
    effects = reference.total_effects(random_graph(rng, n, 0.4))
    chances = np.full((rounds, n), 0.4)
    chances[:, 0], holiday = np.linspace(0.15, 0.6, rounds), rng.random(rounds) < 0.15
    chances[holiday, 0] = 0.9
    played = rng.random((rounds, n)) < chances
    played[:, -2:] &= "never" not in kind
    z, noise = played * rng.uniform(0.5, 3, (rounds, n)), 0.25 * rng.standard_normal((rounds, n))
    for k in t[1:] if kind == "correlated rounds" else ():
        noise[k] = 0.8 * noise[k - 1] + 0.6 * noise[k]
    noise[played[:, 0]] *= 3 if "three times" in kind else 1
    level = {
        "a trend": 3 * t / rounds,
        "a step": 2.0 * (t > rng.uniform(0.2, 0.8) * rounds),
        "a season": np.sin(2 * np.pi * (t / 52 + rng.random())),
        "a random walk": 0.15 * rng.standard_normal(rounds).cumsum(),
    }.get(kind, 1.0 * holiday * ("holiday" in kind))
    inputs = 2 * np.sqrt(z) - 0.25 * z if "diminishing" in kind else z.copy()
    inputs[1:] += 0.75 * z[:-1] * ("carry" in kind)
    y = (20 + level[:, None] + inputs + noise) @ effects.T
    if kind == "two outliers":
        y[rng.choice(rounds, 2, replace=False), rng.integers(n)] *= 10
    columns = {f"z_{j}": np.where(played[:, j], z[:, j], np.nan) for j in range(n)}
    columns |= {f"y_{j}": y[:, j] for j in range(n)} | {"holiday": holiday.astype(int)}
    return pd.DataFrame(columns), effects.sum(axis=0) * (1.75 if "carry" in kind else 1)


def judge(kind, seeds, fit_log):
    """Coverage of all arms and of the first, the intervals' median width, and warnings."""
    (options, words), covered, widths, warned = KINDS[kind], [], [], []
    for seed in seeds:
        frame, truth = faulty_log(kind, seed)
        fit = fit_log(frame, **options)
        covered.append((fit.influence_low <= truth) & (truth <= fit.influence_high))
        widths.append(np.median(fit.influence_high - fit.influence_low))
        warned.append(any((words or "") in problem for problem in fit.problems))
    return np.mean(covered), np.mean(covered, axis=0)[0], np.median(widths), np.mean(warned)
