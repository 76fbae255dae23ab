"""A normal posterior of the payoff's coefficients: mean + root⁻¹·(deviations·ξ), for standard ξ.

Element 0 is the constant, and element j + 1 belongs to arm j.
"""

import math

from ..runtime.arrays import Floats, Words
from ..runtime.draws import normal
from ..runtime.fields import N, array, scratch
from ..runtime.jit import entry
from ..runtime.state import State
from ..runtime.vectors import add_scaled, clear, set_scaled
from ..statistics.cholesky import invert, solve_upper
from ..statistics.products import add_products, mirror, tiled


class Gaussian(State):
    mean: Floats = array(N + 1, known=True)
    root: Floats = array(N + 1, N + 1, known=True)
    deviations: Floats = array(N + 1, known=True)
    draw: Floats = scratch(N + 1)
    has_covariance: bool = scratch()  # whether it is that of the present posterior
    covariance: Floats = scratch(N + 1, N + 1)
    #: Of root⁻¹·diag(deviations), one to a row.
    columns: Floats = scratch(N + 1, (N + 1).map(tiled))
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
    matrix, columns, size = law.covariance, law.columns, law.mean.size
    if law.has_covariance:
        return
    invert(law.root, columns, law.weights)
    for j in range(size):
        set_scaled(columns[j], law.deviations[j], columns[j], 0, j + 1)
        clear(matrix[j], j, size)
    add_products(matrix, 1.0, columns, columns, size, 0, size, size, True)
    mirror(matrix, size)
    law.has_covariance = True
