"""Cutting a table of counts into the smoothed windows of a replay."""

import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import _checks
from ..errors import InputError

#: The first and the last day.
Window = tuple[str | datetime.date, str | datetime.date]
_DAY = pd.Timedelta(days=1)


class Windows(NamedTuple):
    calibration: pd.DataFrame
    study: pd.DataFrame
    negatives: int  # counts set to 0, among those that the windows use


def _days(name: str, window: Window) -> pd.DatetimeIndex:
    try:
        first, last = (
            pd.Timestamp(datetime.date.fromisoformat(day) if isinstance(day, str) else day)
            for day in window
        )
    except (TypeError, ValueError):
        raise InputError(f"--{name} must be two dates like 2020-08-31, not {window!r}.") from None
    if not first < last:
        raise InputError(f"--{name} must end after it starts. Give two days or more.")
    return pd.date_range(first.normalize(), last.normalize(), name="date")


def _check_frame(counts: Any) -> pd.DataFrame:
    if not (isinstance(counts, pd.DataFrame) and isinstance(counts.index, pd.DatetimeIndex)):
        raise InputError("counts must be a frame of dates by units, as read_counts returns.")
    frame = counts.rename(columns=str).set_axis(counts.index.tz_localize(None).normalize())
    if frame.empty or not (frame.index.is_unique and frame.columns.is_unique):
        raise InputError("counts must have one row to a day and one column to a unit.")
    return frame.sort_index()


def _cut(counts: pd.DataFrame, name: str, days: pd.DatetimeIndex, smooth: int) -> pd.DataFrame:
    """The raw counts that this window's moving averages need."""
    first, last = counts.index[0], counts.index[-1]
    if days[0] < first or days[-1] > last:
        raise InputError(
            f"The {name} window, {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}, is not inside the "
            f"table, which runs from {first:%Y-%m-%d} to {last:%Y-%m-%d}. Change --{name}."
        )
    raw = counts.reindex(pd.date_range(max(first, days[0] - (smooth - 1) * _DAY), days[-1]))
    for row, column in np.argwhere(raw.isna())[:1]:
        raise InputError(
            f"The count of {raw.columns[column]!r} on {raw.index[row]:%Y-%m-%d} is missing, and "
            f"the {name} window needs it. Add its row to the table, or change --{name}."
        )
    _checks.finite("counts", raw.to_numpy(), 2)
    return raw


def cut_windows(
    counts: pd.DataFrame, calibration: Window | None, study: Window | None, smooth: int
) -> Windows:
    """Trailing means over `smooth` days, or over fewer where the table starts."""
    frame = _check_frame(counts)
    first, last = frame.index[0], frame.index[-1]
    smooth = _checks.whole("smooth", smooth, 1, 10_000)
    if calibration is None:
        start = _days("study", study)[0] if study else first + ((last - first).days + 1) // 3 * _DAY
        calibration = first, start - _DAY
    days = {"calibration": _days("calibration", calibration)}
    days["study"] = _days("study", study or (days["calibration"][-1] + _DAY, last))
    raw = {name: _cut(frame, name, days[name], smooth) for name in days}
    used = pd.concat(raw.values())
    means = (
        raw[name].clip(lower=0).rolling(smooth, min_periods=1).mean().loc[days[name]]
        for name in days
    )
    return Windows(
        next(means), next(means), int((used[~used.index.duplicated()] < 0).to_numpy().sum())
    )
