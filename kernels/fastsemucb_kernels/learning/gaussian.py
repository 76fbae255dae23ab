"""A normal posterior of the payoff's coefficients: mean + root⁻¹·(deviations·ξ), for standard ξ.

Element 0 is the constant, and element j + 1 belongs to arm j.
"""

import math

from ..runtime.arrays import Floats, Words
from ..runtime.draws import normal
from ..runtime.fields import N, array, scratch
from ..runtime.jit import entry
from ..runtime.state import State
from ..runtime.vectors import add_scaled, clear, combine
from ..statistics.cholesky import solve_upper


class Gaussian(State):
    mean: Floats = array(N + 1, known=True)
    root: Floats = array(N + 1, N + 1, known=True)
    deviations: Floats = array(N + 1, known=True)
    draw: Floats = scratch(N + 1)
    has_covariance: bool = scratch()  # whether it is that of the present posterior
    covariance: Floats = scratch(N + 1, N + 1)
    columns: Floats = scratch(N + 1, N + 1)  # of root⁻¹·diag(deviations), one to a row
    weights: Floats = scratch(N + 1)


@entry
def sample(law: Gaussian, sharpness: float, stream: Words) -> None:
    """Fill `draw`, as if each round had counted `sharpness` times."""
    out, scale = law.draw, 1.0 / math.sqrt(sharpness)
    for j in range(out.size):
        out[j] = scale * law.deviations[j] * normal(stream)
    solve_upper(law.root, out, out.size)
    add_scaled(out, 1.0, law.mean, 0, out.size)


@entry
def find_covariance(law: Gaussian) -> None:
    """Fill `covariance`, at O(N³), unless that has been done."""
    matrix, columns, weights, size, count = (
        law.covariance,
        law.columns,
        law.weights,
        law.mean.size,
        0,
    )
    if law.has_covariance:
        return
    for j in range(size - 1, -1, -1):
        if law.deviations[j]:
            clear(columns[count], 0, size)
            columns[count, j] = law.deviations[j]
            solve_upper(law.root, columns[count], j + 1)
            count += 1
    for i in range(size):
        for k in range(count):
            weights[k] = columns[k, i]
        clear(matrix[i], 0, i + 1)
        combine(matrix[i], 1.0, weights, columns, count, 0, i + 1)
        for j in range(i):
            matrix[j, i] = matrix[i, j]
        # Later rows have no part in the column that ends here.
        count -= law.deviations[i] != 0.0
    law.has_covariance = True
