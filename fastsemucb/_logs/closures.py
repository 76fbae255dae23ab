"""The arms whose y is 0 in some rounds because they were closed."""

import numpy as np

from fastsemucb_kernels.runtime.arrays import Flags, Floats

from .._tables.logs import Log
from .preparation import LEAST_SPARE, WEEK, Prepared
from .series import pulls, with_constant


def _stand_apart(y: Floats, z: Floats, zero: Flags) -> bool:
    """Whether the zeros are neither the low end of this y, nor what their rounds' plays imply."""
    sizes = np.abs(y[~zero])
    low, quartile = np.quantile(sizes, [0.05, 0.25])
    step = np.diff(np.unique(sizes), prepend=0.0).min()
    # Counts, and values that are cut off at 0, reach down to it without a gap.
    if low <= max(quartile - low, 2 * step) or zero.sum() <= (sizes <= low / 2).sum():
        return False
    design, plays = with_constant(z[~zero]), with_constant(z[zero]).mean(axis=0)
    to_slopes = pulls(design)
    weights, misses = plays @ to_slopes, y[~zero] - design @ (to_slopes @ y[~zero])
    # The plays of the other rounds may not determine y at these plays.
    if (np.abs(weights @ design - plays) > 1e-6 * np.abs(design).max(axis=0)).any():
        return False
    error = np.linalg.norm(weights) * np.linalg.norm(misses) / np.sqrt(len(misses) - len(plays))
    return bool(abs(weights @ y[~zero]) > low / 2 + 2 * error)


def find_closures(log: Log, data: Prepared) -> dict[int, bool]:
    """Each arm that looks closed in some rounds, and whether that is certain.

    It is if the week or a control marks those rounds, or if the arm is never played in them and
    has a y without the help of any play. Otherwise the plays may decide whether there is a y, as
    with orders. A y that is mostly 0 is then taken for such events.
    """
    whole, found = np.asarray(~np.isnan(log.y).any(axis=1)), {}
    y, z = log.y[whole], log.z[whole]
    # One zero is an outlier at most, and those that were set aside as such need no more.
    for arm in np.flatnonzero((log.y[data.rows] == 0).sum(axis=0) > 1).tolist():
        zero = y[:, arm] == 0
        if (~zero).sum() <= z.shape[1] + LEAST_SPARE or not _stand_apart(y[:, arm], z, zero):
            continue
        absent = ~z[zero].any(axis=0)
        unaided = ~zero & ~z[:, absent].any(axis=1)
        marks = 1.0 * (log.y[:, [arm]] == 0)
        is_weekly = not (marks[WEEK:] - marks[:-WEEK])[whole[WEEK:] & whole[:-WEEK]].any()
        is_marked = is_weekly or np.abs(data.alike(marks)).max() < 1e-7
        is_certain = bool(is_marked or (absent[arm] and z[:, arm].any() and unaided.any()))
        if is_certain or zero.mean() <= 0.5:
            found[arm] = is_certain
    return found
