"""The floor for any such command: import Numba, h5py and click, and call one cached kernel."""

import click  # noqa: F401
import h5py  # noqa: F401
import numba


@numba.njit(cache=True)
def double(x: float) -> float:
    return 2 * x


double(1.0)
