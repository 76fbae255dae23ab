"""Cutting a table of counts into the smoothed windows of a replay."""

import datetime
import shlex
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _checks, _frames
from .._names import MISSING
from .._tables.count_diagnostics import check_counts
from ..errors import InputError

#: The first and the last day.
Window = tuple[str | datetime.date, str | datetime.date]
_STEPS = {(1, 1): "day", (7, 7): "week", (28, 31): "month", (89, 92): "quarter", (365, 366): "year"}


class Windows(NamedTuple):
    calibration: pd.DataFrame
    study: pd.DataFrame
    negatives: int  # counts set to 0, among those that the windows use
    step: str  # what a round is
    notes: list[str]


def _check_frame(counts: Any) -> pd.DataFrame:
    if isinstance(counts, pd.DataFrame) and counts.index.inferred_type == "date":
        counts = counts.set_axis(pd.DatetimeIndex(counts.index))
    if not (isinstance(counts, pd.DataFrame) and isinstance(counts.index, pd.DatetimeIndex)):
        raise InputError("counts must be a frame of dates by units, as read_counts returns.")
    dates, units = counts.index.tz_localize(None).normalize(), counts.columns.map(str)
    if counts.empty or dates.hasnans or not (dates.is_unique and units.is_unique):
        raise InputError("counts must have one row to a day and one column to a unit.")
    return pd.DataFrame(_checks.real("counts", counts, 2), dates, units).sort_index()


def _step(gaps: Any) -> float:
    """Days in a round. Months differ in length, and a holiday may shift a weekly report."""
    for step in (float(np.median(gaps)), float(gaps.min())) if gaps.size else ():
        rounds = np.round(gaps / step)
        if rounds.min() >= 1 and np.abs(gaps / step - rounds).max() <= 0.3 * (step >= 7):
            return step
    return 1.0


def _by_rounds(frame: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """With a row for every round, and what a round is."""
    days = (frame.index - frame.index[0]).days.to_numpy()
    step = _step(np.diff(days))
    rounds = np.append(0, np.round(np.diff(days) / step).cumsum())
    every = pd.to_timedelta(np.interp(np.arange(rounds[-1] + 1), rounds, days).round(), "D")
    name = next((x for (low, high), x in _STEPS.items() if low <= step <= high), f"{step:g} days")
    return frame.reindex((frame.index[0] + every).rename("date")), name


def _rounds(name: str, window: Any, dates: pd.DatetimeIndex) -> range:
    try:
        first, last = (
            pd.Timestamp(datetime.date.fromisoformat(x) if isinstance(x, str) else x).normalize()
            for x in window
        )
        slack = (dates[-1] - dates[0]) / max(len(dates) - 1, 1)
        inside = dates[0] - slack < first and last < dates[-1] + slack
    except (TypeError, ValueError, AttributeError):
        raise InputError(f"--{name} must be two dates like 2020-08-31, not {window!r}.") from None
    if first < last and not inside:
        raise InputError(
            f"The {name} window, {first:%Y-%m-%d} to {last:%Y-%m-%d}, is not inside the table, "
            f"which runs from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}. Change --{name}."
        )
    return range(dates.searchsorted(first), dates.searchsorted(last, "right"))


def _place(dates: pd.DatetimeIndex, calibration: Any, study: Any) -> dict[str, range]:
    late = None if study is None else _rounds("study", study, dates)
    early = range(len(dates) // 3 if late is None else late.start)
    early = early if calibration is None else _rounds("calibration", calibration, dates)
    found = {"calibration": early, "study": range(early.stop, len(dates)) if late is None else late}
    for name, rounds in found.items():
        if len(rounds) < 2:
            raise InputError(
                f"--{name} must end after it starts. Give two dates of the table or more."
            )
    return found


def _gap_error(used: pd.DataFrame, study_rounds: int) -> InputError:
    gaps, n = used.isna().to_numpy(), used.shape[1]
    (row, column), kept = np.argwhere(gaps)[0], int((~gaps.any(axis=0)).sum())
    ways = ["--missing zero counts a gap as 0"] * (n < study_rounds or not kept)
    ways += [f"--missing drop keeps the {kept} of {n} units that have none"] * (kept > 0)
    more = f" So are {gaps.sum() - 1:,} more." * int(gaps.sum() > 1)
    return InputError(
        f"The count of {used.columns[column]!r} on {used.index[row]:%Y-%m-%d} is missing, and a "
        f"window needs it.{more} Fill it in, or move the windows, or say what a gap means: "
        f"{', and '.join(ways)}."
    )


def _mend(used: pd.DataFrame, missing: str, study_rounds: int, notes: list[str]) -> pd.DataFrame:
    gaps = used.isna()
    if not (count := int(gaps.to_numpy().sum())):
        return used
    if missing == "zero":
        notes.append(f"{count:,} missing count(s) were taken as 0.")
        return used.fillna(0.0)
    if missing == "refuse" or gaps.any().all():
        raise _gap_error(used, study_rounds)
    dropped = used.columns[gaps.any()]
    notes.append(f"{len(dropped)} unit(s) were dropped for their gaps: {', '.join(dropped)}.")
    return used.drop(columns=dropped)


def _check_length(used: pd.DataFrame, rounds: int, step: str) -> None:
    if rounds <= (n := used.shape[1]):
        largest = used.sum().nlargest(min(12, max(rounds // 2, 1))).index
        flags = " ".join(f"--only {shlex.quote(unit)}" for unit in largest)
        raise InputError(
            f"The study has {rounds} {'days' if step == 'day' else 'rounds'}, and initialization "
            f"alone takes one for each of the {n} units. Lengthen --study, or keep fewer units, "
            f"such as the largest: {flags}"
        )


def cut_windows(
    counts: pd.DataFrame,
    calibration: Window | None,
    study: Window | None,
    smooth: int | None,
    missing: str = "refuse",
) -> Windows:
    """Trailing means over `smooth` rounds, or over fewer where the table starts."""
    counts = _frames.as_labelled(counts)
    frame = _check_frame(counts)
    check_counts(frame, counts.attrs.get("cumulative"), counts.attrs.get("only", ()))
    frame, step = _by_rounds(frame)
    notes = list(counts.attrs.get("notes", ()))
    if step != "day":
        notes.append(f"A round is {'a ' * step.isalpha()}{step}.")
    usual = 7 if step == "day" else 1
    smooth = _checks.whole("smooth", usual if smooth is None else smooth, 1, 10_000)
    windows = _place(frame.index, calibration, study)
    needed = {name: range(max(0, x.start - smooth + 1), x.stop) for name, x in windows.items()}
    used = frame.iloc[sorted({*needed["calibration"], *needed["study"]})]
    days, units = set(used.index.strftime("%Y-%m-%d")), set(used.columns)
    for place, message in counts.attrs.get("faults", {}).items():
        if place[:10] in days and place[11:] in units:
            raise InputError(message)
    used = _mend(used, _checks.one_of("missing", missing, MISSING), len(windows["study"]), notes)
    _checks.finite("counts", used.to_numpy(), 2)
    _check_length(used, len(windows["study"]), step)
    early, late = (
        used.loc[frame.index[needed[name]]]
        .clip(lower=0)
        .rolling(smooth, min_periods=1)
        .mean()
        .tail(len(rounds))
        for name, rounds in windows.items()
    )
    return Windows(early, late, int((used < 0).to_numpy().sum()), step, notes)
