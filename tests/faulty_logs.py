"""Logs of 100 weeks in five channels, each with one kind of fault."""

import numpy as np
import pandas as pd

import fastsemucb as fs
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
    "carry-over": ({}, None),
    "carry-over, with one lag": ({"lags": 1}, None),
    "diminishing returns": ({}, None),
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
    # Under diminishing returns, a play's mean lift over its mean z.
    factor = inputs.sum(axis=0) / z.sum(axis=0) if "diminishing" in kind else 1
    return pd.DataFrame(columns), effects.sum(axis=0) * (1.75 if "carry" in kind else factor)


#: What each kind adds in the rounds after a play, as a share of its z.
_LATE = {
    "effects last one round": [0.75],
    "effects last three rounds": [0.6, 0.4, 0.2],
    "effects halve each round": 0.5 ** np.arange(1, 30),
    "effects fade by a fifth each round": 0.2 * 0.8 ** np.arange(60),
    "effects return after four rounds": [0, 0, 0, 0.5],
    "one arm's effect lasts": [0.5, 0.25],
}
#: Logs that need a term which nobody names, and the arguments of `fit_log` for each.
UNNAMED = {kind: {} for kind in _LATE} | {
    "a control of store codes": {"controls": ["store"]},
    "an arm is closed two days in seven": {},
    "an arm is closed at random": {},
    "an arm is closed at random, and played all the same": {},
    "each arm is closed on a day of its own": {},
    "the plays decide whether there is a y": {},
    "busy weekends, with more plays of one arm": {},
    "a holiday column": {},
    "a revenue column": {},
    "a column of store codes": {},
    "holiday, store and revenue columns": {},
}


def unnamed_log(kind, seed, rounds=200, n=5):
    """A wide frame of one of those kinds, and the true influence."""
    rng, day = np.random.default_rng(seed), np.arange(rounds)[:, None] % 7
    graph = random_graph(rng, n, 0.4) * ("each arm" not in kind)
    effects, other = reference.total_effects(graph), {}
    chances, level = np.full((rounds, n), 0.4), np.full((rounds, 1), 20.0)
    if "holiday" in kind:
        other["holiday"] = holiday = 1 * (rng.random(rounds) < 0.15)
        chances[holiday > 0, 0], level[:, 0] = 0.9, level[:, 0] + holiday
    if "store" in kind:
        other["store"] = store = rng.integers(1, 5, rounds)
        chances[store == 2, 1], level[:, 0] = (
            0.9,
            level[:, 0] + np.array([0, 0, 1, -0.5, 0.3])[store],
        )
    closed = (day == np.arange(n)) if "each arm" in kind else (day > 4) & (np.arange(n) == seed % n)
    if "at random" in kind:
        closed = (rng.random((rounds, 1)) < 0.3) & (np.arange(n) == seed % n)
    closed &= "closed" in kind
    if "weekends" in kind:
        chances[day[:, 0] > 4, 0], level = 0.9, level + (day > 4)
    played = (rng.random((rounds, n)) < chances) & ~(closed & ("all the same" not in kind))
    z = played * rng.uniform(0.5, 3, (rounds, n))
    inputs = level + z + 0.25 * rng.standard_normal(z.shape)
    lasting = np.arange(n) == 0 if "one arm's" in kind else np.ones(n)
    for lag, share in enumerate(late := _LATE.get(kind, []), 1):
        inputs[lag:] += share * lasting * z[:-lag]
    # A closed arm takes nothing from its causes, and gives nothing to its effects.
    y = np.linalg.solve(np.eye(n) - graph * ~closed[..., None], (inputs * ~closed)[..., None])[
        ..., 0
    ]
    y[closed], truth = 0.0, effects.sum(axis=0) * (1 + sum(late) * lasting)
    if "revenue" in kind:
        other["revenue"] = 3 * y.sum(axis=1) + rng.standard_normal(rounds)
    columns = {f"z_{j}": np.where(played[:, j], z[:, j], np.nan) for j in range(n)}
    columns |= {f"y_{j}": y[:, j] for j in range(n)} | other
    if "whether" in kind:
        columns["y_orders"] = rng.normal(20, 1, rounds) * (rng.random(rounds) < 0.6 + 0.1 * z[:, 0])
        truth = np.append(truth + 2 * (np.arange(n) == 0), np.nan)
    return pd.DataFrame(columns), truth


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


def _log(y, z, played):
    return fs.Log(tuple(f"a{k}" for k in range(y.shape[1])), y, z, played)


def laplace_log(seed, rounds=300, n=5):
    """A clean log with errors of exponential tails. Like those below, it comes with its graph."""
    rng = np.random.default_rng(seed)
    effects = reference.total_effects(graph := random_graph(rng, n, 0.4))
    z = (played := rng.random((rounds, n)) < 0.4) * rng.uniform(0.5, 3, (rounds, n))
    return _log((z + rng.laplace(0, 0.2, z.shape)) @ effects.T, z, played), graph


def rare_arm_log(seed, weight=0.0, rounds=400, n=5):
    """The first arm is seldom played, in rounds of three times the noise. It may feed the last."""
    rng = np.random.default_rng(seed)
    z = (played := rng.random((rounds, n)) < [0.05, *[0.4] * (n - 1)]) * rng.uniform(
        0.2, 1, played.shape
    )
    y = z + 0.1 * rng.standard_normal(z.shape) * np.where(played[:, :1], 3, 1)
    y[:, -1] += weight * y[:, 0]
    return _log(y, z, played), weight * np.eye(n, k=1 - n)


def click_log(seed, rounds=500):
    """Rewards are rare clicks, and the first two arms' may bring one on the third."""
    rng, chances = np.random.default_rng(seed), np.array([0.5, 0.8])
    played = rng.random((rounds, 3)) < 0.5
    z = 1.0 * (played & (rng.random(played.shape) < 0.1))
    y = z.copy()
    y[:, 2] += (z[:, :2] * (rng.random((rounds, 2)) < chances)).sum(axis=1)
    return _log(y, z, played), np.outer([0, 0, 1], [*chances, 0])


def screen_log(seed, drugs=12, readouts=40):
    """Untreated rounds, each drug twice alone, and a few pairs. Effects saturate."""
    rng, eye = np.random.default_rng(seed), np.eye(drugs + readouts)
    pairs = [eye[rng.choice(drugs, 2, replace=False)].sum(axis=0) for _ in range(11)]
    z = np.vstack([0 * eye[:12], eye[:drugs], eye[:drugs], pairs])
    effects = rng.laplace(0, 1, eye.shape) * (rng.random(eye.shape) < 0.3)
    # Readouts are ratios to the untreated rounds, so those have no noise.
    noise = rng.laplace(0, 0.1, z.shape) * z.any(axis=1, keepdims=True)
    return _log(z + np.round(2 * np.tanh(z @ effects / 2) + noise, 2), z, z > 0), None


def typo_log(seed, place):
    """A strong season, and in this round one y that is off by 24 times an equation's noise."""
    log = fs.read_log(faulty_log("clean", seed)[0])
    log.y[:] += 15 * np.sin(np.arange(len(log.y)) / 8)[:, None]
    log.y[place, seed % len(log.arms)] += 6
    return log, random_graph(np.random.default_rng(seed), len(log.arms), 0.4)
