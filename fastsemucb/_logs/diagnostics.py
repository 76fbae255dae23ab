"""Reasons not to trust what a log seems to say, in words."""

import shlex
from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc

from fastsemucb_kernels.runtime.arrays import Flags, Floats

from .._tables.layout import key
from .._tables.log_columns import Column
from .._tables.logs import Log
from .evidence import Evidence
from .preparation import LEAST_SPARE, Asked, Prepared, late
from .series import basis, centred, quotient, rest, with_constant

#: How often each test may speak of a log that has nothing wrong.
_FALSE_ALARMS = 0.001


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:12]) + f" and {len(names) - 12:,} more" * (len(names) > 12)


class _Misses:
    """What the regression on z leaves of Σy and of each y."""

    def __init__(self, y: Floats, z: Floats, spent: int) -> None:
        series, self._span = np.column_stack([y.sum(axis=1), y]), basis(with_constant(z))
        self._spare, misses = len(y) - self._span.shape[1] - spent, rest(self._span, series)
        self._misses = misses * (misses.std(axis=0) > 1e-7 * np.abs(series).max(axis=0))

    def are_explained_by(self, columns: Floats, size: Floats) -> bool:
        """By an F test. What is left of a column beside its `size` may be mere rounding."""
        left = rest(self._span, columns)
        if not (real := np.linalg.norm(left, axis=0) > 1e-7 * np.linalg.norm(size, axis=0)).any():
            return False
        span = basis(left[:, real])
        if (spare := self._spare - span.shape[1]) < 5:
            return False
        # Each round's own miss stands for its variance, so unequal noise raises no alarm.
        inside = span.T @ self._misses
        outside = np.square(self._misses - span @ inside)
        usual = outside.sum(axis=0) / spare
        local = np.square(span).mean(axis=1) @ outside * len(outside) / spare
        ratios = quotient(np.square(inside).mean(axis=0), np.maximum(usual, local))
        if not usual.any():
            return False
        chances = fdtrc(span.shape[1], spare, ratios)
        return bool(min(chances[0], chances.min() * np.count_nonzero(usual)) < _FALSE_ALARMS / 2)


def _of_omissions(log: Log, data: Prepared, asked: Asked, influence: Floats) -> list[str]:
    misses, found = _Misses(data.y, data.z, data.taken.shape[1] - 1), []

    def explain(*candidates: Floats) -> bool:
        return any(misses.are_explained_by(data.alike(x), x[data.rows]) for x in candidates)

    whole = ~np.isnan(log.y).any(axis=1)

    def matters(column: Column) -> bool:
        if (x := column.regressors(data.evidence.spare // 2)) is None or not x.size:
            return False
        x = centred(x)
        if np.ptp(x[data.rows], axis=0).any():
            return explain(x)
        # It varies only in rounds that were set aside, as a rare holiday would.
        return _Misses(log.y[whole], log.z[whole], 0).are_explained_by(x[whole], x[whole])

    for column in log._others:
        name, flag = column.name, shlex.quote(column.name)
        if (
            column.fault
            or len(column.values) != len(log.y)
            or key(name) in map(key, asked.categories)
        ):
            continue
        omitted = f"The column {name!r} explains y, and without it influence may be wrong."
        is_used = key(name) in map(key, asked.controls)
        if not is_used and matters(column):
            other = f", or --category {flag} if its numbers are codes" * column.may_be_coded
            # A total of y, or a revenue, explains y too, and as a control would erase every effect.
            found.append(f"{omitted} If the plays do not affect it, add --control {flag}{other}.")
        elif column.may_be_coded and matters(column.as_category()):
            unfit = f"One slope does not fit the control {name!r}, so influence may be wrong."
            found.append(
                f"{unfit if is_used else omitted} If its numbers are codes, use --category {flag}."
            )
    earlier = late(log.z, asked.lags + 1)
    if explain(earlier, earlier @ influence[:, None]):
        found.append(
            "Effects carry over into later rounds, so influence is only a part of their total. "
            f"Add --lags {asked.lags + 1}."
        )
    squares = np.square(log.z)
    typical = quotient(influence, np.abs(log.z).max(axis=0))
    if explain(squares, squares @ typical[:, None], np.square(log.z @ influence[:, None])):
        found.append(
            "y is not linear in the rewards, as under diminishing returns. Influence is only an "
            "average over the z in the log."
        )
    return found


def _of_outliers(log: Log, data: Prepared, asked: Asked) -> list[str]:
    places = [
        f"{log._label(t)} (y = {log.y[t, arm]:g} for {log.arms[arm]})"
        for t, arm in data.outliers.items()
    ]
    fate = "Such rounds are set aside, unless you add --keep-outliers."
    if np.isin(list(data.outliers), data.rows).any():
        own = "They come with the plays of one arm, so they may be its effect, and were kept."
        fate = "Check the log there." if asked.keep_outliers else own
    where = f"round{'s' * (len(places) > 1)} {_listed(places)}"
    what = "Some values fit" if len(places) > 1 else "One value fits"
    return [f"{what} badly, and may be wrong, in {where}. {fate}"] * bool(places)


def _predicts_nothing(evidence: Evidence) -> bool:
    rank, varied = max(evidence.rank, 1), np.ptp(evidence.series[0], axis=0) > 0
    signal = np.square(evidence.y[:rank]).sum(axis=0) / rank
    chances = fdtrc(rank, evidence.spare, signal / np.square(evidence.noise + evidence.resolution))
    return bool(evidence.rank and chances.min() * varied.sum() > 0.01)


def of_arms(log: Log, undetermined: Flags, has_graph: bool) -> list[str]:
    if not (names := [log.arms[arm] for arm in np.flatnonzero(undetermined)]):
        return []
    hidden = " An edge from another arm may run through them." * (
        has_graph and not log.z[:, undetermined].any(axis=0).all()
    )
    return [
        f"The log cannot identify the influence of {_listed(names)}. Play them more, with nonzero "
        f"rewards and in different sets.{hidden}"
    ]


def of_log(log: Log, data: Prepared, asked: Asked, influence: Floats) -> list[str]:
    found, evidence = _of_outliers(log, data, asked), data.evidence
    if evidence.spare >= LEAST_SPARE and not evidence.is_exact:
        found += _of_omissions(log, data, asked, influence)
    if evidence.spare >= 10 and not evidence.is_exact and _predicts_nothing(evidence):
        found.append("The model fits badly: the rewards predict no y better than chance would.")
    playable = [arm not in log._outcomes for arm in log.arms]
    if log.played[:, playable].all() and not log.z[:, playable].all():
        found.append(
            "Every arm counts as played in every round. If z = 0 means idle, leave z empty."
        )
    if len(data.y) < sum(playable):
        found.append(
            f"The log has fewer rounds than its {sum(playable)} arms, so the recommended set "
            "only explores."
        )
    elif evidence.spare < 1:
        found.append(
            "The log has no rounds to spare, so neither its noise nor its model can be checked, "
            "and there are no intervals. Collect more rounds."
        )
    return found
