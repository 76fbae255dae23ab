"""The rounds at which a run's curve has its points."""

import functools

import numpy as np

from fastsemucb_kernels.runtime.arrays import Ints


def curve_step(t: int) -> int:
    """The spacing of curve points near round t: 1, 2, 5, 10, …, and at most 1% of t.

    The points do not depend on T, so an extended run has the curve of a longer one.
    """
    scale = 10 ** max(len(str(t)) - 3, 0)
    return int(scale * (5 if t >= 500 * scale else 2 if t >= 200 * scale else 1))


@functools.lru_cache(16)
def curve_points(horizon: int, changes: tuple[int, ...]) -> Ints:
    """Those up to the horizon, and then one that no run reaches. Callers share the array."""
    points = []
    for start, after in zip((1, *changes), (*changes, horizon + 1), strict=True):
        t = start - 1
        while True:
            step = curve_step(t)
            # Relearning can be over within one step, so rounds 1, 2, 4, … of a segment count too.
            early = start - 1 + (1 << (t - start + 1).bit_length())
            t += step - t % step
            t = min(t, early) if start > 1 and early - start < step else t
            if t >= after:
                break
            points.append(t)
    return np.array([*points, 2**63 - 1], np.int64)
