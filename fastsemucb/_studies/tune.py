"""The grid search for λ."""

import functools
import inspect
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastsemucb_kernels.runtime.arrays import Floats, Ints

from .. import _checks, _memory
from .._model.fit import check_feedback, fit_graph, predict
from .._model.misfit import SwampedWarning
from .._model.penalties import GRID, check_grid
from .._names import CRITERIA
from .._settings.config import Config, configure
from .._settings.options import ModelOptions
from .._settings.specs import parse
from .._simulation import briefing
from .._simulation.compiling import warm_cache
from .._simulation.simulate import run_in_memory
from .._worlds.instance import draw_instance
from .._worlds.room import run_bytes
from ..errors import InputError, ModelWarning, StabilityWarning
from . import study, workers

FOLDS = 5


@dataclass(frozen=True, eq=False)
class Tuning:
    """The outcome of `tune`.

    Attributes:
        by: The criterion, "mse" or "holdout".
        grid: The values of λ, ascending.
        scores: The criterion by repeat (a seed, or a fold of your own data) and λ.
    """

    by: str
    grid: Floats
    scores: Floats

    @property
    def lam(self) -> float:
        """The λ of least mean score."""
        return float(self.grid[self.scores.mean(axis=0).argmin()])

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame({"lam": self.grid, "score": self.scores.mean(axis=0)})


def _holdout(y: Floats, z: Floats, grid: Floats, seed: int, **model: Any) -> Floats:
    """Mean |y − (I − Â)⁻¹z| on each fold's rounds, with Â from the other rounds."""
    if len(y) < FOLDS:
        raise InputError(f"Holding rounds out needs at least {FOLDS} of them, not {len(y)}.")
    folds = np.random.default_rng(seed).permutation(len(y)) % FOLDS
    scores, said = np.empty((FOLDS, grid.size)), False
    for fold in range(FOLDS):
        held = folds == fold
        training = y[~held], z[~held]
        for k, lam in enumerate(grid):
            with warnings.catch_warnings():
                # An unstable or swamped candidate predicts badly, which is all that matters here.
                warnings.simplefilter("ignore", StabilityWarning)
                warnings.simplefilter("ignore", ModelWarning if said else SwampedWarning)
                fit, said = fit_graph(*training, lam, **model), True
            scores[fold, k] = np.abs(y[held] - predict(fit, z[held])).mean()
    return scores


def _simulated_holdout(config: Config, grid: Floats) -> Floats:
    instance, y, z = draw_instance(config), [], []
    policy = briefing.build(config, instance)

    class Recorder:
        select, defer = policy.select, policy.defer

        def update(self, arms: Ints, rewards: Floats, overall: Floats) -> None:
            policy.update(arms, rewards, overall)
            y.append(overall)
            z.append(np.bincount(arms, rewards, config.N))

    run_in_memory(config.replace(spec=parse(lambda *_, **__: Recorder())))
    taken = briefing.arguments(config, instance)
    model = {
        x: taken[x] for x in inspect.signature(fit_graph).parameters if x in taken and x != "lam"
    }
    scores: Floats = _holdout(np.array(y), np.array(z), grid, config.seed, **model).mean(axis=0)
    return scores


def tune(
    y: ArrayLike | None = None,
    z: ArrayLike | None = None,
    *,
    by: str | None = None,
    grid: Sequence[float] | Floats = GRID,
    seeds: int | None = None,
    jobs: int | None = None,
    progress: bool = False,
    **options: Unpack[ModelOptions],
) -> Tuning:
    """Search a grid for λ, on simulated runs or on your own feedback y and z.

    Args:
        y, z: Your feedback, as for `fit_graph`. It goes with penalty, structure and seed only.
        by: "mse" scores the final graph error of a SEM-UCB run, and is the default without data.
            "holdout" scores the five-fold error in predicting y, and needs no true graph.
        grid: The values of λ.
        seeds: The number of simulated instances. The default is 5.
        jobs: Worker processes. The default is one for each core.
        progress: Show a progress bar, if standard error is a terminal.
        options: As for `simulate`.
    """
    _checks.switches(progress=progress)
    values, simulated = check_grid(grid), y is None and z is None
    by = _checks.one_of("by", by or ("mse" if simulated else "holdout"), CRITERIA)
    if not simulated:
        if by == "mse":
            raise InputError("Graph error needs the true graph. Tune on data with --by holdout.")
        if extra := set(options) - {"penalty", "structure", "seed"}:
            raise InputError(f"{min(extra)} sets up a simulation, and data was given. Drop it.")
        if seeds is not None or jobs is not None:
            warnings.warn(
                "Tuning on your own data ignores --seeds and --jobs: it makes five folds, here.",
                stacklevel=2,
            )
        model: dict[str, Any] = dict(options)
        seed = _checks.seed(model.pop("seed", 0))
        return Tuning(by, values, _holdout(*check_feedback(y, z), values, seed, **model))
    base = configure(**options).replace(record="curve")
    if by == "mse" and draw_instance(base).segments[0].edges is None:
        raise InputError("Graph error needs the world's adjacency. Give it, or use --by holdout.")
    if by == "holdout" and base.leap:
        raise InputError("--by holdout needs each round's y, so it cannot --leap. Use --by mse.")
    if by == "holdout":
        _memory.require(64 * base.N * base.T, "Keeping every round's y", "Lower --T.")
    count = _checks.whole("seeds", 5 if seeds is None else seeds, 1, 10**6)
    listed = range(base.seed, base.seed + count)
    if by == "holdout":
        work = [functools.partial(_simulated_holdout, base.replace(seed=x), values) for x in listed]
        jobs = workers.job_count(jobs, [run_bytes(base) + 64 * base.N * base.T] * count)
        warm_cache([base])
        return Tuning(by, values, np.array(workers.gather(work, jobs, progress)))
    groups = [study.Group(base.replace(lam=lam)) for lam in values.tolist()]
    with (
        study.open_executor(jobs, None, [x.config for x in groups], count) as executor,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", SwampedWarning)
        results = study.play(groups, listed, executor, progress, short=True, strict=True)
    return Tuning(by, values, np.array([study.figures(x)["graph_mse"] for x in results]).T)
