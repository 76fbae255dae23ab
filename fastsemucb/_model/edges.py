"""A graph as its edges, in memory that does not grow as N².

Importing SciPy would take longer than a short run, so its sparse arrays are converted at the door.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsemucb_kernels.graph.sparse import Graph
from fastsemucb_kernels.runtime.arrays import Flags, Floats, Ints

from .. import _memory

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Edges:
    """The nonzero entries of an N × N adjacency matrix, sorted by effect and then by cause."""

    n: int
    effects: Ints
    causes: Ints
    weights: Floats

    @classmethod
    def listed(cls, n: int, effects: Any, causes: Any, weights: Any) -> "Edges":
        """Sort distinct edges, and drop those of weight 0."""
        effects, causes = np.asarray(effects, np.int64), np.asarray(causes, np.int64)
        weights = np.asarray(weights, np.float64)
        order = np.argsort(effects * n + causes, kind="stable")
        order = order[weights[order] != 0]
        return cls(n, effects[order], causes[order], weights[order])

    @classmethod
    def of_matrix(cls, matrix: Floats) -> "Edges":
        effects, causes = np.nonzero(matrix)
        return cls.listed(len(matrix), effects, causes, matrix[effects, causes])

    @classmethod
    def of_graph(cls, graph: Graph) -> "Edges":
        """Copy the edges of a kernel's graph."""
        n, sizes = graph.sizes.size, graph.sizes
        effects = np.repeat(np.arange(n), sizes)
        places = np.arange(effects.size) + (graph.starts - (sizes.cumsum() - sizes))[effects]
        return cls.listed(n, effects, graph.parents[places], graph.weights[places])

    @property
    def starts(self) -> Ints:
        """Where each effect's edges begin, and where the last one's end."""
        return np.append(0, np.bincount(self.effects, minlength=self.n).cumsum())

    def where(self, kept: Flags) -> "Edges":
        return Edges(self.n, self.effects[kept], self.causes[kept], self.weights[kept])

    def scaled(self, factor: float) -> "Edges":
        return replace(self, weights=self.weights * factor)

    def transposed(self) -> "Edges":
        return Edges.listed(self.n, self.causes, self.effects, self.weights)

    def graph(self, order: Ints) -> Graph:
        """Return the form that kernels take. Its influence is still to be found."""
        starts = self.starts
        return Graph(
            self.n,
            room=self.weights.size,
            used=self.weights.size,
            starts=starts[:-1],
            sizes=np.diff(starts),
            parents=self.causes,
            weights=self.weights,
            order=order.copy(),
        )

    def dense(self) -> Floats:
        what = f"A dense matrix of {self.n:,} arms"
        _memory.require(8 * self.n**2, what, "Use sparse_adjacency.")
        matrix = np.zeros((self.n, self.n))
        matrix[self.effects, self.causes] = self.weights
        return matrix

    def csr(self) -> "csr_array":
        from scipy.sparse import csr_array

        return csr_array((self.weights, self.causes, self.starts), (self.n, self.n), copy=True)
