"""Rounds as SciPy's sparse arrays, which is the form that a working set takes and gives back."""

from typing import Any

import numpy as np

from fastsemucb_kernels.learning.learner import Learner
from fastsemucb_kernels.runtime.arrays import EPSILON, Ints

from .. import _checks
from ..errors import InputError
from .edges import Edges


def checked(name: str, value: Any) -> Any:
    """Return a table of rounds as a `csr_array` of finite floats."""
    from scipy.sparse import csr_array

    if not _checks.is_sparse(value):
        return csr_array(_checks.finite(name, value, 2))
    if value.ndim != 2:
        raise InputError(f"{name} must have two dimensions, but its shape is {value.shape}.")
    table = csr_array(value, copy=True)
    table.sum_duplicates()
    values = _checks.finite(f"The stored values of {name}", table.data, 1)
    return csr_array((values, table.indices, table.indptr), table.shape)


def of_buffer(learner: Learner) -> tuple[Any, Any]:
    """Return y and z of the rounds in a working set's buffer."""
    from scipy.sparse import csr_array

    rounds, n = learner.working_set.rounds, learner.graph.sizes.size
    ends = np.append(0, rounds.ends[: rounds.count])
    parts = rounds.values[: rounds.size], rounds.columns[: rounds.size], ends
    both = csr_array(parts, (rounds.count, 2 * n), copy=True)
    return both[:, :n], both[:, n:]


def of_graph(learner: Learner, arms: Ints) -> tuple[Any, Any]:
    """Return y and z of a round with a unit reward for each of these arms, by the graph."""
    from scipy.sparse import diags_array

    graph = learner.graph
    z = diags_array(np.ones(graph.sizes.size), format="csr")[arms]
    y = term = z @ diags_array(graph.gains)
    transposed = learner.damping * Edges.of_graph(graph).csr().T
    while term.nnz and abs(term).max() > EPSILON**2:
        y = y + (term := term @ transposed)
    return y, z
