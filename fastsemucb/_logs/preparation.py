"""A log as independent rounds around a fixed level, which is what the graph's fit assumes.

Controls, late effects, outliers and a moving level are taken out of y and z alike. That is linear,
so the equations of the graph stay true.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastsemucb_kernels.runtime.arrays import Floats, Ints

from .._model.misfit import variances
from .._tables.layout import key
from .._tables.logs import Log
from ..errors import InputError
from .evidence import Evidence, gather
from .levels import Level, at_rest, find_level
from .outliers import come_with_plays, find_outliers
from .series import basis, centred, pulls, quotient, rest, with_constant

#: With fewer rounds to spare, a log cannot show its own faults.
LEAST_SPARE = 12


class Asked(NamedTuple):
    controls: list[str]
    lags: int
    keep_outliers: bool
    #: The controls that have a level for each value, even if those are numbers.
    categories: list[str]


@dataclass(frozen=True, eq=False)
class Prepared:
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
    #: Every round's y as it would have been at the last level, with mean controls and no typos.
    steady: Floats
    #: What that adds to the mean of `y`.
    shift: Floats

    @property
    def is_adjusted(self) -> bool:
        return self.taken.shape[1] > 1 or self.level.moves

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
        """Further columns, with a row for each round of the log, treated as y and z were."""
        return rest(self.taken, self.level.spectrum.whiten(columns[self.rows]))


def late(z: Floats, lag: int) -> Floats:
    """z as it was so many rounds before. The first rows, which are unknown, have its mean."""
    return np.vstack([np.tile(z.mean(axis=0), (min(lag, len(z)), 1)), z[: max(len(z) - lag, 0)]])


def _control(log: Log, name: str, is_category: bool) -> Floats:
    found = [x for x in log._others if key(x.name) == key(name) and len(x.values) == len(log.y)]
    if not found:
        others = ", ".join(x.name for x in log._others) or "none"
        raise InputError(
            f"The log has no column {name!r} to control for. Its other columns: {others}."
        )
    if found[0].fault:
        raise InputError(found[0].fault)
    column = found[0].as_category() if is_category else found[0]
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
    """Three or more in a row may be a step."""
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


def _steady(log: Log, rows: Ints, others: Floats, level: Level) -> Floats:
    whiten, n = level.spectrum.whiten, log.y.shape[1]
    design = with_constant(log.z[rows], others[rows], level.terms)
    slopes = pulls(whiten(design)) @ whiten(log.y[rows])
    misses = log.y[rows] - design @ slopes
    noise = whiten(whiten(misses)) if level.spectrum.memory == 1.0 else misses
    last = (misses - noise)[-1] + level.terms[-1] @ slopes[1 + n + others.shape[1] :]
    steady = slopes[0] + last + log.z @ slopes[1 : 1 + n]
    steady[rows] += noise
    return np.where(np.isnan(log.y), np.nan, steady)


def prepare(log: Log, asked: Asked) -> Prepared:
    """Beside z, the differences from its earlier values make its coefficient the total effect."""
    rows = np.flatnonzero(~np.isnan(log.y).any(axis=1))
    rows, n = rows[rows >= asked.lags], log.y.shape[1]
    if asked.lags and len(rows) < (needed := (asked.lags + 1) * int(log.z.any(axis=0).sum()) + 3):
        raise InputError(
            f"--lags {asked.lags} needs {needed + asked.lags} rounds or more. Lower it."
        )
    parts = [_control(log, name, False) for name in asked.controls]
    parts += [_control(log, name, True) for name in asked.categories]
    parts += [late(log.z, lag + 1) - log.z for lag in range(asked.lags)]
    others, outliers, level = (
        np.hstack([log.z[:, :0], *parts]),
        dict[int, int](),
        at_rest(len(rows)),
    )
    y, z, evidence, taken = _taken_out(log, rows, others, level)
    if evidence.spare >= LEAST_SPARE and not evidence.is_exact:
        design = with_constant(log.z[rows], others[rows])
        outliers, level, rows = _faults(log, rows, design, asked.keep_outliers)
    if outliers or level.moves or level.spectrum.size:
        y, z, evidence, taken = _taken_out(log, rows, others, level)
    if not (others.size or level.moves or outliers):
        return Prepared(rows, y, z, evidence, level, taken, outliers, log.y, np.zeros(n))
    steady = _steady(log, rows, others, level)
    shift = steady[rows].mean(axis=0) - y.mean(axis=0)
    return Prepared(rows, y, z, evidence, level, taken, outliers, steady, shift)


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
