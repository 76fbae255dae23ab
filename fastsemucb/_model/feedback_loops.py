"""The spectral radius and the linear systems of a graph with cycles that is too large for LAPACK.

Sparse elimination fills in on a well-connected graph, where iteration is quick, and the reverse.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from fastsemucb_kernels.runtime.arrays import Floats, Ints

from ..errors import InputError
from .edges import Edges

#: Up to this size, finding all of a component's eigenvalues costs no more than iterating.
_SMALL_COMPONENT = 64
#: An iteration that does not settle visits about this many edges, which takes some seconds.
_PATIENCE = 5e8


def _steps(edges: Edges) -> int:
    return int(np.clip(_PATIENCE / (edges.n + edges.weights.size), 200, 5000))


def _radius_of_small(edges: Edges, labels: Ints, sizes: Ints) -> float:
    """Components of one size go to LAPACK as one stack."""
    places = np.empty(edges.n, np.int64)
    places[np.argsort(labels)] = np.arange(edges.n) - np.repeat(sizes.cumsum() - sizes, sizes)
    radius, own_sizes = 0.0, sizes[labels[edges.effects]]
    for size in np.unique(own_sizes):
        part = edges.where(own_sizes == size)
        found, layers = np.unique(labels[part.effects], return_inverse=True)
        stack = np.zeros((found.size, size, size))
        stack[layers, places[part.effects], places[part.causes]] = part.weights
        radius = max(radius, float(np.abs(np.linalg.eigvals(stack)).max()))
    return radius


def _growth(edges: Edges) -> float:
    """Return the rate at which the powers of the graph grow.

    It settles to rounding if one eigenvalue stands out. Otherwise its mean is good to about 0.1%.
    """
    matrix, vector = edges.csr(), np.random.default_rng(0).uniform(1, 2, edges.n)
    rates = [math.inf]
    for _ in range(_steps(edges)):
        vector = matrix @ vector
        rates.append(rate := math.sqrt(np.square(vector).sum()))
        if not rate or abs(rate - rates[-2]) <= 1e-14 * rate:
            return rate
        vector /= rate
    return float(np.exp(np.log(rates[len(rates) // 2 :]).mean()))


def spectral_radius(edges: Edges) -> float:
    """The eigenvalues of a graph are those of its strongly connected components."""
    labels = csgraph.connected_components(edges.csr(), connection="strong")[1]
    inner, sizes = edges.where(labels[edges.effects] == labels[edges.causes]), np.bincount(labels)
    is_small = sizes[labels[inner.effects]] <= _SMALL_COMPONENT
    small = _radius_of_small(inner.where(is_small), labels, sizes)
    return max(small, _growth(inner.where(~is_small)))


def solve(edges: Edges, inputs: Floats, transposed: bool = False) -> Floats:
    """Return (I − A)⁻¹x, or with `transposed` (I − Aᵀ)⁻¹x."""
    matrix = sparse.eye_array(edges.n, format="csr") - edges.csr()
    matrix = matrix.T if transposed else matrix
    # A first residual that has a pattern, such as all ones, can break the method down.
    start = np.random.default_rng(0).random(edges.n) * np.abs(inputs).max()
    with np.errstate(all="ignore"):
        found = linalg.bicgstab(matrix, inputs, start, rtol=1e-15, maxiter=_steps(edges))[0]
        if np.abs(matrix @ found - inputs).max() <= 1e-13 * np.abs(found).max() < math.inf:
            return np.asarray(found)
    try:
        return np.asarray(linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A").solve(inputs))
    except RuntimeError:
        raise InputError(
            "The graph has an eigenvalue of 1, so effects grow without bound. Scale the weights "
            "until its spectral radius is below 1."
        ) from None
