"""The paper's real-data procedure, for any table of counts."""

import itertools
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastsemucb_kernels.runtime.arrays import Flags, Floats, Ints

from .. import _checks
from .._model.edges import Edges
from .._model.graphs import best_set
from .._model.penalties import GRID, check_grid
from .._names import PREDICTIONS, SCALES
from .._progress import progress_bar
from .._tables.writing import edge_table
from ..errors import ModelWarning, StabilityWarning
from ..policies.base import Seed
from ..policies.players import KernelPlayer
from ..policies.sem_ucb import SemUCB
from .windows import Window, cut_windows

#: One day is held out of each block of this many.
BLOCK_DAYS = 11


@dataclass(frozen=True, eq=False)
class Replay:
    """The outcome of `replay`. All but `frequency` is for the first seed.

    Attributes:
        selected: The s units most played after initialization, the most played first.
        lam: The λ that was given, or that cross-validation chose.
        negatives: How many negative counts were set to 0.
        unstable_days: Days on which the learned graph had spectral radius 1 or more.
        seeds: The number of seeds behind `frequency`.
        tables: Frames by name. "cases" has the smoothed cases and the drawn reward by date and
            unit, "selections" whether each was selected, and "predictions" the recorded and the
            predicted on held-out days. "error" has each day's error on the days held out so far,
            and "contribution" the shares of sem_ucb and naive, with the model's and the recorded
            total. "validation" has the error at each λ, "edges" the final graph, and "frequency"
            each unit's share of the seeds.
        step: What a round is, such as "day" or "week".
        notes: What was assumed, or looks wrong, in the table or the fit.
    """

    selected: tuple[str, ...]
    lam: float
    negatives: int
    unstable_days: int
    seeds: int
    tables: dict[str, pd.DataFrame]
    step: str = "day"
    notes: tuple[str, ...] = ()


class _Study(NamedTuple):
    """One seed's draws, and the settings that all its passes share."""

    y: Floats
    rewards: Floats
    held_out: Ints
    s: int
    seed: int
    radius_scale: float
    predict: str

    def policy(self, lam: float) -> SemUCB:
        return SemUCB(
            self.y.shape[1],
            self.s,
            lam,
            "every",
            self.seed,
            penalty="dtv",
            structure="cyclic",
            reward_range=(0.0, math.inf),
            radius_scale=self.radius_scale,
            # The study is the paper's, whatever the counts would make of its model.
            baseline=False,
            gains=False,
            signed=False,
            projected=False,
            keep_outliers=True,
        )


def sample_density(calibration: Floats, days: int, rng: np.random.Generator) -> Floats:
    """Draws from each column's Gaussian kernel density, with Scott's bandwidth, floored at 0."""
    count, n = calibration.shape
    centres = calibration[rng.integers(count, size=(days, n)), np.arange(n)]
    bandwidth = calibration.std(axis=0, ddof=1) * count**-0.2
    draws: Floats = centres + bandwidth * rng.standard_normal((days, n))
    return np.maximum(draws, 0.0)


def _draw(calibration: Floats, y: Floats, s: int, seed: int, scale: str, predict: str) -> _Study:
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))
    rewards = sample_density(calibration, len(y), rng)
    block = min(BLOCK_DAYS, len(y))
    held_out = np.arange(len(y) // block) * block + rng.integers(block, size=len(y) // block)
    # Dividing rewards by their largest value ranks arms as multiplying the radius by it does.
    radius_scale = float(rewards.max()) if scale == "unit" else 1.0
    return _Study(y, rewards, held_out, s, seed, radius_scale, predict)


def _validate(study: _Study, lam: float, daily: bool = False) -> tuple[Floats, Floats]:
    """Play without the held-out days. Returns the error by day, and their last predictions."""
    policy, (days, n) = study.policy(lam), study.y.shape
    z, errors = np.zeros((study.held_out.size, n)), np.full(days, np.nan)
    seen, predicted = 0, z
    for t in range(days):
        arms = policy.select()
        if t in study.held_out:
            z[seen, arms] = study.rewards[t, arms]
            seen += 1
        else:
            policy.update(arms, study.rewards[t, arms], study.y[t])
        if seen and (daily or t == days - 1):
            recorded = study.y[study.held_out[:seen]]
            if study.predict == "model":
                predicted = z[:seen] @ policy.total_effects.T
            else:
                predicted = recorded @ policy.adjacency.T + z[:seen]
            errors[t] = np.abs(recorded - predicted).mean()
    return errors, predicted


def _play(study: _Study, lam: float) -> tuple[Flags, SemUCB]:
    policy, played = study.policy(lam), np.zeros(study.y.shape, bool)
    for t, y in enumerate(study.y):
        arms = policy.select()
        played[t, arms] = True
        policy.update(arms, study.rewards[t, arms], y)
    return played, policy


def _most_played(played: Flags, s: int) -> Ints:
    return np.argsort(-played[played.shape[1] :].sum(axis=0), kind="stable")[:s]


def _contribution(study: _Study, played: Flags, influence: Floats) -> dict[str, Floats]:
    """The share of the model's total that each choice accounts for, by the final graph."""
    parts, naive = study.rewards * influence, np.zeros_like(played)
    for t, y in enumerate(study.y):
        naive[t, best_set(y, study.s)] = True
    total = np.where(parts.any(axis=1), parts.sum(axis=1), np.nan)
    return {
        "sem_ucb": (parts * played).sum(axis=1) / total,
        "naive": (parts * naive).sum(axis=1) / total,
        "model_total": parts.sum(axis=1),
        "recorded_total": study.y.sum(axis=1),
    }


def _describe(
    study: _Study, lam: float, cases: pd.DataFrame
) -> tuple[dict[str, pd.DataFrame], int]:
    dates, units = cases.index, cases.columns
    (played, policy), (errors, predicted) = _play(study, lam), _validate(study, lam, daily=True)

    def long(days: pd.Index, **values: Floats | Flags) -> pd.DataFrame:
        index = pd.MultiIndex.from_product([days, units], names=["date", "unit"])
        return pd.DataFrame({name: x.ravel() for name, x in values.items()}, index).reset_index()

    tables = {
        "cases": long(dates, cases=study.y, reward=study.rewards),
        "selections": long(dates, selected=played),
        "predictions": long(
            dates[study.held_out], recorded=study.y[study.held_out], predicted=predicted
        ),
        "error": pd.DataFrame({"date": dates, "error": errors}),
        "contribution": pd.DataFrame(
            {"date": dates, **_contribution(study, played, policy.influence)}
        ),
        "edges": edge_table(Edges.of_matrix(policy.adjacency), list(units)),
    }
    return tables, KernelPlayer(policy).counters(False)["unstable"]


def _diagnose(study: _Study, error: float, unstable: int) -> list[str]:
    recorded, found = study.y[study.held_out], []
    guesses = {"0": 0.0, "each unit's mean": np.delete(study.y, study.held_out, 0).mean(axis=0)}
    errors = [(name, np.abs(recorded - guess).mean()) for name, guess in guesses.items()]
    if beaten := [f"{name} gives {naive:.3g}" for name, naive in errors if not error < naive]:
        found.append(
            f"The graph predicts no better than a naive guess: its held-out error is {error:.3g}, "
            f"where predicting {' and '.join(beaten)}. Do not rely on its edges or its selection."
        )
    if 2 * unstable > (solved := len(study.y) - study.y.shape[1]):
        found.append(
            f"The learned graph was unstable in {min(unstable, solved)} of {solved} rounds, so its "
            "influence is mostly an artefact of scaling it down. A larger --lam may help."
        )
    return found


def replay(
    counts: pd.DataFrame,
    calibration: Window | None = None,
    study: Window | None = None,
    *,
    smooth: int | None = None,
    missing: str = "refuse",
    s: int | None = None,
    lam: float | None = None,
    grid: Sequence[float] = GRID,
    predict: str = "model",
    scale: str = "raw",
    seed: Seed = 0,
    seeds: int = 1,
    progress: bool = False,
) -> Replay:
    """Play SEM-UCB, with the dtv penalty on a cyclic graph, through recorded counts.

    A day's y is its smoothed counts, whatever is played. A unit's instantaneous reward is drawn
    from a kernel density of its y in the calibration window. In a weekly or monthly table, a
    week or a month takes the place of a day.

    Args:
        counts: Dates by units, as from `read_counts`. What looks like running totals, or like no
            unit, is refused unless that function was told `cumulative` or `only`.
        calibration: First and last day. The default is all before the study, or the first third.
        study: First and last day. The default is all after the calibration.
        smooth: Rounds in the trailing mean. The default is 7 days, or 1 of any longer step.
        missing: For a gap that a window needs: "refuse", take it as "zero", or "drop" the unit.
        s: Units to select. The default is 6, or half of them if that is fewer.
        lam: λ. By default, blocked cross-validation picks it from `grid`.
        predict: Predict held-out days by (I − Â)⁻¹z ("model") or by Â y + z ("one-step").
        scale: Leave rewards in the table's units ("raw"), or scale them to [0, 1] ("unit").
        seed: The first seed.
        seeds: How many seeds to count selections over.
        progress: Show a progress bar, if standard error is a terminal.
    """
    _checks.switches(progress=progress)
    windows = cut_windows(counts, calibration, study, smooth, missing)
    n, units = windows.study.shape[1], windows.study.columns
    s = _checks.set_size(max(1, min(6, n // 2)) if s is None else s, n)
    values = check_grid(grid if lam is None else [lam])
    _checks.one_of("predict", predict, PREDICTIONS)
    _checks.one_of("scale", scale, SCALES)
    seed, seeds = _checks.seed(seed), _checks.whole("seeds", seeds, 1, 10**6)
    arrays = [np.ascontiguousarray(frame, np.float64) for frame in windows[:2]]
    times, trials, passes, done = np.zeros(n), [], seeds * (values.size + 1) + 1, itertools.count(1)
    with warnings.catch_warnings(), progress_bar(progress, passes, "pass") as report:
        # The result counts the unstable days instead.
        warnings.simplefilter("ignore", StabilityWarning)
        # Drawn rewards did not cause the recorded y, so no model fits. The docs say so.
        warnings.simplefilter("ignore", ModelWarning)
        for k in range(seeds):
            draws = _draw(arrays[0], arrays[1], s, seed + k, scale, predict)
            errors = np.empty(values.size)
            for place, value in enumerate(values.tolist()):
                errors[place] = _validate(draws, value)[0][-1]
                report(next(done))
            best = float(values[errors.argmin()])
            chosen = _most_played(_play(draws, best)[0], s)
            times[chosen] += 1
            trials += [(draws, errors, best, chosen)] * (k == 0)
            report(next(done))
        draws, errors, best, chosen = trials[0]
        tables, unstable = _describe(draws, best, windows.study)
    problems = _diagnose(draws, float(errors.min()), unstable)
    for problem in problems:
        warnings.warn(problem, ModelWarning, stacklevel=2)
    tables["validation"] = pd.DataFrame({"lam": values, "error": errors})
    frequency = pd.DataFrame({"unit": units, "share": times / seeds})
    tables["frequency"] = frequency.sort_values(
        "share", ascending=False, kind="stable", ignore_index=True
    )
    return Replay(
        tuple(units[chosen]),
        best,
        windows.negatives,
        unstable,
        seeds,
        tables,
        windows.step,
        (*windows.notes, *problems),
    )
