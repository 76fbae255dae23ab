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
    #: The `keys` at which a given matrix held −0.0. They are no edges, but its digest tells them.
    negative_zeros: Ints | None = None

    @classmethod
    def listed(cls, n: int, effects: Any, causes: Any, weights: Any) -> "Edges":
        """Sort distinct edges, and drop those of weight 0."""
        effects, causes = np.asarray(effects, np.int64), np.asarray(causes, np.int64)
        weights = np.asarray(weights, np.float64)
        order = np.argsort(keys := effects * n + causes, kind="stable")
        order, zeros = order[weights[order] != 0], keys[(weights == 0) & np.signbit(weights)]
        return cls(n, effects[order], causes[order], weights[order], zeros if zeros.size else None)

    @classmethod
    def of_matrix(cls, matrix: Floats | Flags) -> "Edges":
        effects, causes = np.nonzero((matrix != 0) | np.signbit(matrix))
        return cls.listed(len(matrix), effects, causes, matrix[effects, causes])

    @classmethod
    def of_sparse(cls, matrix: Any) -> "Edges":
        """Copy a square SciPy array. As in SciPy, repeated entries add up."""
        (rows := matrix.tocsr(copy=True)).sum_duplicates()
        entries = rows.tocoo()
        return cls.listed(matrix.shape[0], entries.row, entries.col, entries.data + 0.0)

    @staticmethod
    def entries_of(graph: Graph) -> tuple[Ints, Any, Floats]:
        """Return the effects, causes and weights of a kernel's graph, unsorted."""
        sizes = graph.sizes
        effects = np.repeat(np.arange(sizes.size), sizes)
        places = np.arange(effects.size) + (graph.starts - (sizes.cumsum() - sizes))[effects]
        return effects, graph.parents[places], graph.weights[places]

    @classmethod
    def of_graph(cls, graph: Graph) -> "Edges":
        """Copy the edges of a kernel's graph."""
        return cls.listed(graph.sizes.size, *cls.entries_of(graph))

    @property
    def starts(self) -> Ints:
        """Where each effect's edges begin, and where the last one's end."""
        return np.append(0, np.bincount(self.effects, minlength=self.n).cumsum())

    @property
    def keys(self) -> Ints:
        """Each edge's place in the flattened matrix. They ascend."""
        return self.effects * self.n + self.causes

    @property
    def loops(self) -> Flags:
        """Which edges are self-loops."""
        return np.asarray(self.effects == self.causes)

    def at(self, keys: Ints) -> Floats:
        """Return these entries of the flattened matrix."""
        places = np.searchsorted(own := np.append(self.keys, self.n**2), keys)
        return np.where(own[places] == keys, np.append(self.weights, 0.0)[places], 0.0)

    def where(self, kept: Flags) -> "Edges":
        return Edges(self.n, self.effects[kept], self.causes[kept], self.weights[kept])

    def scaled(self, factor: float) -> "Edges":
        return replace(self, weights=self.weights * factor)

    def normalized(self) -> "Edges":
        """Divide each weight by the number of its effect's parents."""
        return replace(self, weights=self.weights / np.bincount(self.effects)[self.effects])

    def both_ways(self) -> "Edges":
        """Add the reverse of each edge that has none, with the same weight."""
        lone = self.where(self.at(self.causes * self.n + self.effects) == 0)
        effects, causes = np.append(self.effects, lone.causes), np.append(self.causes, lone.effects)
        return Edges.listed(self.n, effects, causes, np.append(self.weights, lone.weights))

    def transposed(self) -> "Edges":
        n, zeros = self.n, self.negative_zeros
        turned = Edges.listed(n, self.causes, self.effects, self.weights)
        return replace(turned, negative_zeros=None if zeros is None else zeros % n * n + zeros // n)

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
        return self.rows(0, self.n)

    def rows(self, start: int, stop: int) -> Floats:
        """Return these rows of the dense matrix."""
        matrix = np.zeros((stop - start, self.n))
        part = slice(*np.searchsorted(self.effects, (start, stop)))
        matrix[self.effects[part] - start, self.causes[part]] = self.weights[part]
        if self.negative_zeros is not None:
            places = self.negative_zeros - start * self.n
            matrix.flat[places[(places >= 0) & (places < matrix.size)]] = -0.0
        return matrix

    def csr(self) -> "csr_array":
        from scipy.sparse import csr_array

        return csr_array((self.weights, self.causes, self.starts), (self.n, self.n), copy=True)
