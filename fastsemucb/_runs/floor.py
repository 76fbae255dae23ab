"""The lower bound on a run's regret, where it is worth showing."""

import numpy as np

from fastsemucb_kernels.runtime.arrays import Floats, Ints

from .run import Run


def floor_curve(run: Run) -> tuple[Ints, Floats]:
    """Return the rounds since regret last lay below `regret_floor`·ln t, and that bound in them.

    The bound holds only for large t, so regret below it just shows that the run is too short.
    Both arrays are empty unless those rounds are at least the last nine tenths of the run.
    """
    t, regret, _ = run.curve
    floor = (run.summary.get("regret_floor") or 0) * np.log(np.maximum(t, 1))
    shown = (t > t[regret < floor].max(initial=0)) & (floor > 0)
    shown &= shown.any() and 10 * t[shown][0] <= t[-1]
    return t[shown], floor[shown]
