"""What a user's own log says: the graph, each arm's influence and the next set to play."""

import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastsemucb_kernels.runtime.arrays import Floats

from .. import _checks
from .._model.fit import check_feedback
from .._storage.files import StrPath
from .._tables.logs import Log, read_log
from .._tables.reader import natural
from .._tables.writing import edge_table
from ..errors import InputError, StabilityWarning
from ..policies.sem_ucb import SemUCB


@dataclass(frozen=True, eq=False)
class LogFit:
    """The outcome of `fit_log`.

    Attributes:
        arms: The names, sorted. Arrays, and the policy's arm numbers, follow this order.
        adjacency: `adjacency[i, j]` is the effect of arm j on arm i.
        influence: The total y that a unit reward of each arm brings.
        recommended: The set that SEM-UCB would play next.
        unidentified: Arms whose influence the log's rewards do not determine.
        unexplained: The share of y's variance that (I − Â)⁻¹z misses, averaged over arms.
        problems: Reasons not to trust the fit, in words. Empty if there are none.
        policy: SEM-UCB after the whole log, to save or to continue with.
    """

    arms: tuple[str, ...]
    adjacency: Floats
    influence: Floats
    recommended: tuple[str, ...]
    unidentified: tuple[str, ...]
    unexplained: float
    problems: tuple[str, ...]
    policy: SemUCB

    @property
    def edges(self) -> pd.DataFrame:
        """Columns cause, effect and weight, the strongest first."""
        return edge_table(self.adjacency, self.arms)


def _is_unidentified(z: Floats) -> np.ndarray[tuple[int], np.dtype[np.bool_]]:
    """Arms whose unit vector is not in the span of the rounds' z."""
    lengths = np.linalg.norm(z, axis=0)
    factor = np.linalg.qr(z / np.where(lengths > 0, lengths, 1.0), mode="r")
    _, singular, directions = np.linalg.svd(factor, full_matrices=False)
    seen = directions[singular > 1e-10 * singular[0]]
    return np.asarray(np.square(seen).sum(axis=0) < 1 - 1e-9)


def _misfit(y: Floats, z: Floats, effects: Floats, names: Sequence[str]) -> tuple[float, list[str]]:
    """The unexplained share, and what is wrong with the fit."""
    residual = y - z @ effects.T
    left = np.square(residual).sum(axis=0)
    # The floor serves an arm whose y never varies.
    total = len(y) * y.var(axis=0) + 1e-4 * (np.square(y) + np.square(z)).sum(axis=0) + 1e-300
    shares, problems = np.minimum(left / total, 1.0), []
    if shares.mean() > 0.25 or shares.max() > 0.75:
        t, arm = np.unravel_index(np.argmax(np.square(residual) / total), residual.shape)
        problems.append(
            f"The model fits badly: it leaves {shares.mean():.0%} of y's variance unexplained, and "
            f"{shares.max():.0%} for {names[shares.argmax()]}. y may be mostly noise, or hold a "
            f"wrong value: the worst miss is {y[t, arm]:g} for {names[int(arm)]}."
        )
    # Noise is unrelated to the rewards, so a residual that they predict shows a wrong model.
    design = np.column_stack([np.ones(len(z)), z])
    design /= np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    coefficients, _, rank, _ = np.linalg.lstsq(design, residual)
    predicted = np.square(design @ coefficients).sum(axis=0)
    if (spare := len(z) - rank) > 0:
        by_chance = (left - predicted) * rank / spare
        wrong = (predicted > 5 * by_chance) & (predicted - by_chance > 0.02 * total)
        if wrong.any():
            listed = ", ".join(names[k] for k in np.flatnonzero(wrong)[:10])
            problems.append(
                f"The model fits badly for {listed}: the rewards predict what it misses. Look for "
                "negative effects, an offset in y, a wrong causal order or too large a lam. "
                "With noise, structure 'cyclic' is biased, and 'dag' is not."
            )
    return float(shares.mean()), problems


def _check_rewards(log: Log, low: float, high: float) -> None:
    if math.isinf(high - low):
        raise InputError("--reward-range sets the size of the confidence radius. Give finite ends.")
    rewards = log.z[log.played]
    if rewards.size and not low <= rewards.min() <= rewards.max() <= high:
        arm = np.argwhere(log.played & ((log.z < low) | (log.z > high)))[0, 1]
        raise InputError(
            f"z runs from {rewards.min():g} to {rewards.max():g}, and for {log.arms[arm]!r} it "
            f"is outside [{low:g}, {high:g}]. State its range with --reward-range LOW HIGH."
        )


def fit_log(
    log: Log | StrPath,
    s: int | None = None,
    lam: float = 1e-4,
    penalty: str = "l1",
    structure: str = "cyclic",
    *,
    reward_range: tuple[float, float] = (0.0, 1.0),
    seed: int = 0,
) -> LogFit:
    """Give a whole log to SEM-UCB, and report what it learned.

    Args:
        log: From `read_log`, or a path for it.
        s: The size of the recommended set. The default is the most arms played in one round.
        lam, penalty: As for `fit_graph`.
        structure: "cyclic" or "dag" need no causal order. Under "upper", an arm is affected only
            by those that come after it in `log.arms`.
        reward_range, seed: As for `SemUCB`.
    """
    if not isinstance(log, Log | str | os.PathLike):
        raise InputError(f"log must be a Log or a path, not a {type(log).__name__}.")
    log = log if isinstance(log, Log) else read_log(log)
    _check_rewards(log, *_checks.interval("reward_range", reward_range))
    if not log.played.any():
        raise InputError("No arm is ever played in the log. Fill in z for the arms that were.")
    places = sorted(range(len(log.arms)), key=lambda k: natural(log.arms[k]))
    names, played = tuple(log.arms[k] for k in places), log.played[:, places]
    y, z = check_feedback(log.y[:, places], log.z[:, places])
    policy = SemUCB(
        len(names),
        int(played.sum(axis=1).max()) if s is None else s,
        lam,
        seed=seed,
        penalty=penalty,
        structure=structure,
        order=np.argsort(places)[::-1] if structure == "upper" else None,
        reward_range=reward_range,
    )
    for t in range(len(y)):
        arms = np.flatnonzero(played[t])
        policy.update(arms, z[t, arms], y[t])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StabilityWarning)
        recommended, adjacency = policy.select(), policy.adjacency
    unexplained, problems = _misfit(y, z, policy.total_effects, names)
    problems += [str(warning.message) for warning in caught]
    if not policy.converged and not caught:
        problems.append("The solve did not converge.")
    if played.all() and not z.all():
        problems.append(
            "Every arm counts as played in every round. If z = 0 means idle, leave z empty."
        )
    if len(y) < len(names):
        problems.append(
            f"The log has fewer rounds than its {len(names)} arms, so the recommended set is "
            "SEM-UCB's next initialization round."
        )
    return LogFit(
        names,
        adjacency,
        policy.influence,
        tuple(names[arm] for arm in recommended),
        tuple(names[arm] for arm in np.flatnonzero(_is_unidentified(z))),
        unexplained,
        tuple(problems),
        policy,
    )
