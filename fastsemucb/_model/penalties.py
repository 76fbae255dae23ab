"""The values of λ that a search tries."""

from collections.abc import Sequence

import numpy as np

from fastsemucb_kernels.runtime.arrays import Floats

from .. import _checks
from ..errors import InputError

#: The paper's range, in half decades.
GRID = tuple(float(f"{10 ** (k / 2):.3g}") for k in range(-8, 7))


def check_grid(grid: Sequence[float] | Floats) -> Floats:
    if not (grid := _checks.listed("grid", grid)):
        raise InputError("The grid is empty. Give at least one value of lam.")
    return np.unique([_checks.number("lam", lam) for lam in grid])
