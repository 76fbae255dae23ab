"""A normal posterior of the payoff's coefficients: mean + root⁻¹·(deviations·ξ), for standard ξ.

Element 0 is the constant, and element j + 1 belongs to arm j.
"""

import math

from ..runtime.arrays import Flags, Floats, Ints, Words
from ..runtime.draws import normal
from ..runtime.fields import N, array, scratch
from ..runtime.jit import entry
from ..runtime.state import State
from ..runtime.vectors import add_scaled, clear, set_scaled
from ..statistics.cholesky import invert, solve_upper
from ..statistics.products import tiled


class Gaussian(State):
    mean: Floats = array(N + 1, known=True)
    root: Floats = array(N + 1, N + 1, known=True)
    deviations: Floats = array(N + 1, known=True)
    draw: Floats = scratch(N + 1)
    has_covariance: bool = scratch()  # whether it is that of the present posterior
    covariance: Floats = scratch(N + 1, N + 1)
    #: Of root⁻¹·diag(deviations), one to a row.
    columns: Floats = scratch(N + 1, (N + 1).map(tiled))
    variances: Floats = scratch(N + 1)
    has_row: Flags = scratch(N + 1)


@entry
def sample(law: Gaussian, sharpness: float, stream: Words) -> None:
    """Fill `draw`, as if each round had counted `sharpness` times."""
    out, scale = law.draw, 1.0 / math.sqrt(sharpness)
    for j in range(out.size):
        out[j] = scale * law.deviations[j] * normal(stream)
    solve_upper(law.root, out, out.size)
    add_scaled(out, 1.0, law.mean, 0, out.size)


@entry
def find_covariance(law: Gaussian, arms: Ints) -> None:
    """Fill the diagonal of `covariance`, at O(N³) for each posterior, and these arms' rows."""
    matrix, columns, variances, size = law.covariance, law.columns, law.variances, law.mean.size
    if not law.has_covariance:
        invert(law.root, columns, variances)
        clear(variances, 0, size)
        for t in range(size):
            column = columns[t]
            set_scaled(column, law.deviations[t], column, 0, t + 1)
            for j in range(t + 1):
                variances[j] += column[j] * column[j]
        for j in range(size):
            matrix[j, j], law.has_row[j] = variances[j], False
        law.has_covariance = True
    for arm in arms:
        i = arm + 1
        if not law.has_row[i]:
            clear(matrix[i], 0, size)
            for t in range(i, size):
                add_scaled(matrix[i], columns[t, i], columns[t], 0, t + 1)
            matrix[i, i], law.has_row[i] = variances[i], True
