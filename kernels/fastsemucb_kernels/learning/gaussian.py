"""A normal posterior of the payoff's coefficients: mean + root⁻¹·(deviations·ξ), for standard ξ.

Element 0 is the constant, and element j + 1 belongs to arm j.
"""

from typing import NamedTuple

from ..runtime.arrays import Floats, Record, Words, floats, record, sparse_floats
from ..runtime.draws import normal
from ..runtime.jit import entry, rare
from ..runtime.reference import by_reference
from ..runtime.vectors import add_scaled, clear, combine
from ..statistics.cholesky import solve_upper


class Covariance(NamedTuple):
    meta: Record  # known: whether `matrix` is that of the present posterior
    matrix: Floats
    columns: Floats  # of root⁻¹·diag(deviations), one to a row
    weights: Floats


@by_reference
class Gaussian(NamedTuple):
    mean: Floats
    root: Floats
    deviations: Floats
    scratch: Covariance


def new_gaussian(n: int) -> Gaussian:
    squares = (sparse_floats(n + 1, n + 1) for _ in range(2))
    covariance = Covariance(record(known=False), next(squares), next(squares), floats(n + 1))
    return Gaussian(floats(n + 1), floats(n + 1, n + 1), floats(n + 1), covariance)


@entry
def sample(law: Gaussian, stream: Words, out: Floats) -> None:
    for j in range(out.size):
        out[j] = law.deviations[j] * normal(stream)
    solve_upper(law.root, out, out.size)
    add_scaled(out, 1.0, law.mean, 0, out.size)


@rare
def find_covariance(law: Gaussian) -> None:
    """Fill `scratch.matrix`, at O(N³), unless that has been done."""
    (meta, matrix, columns, weights), size, count = law.scratch, law.mean.size, 0
    if meta[0].known:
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
    meta[0].known = True
