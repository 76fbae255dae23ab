"""Reasons not to trust what a log seems to say, in words."""

import shlex
from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc

from fastsemucb_kernels.runtime.arrays import Flags

from .._tables.logs import Log
from .evidence import Evidence
from .omissions import Omissions
from .preparation import Prepared
from .readings import Readings


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:12]) + f" and {len(names) - 12:,} more" * (len(names) > 12)


def _of_readings(log: Log, readings: Readings) -> list[str]:
    found = [
        f"The column {name!r} explains y, and the log cannot tell whether the plays affect it. "
        f"The intervals and chances cover both cases. If they do, add --ignore {shlex.quote(name)}."
        f" If not, add --control {shlex.quote(name)}."
        for name in readings.columns
    ]
    if names := [log.arms[arm] for arm in readings.arms]:
        found.append(
            f"The y of {_listed(names)} is 0 in some rounds, and the log cannot tell whether the "
            "plays affect that. The intervals and chances cover both cases. If they do, add "
            "--keep-outliers. If those are closures, mark them in a column for --control."
        )
    return found


def _of_omissions(log: Log, data: Prepared, lags_given: bool) -> list[str]:
    found, omissions = [], Omissions(log, data)
    if lags_given and (lags := omissions.lags()):
        found.append(
            "Effects last longer than --lags allows, so influence is only a part of their total. "
            f"The log calls for --lags {lags} or more."
        )
    if omissions.interaction():
        found.append(
            "What an arm adds depends on what else is played. Influence is its average over the "
            "sets in the log."
        )
    return found


def _of_outliers(log: Log, data: Prepared) -> list[str]:
    places = [
        f"{log._label(t)} (y = {log.y[t, arm]:g} for {log.arms[arm]})"
        for t, arm in data.outliers.items()
    ]
    fate = "Such rounds are set aside, unless you add --keep-outliers."
    if data.keeps_outliers:
        own = "They come with the plays of one arm, so they may be its effect, and were kept."
        fate = "Check the log there." if data.terms.keep_outliers else own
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


def of_log(log: Log, readings: Readings, lags_given: bool) -> list[str]:
    data, evidence = readings.main, readings.main.evidence
    found = _of_outliers(log, data) + _of_readings(log, readings)
    found += _of_omissions(log, data, lags_given)
    if evidence.spare >= 10 and not evidence.is_exact and _predicts_nothing(evidence):
        found.append("The model fits badly: the rewards predict no y better than chance would.")
    playable = [arm not in log._outcomes for arm in log.arms]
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
