"""A log as independent rounds around a fixed level, which is what the graph's fit assumes.

Controls, late effects, curvature, outliers and a moving level are taken out of y and z alike. That
is linear, so the equations of the graph stay true.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastsemucb_kernels.runtime.arrays import Flags, Floats, Ints

from .._model.misfit import variances
from .._tables.layout import key
from .._tables.log_columns import Column
from .._tables.logs import Log
from ..errors import InputError
from .evidence import Evidence, gather
from .levels import Level, at_rest, find_level
from .outliers import come_with_plays, find_outliers
from .series import basis, centred, pulls, quotient, rest, with_constant

#: With fewer rounds to spare, a log cannot show its own faults.
LEAST_SPARE = 12
WEEK = 7


def _shows_faults(evidence: Evidence) -> bool:
    return evidence.spare >= LEAST_SPARE and not evidence.is_exact


class Terms(NamedTuple):
    """What explains y beside a round's own rewards, and which rounds count."""

    controls: tuple[str, ...]
    #: The controls that have a level for each value, even if those are numbers.
    categories: tuple[str, ...]
    lags: int
    keep_outliers: bool
    #: The arms that are closed whenever their y is 0.
    closed: tuple[int, ...] = ()
    #: Beyond the lags, the share of an effect that is left after each round, or 0 if none is.
    decay: float = 0.0
    #: Whether each day of the week has its own level.
    weekly: bool = False
    #: Whether y bends with the size of a reward.
    curved: bool = False


@dataclass(frozen=True, eq=False)
class Prepared:
    terms: Terms
    #: The rounds of the log that are used.
    rows: Ints
    #: Those rounds, with everything else taken out but their means.
    y: Floats
    z: Floats
    evidence: Evidence
    level: Level
    #: Orthonormal columns: what was taken out after filtering, and the constant.
    taken: Floats
    outliers: dict[int, int]
    #: Every round's z. In a round that was set aside it stays within the other rounds' range.
    rewards: Floats
    #: Every round's y as it would have been at the last level, with mean controls and no typos.
    steady: Floats
    #: What that adds to the mean of `y`.
    shift: Floats

    @property
    def is_adjusted(self) -> bool:
        return self.taken.shape[1] > 1 or self.level.moves

    @property
    def keeps_outliers(self) -> bool:
        return self.terms.keep_outliers or bool(np.isin(list(self.outliers), self.rows).any())

    @property
    def can_be_checked(self) -> bool:
        return _shows_faults(self.evidence)

    def unexplained(self, misses: Floats) -> float:
        """The share of y's variance that these mean squares are, averaged over the y that vary.

        A level that moves counts for neither side, but correlated noise counts in full.
        """
        spectrum, y = self.level.spectrum, self.y
        if spectrum.size and spectrum.memory < 1:
            noise = rest(basis(with_constant(self.z)), y)
            filtered = quotient(spectrum.whiten(noise, -1).var(axis=0), noise.var(axis=0))
            y, misses = spectrum.whiten(y, -1), misses * np.maximum(filtered, 1.0)
        shares = np.minimum(misses / variances(y, self.z), 1.0)[np.ptp(self.y, axis=0) > 0]
        return float(shares.mean()) if shares.size else 0.0

    def alike(self, columns: Floats) -> Floats:
        """Treat further columns, which have a row for each round of the log, as y and z were."""
        return rest(self.taken, self.level.spectrum.whiten(columns[self.rows]))


def late(z: Floats, lag: int) -> Floats:
    """Return z as it was `lag` rounds before, with its mean in the first rows."""
    return np.vstack([np.tile(z.mean(axis=0), (min(lag, len(z)), 1)), z[: max(len(z) - lag, 0)]])


def weekdays(rounds: int) -> Floats:
    """A centred column for each day of the week but one, if a round is a day."""
    return centred(1.0 * (np.arange(rounds)[:, None] % WEEK == np.arange(1, WEEK)))


def adstock(z: Floats, decay: float) -> Floats:
    """The mean of z over this and earlier rounds, with weights that fall geometrically."""
    return np.asarray(pd.DataFrame(z).ewm(alpha=1 - decay, adjust=False).mean())


def _tail(z: Floats, lags: int, decay: float) -> Floats:
    """Columns for effects that fade after the lags.

    The second block is the first's derivative in the decay, so that each arm may have its own
    and the intervals allow for its error. The last column is what is left from before the log.
    """
    stock = adstock(late(z, lags + 1), decay)
    slower = late(adstock(stock, decay), 1)
    return np.column_stack([stock - z, slower - stock, decay ** np.arange(len(z))])


def find_column(log: Log, name: str) -> Column:
    for column in log._others:
        if key(column.name) == key(name) and len(column.values) == len(log.y):
            return column
    others = ", ".join(x.name for x in log._others) or "none"
    raise InputError(f"The log has no column {name!r}. Its other columns: {others}.")


def filled(column: Column) -> tuple[Column, Flags]:
    """The column with its median for each missing number, and the rounds that lack one."""
    missing = np.isnan(values := column.values)
    median = 0.0 if missing.all() else np.nanquantile(values, 0.5, method="lower")
    lacking = np.asarray(missing.any(axis=1, keepdims=True))
    return column._replace(values=np.where(missing, median, values)), lacking


def _control(log: Log, name: str, is_category: bool) -> Floats:
    column = filled(find_column(log, name))[0]
    column = column.as_category() if is_category else column
    if (columns := column.regressors(len(log.y) // 2)) is None:
        raise InputError(
            f"The control {name!r} has too many values for {len(log.y)} rounds. Group them."
        )
    if not columns.size:
        raise InputError(
            f"The control {name!r} is the same in every round, so it explains nothing. Drop it."
        )
    return np.asarray(columns - columns.mean(axis=0))


def _isolated(found: dict[int, int]) -> dict[int, int]:
    """Drop each run of three or more outliers, as it may be a step of the level."""
    runs = {t + k for t in found if t + 1 in found and t + 2 in found for k in range(3)}
    return {t: arm for t, arm in found.items() if t not in runs}


def _faults(log: Log, rows: Ints, design: Floats, keep: bool) -> tuple[dict[int, int], Level, Ints]:
    """A level hides small outliers, and large ones hide a level. So each is looked for twice."""
    y, played, level = log.y[rows], log.played[rows], at_rest(len(rows))
    found = _isolated(find_outliers(design, y, played, level.spectrum))
    kept = np.setdiff1d(np.arange(len(rows)), list(found))
    level = find_level(design[kept], y[kept])
    wider = np.column_stack([design[kept], level.terms])
    more = find_outliers(wider, y[kept], played[kept], level.spectrum)
    found |= {int(kept[t]): arm for t, arm in more.items()}
    keep = keep or come_with_plays(list(found), played)
    if found and (more or keep):
        kept = np.setdiff1d(np.arange(len(rows)), [] if keep else list(found))
        level = find_level(design[kept], y[kept])
    return {int(rows[t]): found[t] for t in sorted(found)}, level, rows[kept]


def _rewards(log: Log, rows: Ints, outliers: list[int]) -> Floats:
    """The typo in an outlying round may be in a z, where it would pass into that arm's mean."""
    z, kept = log.z.copy(), log.z[rows]
    within = np.clip(z[outliers], kept.min(axis=0), kept.max(axis=0))
    z[outliers] = np.where(kept.any(axis=0) & log.played[outliers], within, z[outliers])
    return z


def _steady(log: Log, z: Floats, rows: Ints, others: Floats, level: Level) -> Floats:
    whiten, n = level.spectrum.whiten, log.y.shape[1]
    design = with_constant(log.z[rows], others[rows], level.terms)
    slopes = pulls(whiten(design)) @ whiten(log.y[rows])
    misses = log.y[rows] - design @ slopes
    noise = whiten(whiten(misses)) if level.spectrum.memory == 1.0 else misses
    last = (misses - noise)[-1] + level.terms[-1] @ slopes[1 + n + others.shape[1] :]
    steady = slopes[0] + last + z @ slopes[1 : 1 + n]
    steady[rows] += noise
    return np.where(np.isnan(log.y), np.nan, steady)


def _curvature(z: Floats) -> Floats:
    """Columns that absorb how y varies with the size of each arm's reward.

    They sum to 0 over the arm's plays. So the slope of z compares rounds with and without a play,
    and times the mean z it is a play's mean lift. An arm that is never idle, or whose z changes
    sign, gets the slope at its mean z.
    """
    idles = (z == 0).any(axis=0) & ((z >= 0).all(axis=0) | (z <= 0).all(axis=0))
    counted = (z != 0) | ~idles

    def about_mean(x: Floats) -> Floats:
        left = counted * (x - quotient((counted * x).sum(axis=0), counted.sum(axis=0)))
        return np.asarray(left * (np.abs(left).max(axis=0) > 1e-9 * np.abs(x).max(axis=0)))

    return np.hstack([(sizes := about_mean(z))[:, idles], about_mean(np.square(sizes))])


def _usual_rounds(log: Log, rows: Ints, odd: Flags) -> Ints:
    """The rounds with no closure and no missing control, if they are most and play every arm.

    Otherwise all rounds are used, and each column of `odd` gets a level.
    """
    left = rows[~odd[rows].any(axis=1)]
    suffice = 2 * len(left) >= len(rows) and (log.z[left].any(0) == log.z[rows].any(0)).all()
    return left if suffice else rows


def prepare(log: Log, terms: Terms) -> Prepared:
    """Beside z, the differences from its earlier values make its coefficient the total effect."""
    rows, n = np.flatnonzero(~np.isnan(log.y).any(axis=1)), log.y.shape[1]
    lacking = (filled(find_column(log, name))[1] for name in terms.controls)
    odd = np.hstack([log.y[:, list(terms.closed)] == 0, *lacking])
    rows = _usual_rounds(log, rows[rows >= terms.lags], odd)
    if terms.lags and len(rows) < (needed := (terms.lags + 1) * int(log.z.any(axis=0).sum()) + 3):
        raise InputError(
            f"--lags {terms.lags} needs {needed + terms.lags} rounds or more. Lower it."
        )
    parts = [_control(log, name, False) for name in terms.controls]
    parts += [_control(log, name, True) for name in terms.categories]
    parts += [late(log.z, lag + 1) - log.z for lag in range(terms.lags)]
    parts += [_tail(log.z, terms.lags, terms.decay)] if terms.decay else []
    parts += [weekdays(len(log.y))] if terms.weekly else []
    parts += [_curvature(log.z)] if terms.curved else []
    others = np.hstack([odd[:, odd[rows].any(axis=0)], *parts], dtype=float)
    outliers, level = dict[int, int](), at_rest(len(rows))
    y, z, evidence, taken = _taken_out(log, rows, others, level)
    if _shows_faults(evidence):
        design = with_constant(log.z[rows], others[rows])
        outliers, level, rows = _faults(log, rows, design, terms.keep_outliers)
    if outliers or level.moves or level.spectrum.size:
        y, z, evidence, taken = _taken_out(log, rows, others, level)
    rewards, steady, shift = log.z, log.y, np.zeros(n)
    if others.size or level.moves or outliers or terms.closed:
        rewards = _rewards(log, rows, list(outliers))
        steady = _steady(log, rewards, rows, others, level)
        shift = steady[rows].mean(axis=0) - y.mean(axis=0)
    return Prepared(terms, rows, y, z, evidence, level, taken, outliers, rewards, steady, shift)


def _taken_out(
    log: Log, rows: Ints, others: Floats, level: Level
) -> tuple[Floats, Floats, Evidence, Floats]:
    y, z, whiten = log.y[rows], log.z[rows], level.spectrum.whiten
    taken = basis(whiten(with_constant(others[rows], level.terms)))
    if taken.shape[1] > 1 or level.spectrum.size:
        left = rest(taken, whiten(z))
        # What the controls leave of a reward that they determine is rounding.
        left *= np.linalg.norm(left, axis=0) > 1e-9 * np.linalg.norm(z, axis=0)
        y, z = rest(taken, whiten(centred(y))) + y.mean(axis=0), left + z.mean(axis=0)
    return y, z, gather(y, z, taken.shape[1] - 1, level.spectrum.worth), taken
