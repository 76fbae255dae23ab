"""Results as labelled frames, and their graphs in NetworkX."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from .. import _checks, _extras
from ..errors import InputError
from .edges import Edges

if TYPE_CHECKING:
    import pandas as pd


class Labelled:
    #: The attributes with a value for each arm, and those with one for each pair.
    _VECTORS: ClassVar[tuple[str, ...]]
    _MATRICES: ClassVar[tuple[str, ...]] = ()

    def _labels(self) -> Sequence[Any] | None:
        raise NotImplementedError

    def _matrix(self, what: Any) -> Any:
        if not self._MATRICES:
            raise InputError(f"{type(self).__name__} learns no graph.")
        if (matrix := getattr(self, _checks.one_of("what", what, self._MATRICES))) is None:
            raise InputError(f"This {type(self).__name__} has no {what}.")
        return matrix

    def _edges_of(self, what: Any) -> Edges:
        """A matrix that has a sparse form is never made dense."""
        is_named = isinstance(what, str) and what in self._MATRICES
        if is_named and (matrix := getattr(self, f"sparse_{what}", None)) is not None:
            return Edges.of_sparse(matrix)
        return Edges.of_matrix(self._matrix(what))

    def to_frame(self, what: str | None = None) -> "pd.DataFrame":
        """A row for each arm, or the matrix `what`, such as "adjacency", with effects as rows."""
        import pandas as pd

        names = self._labels()
        labels = None if names is None else list(names)
        if what is not None:
            frame = pd.DataFrame(self._matrix(what), labels, labels)
            return frame.rename_axis(index="effect", columns="cause")
        columns = {name: getattr(self, name) for name in self._VECTORS}
        frame = pd.DataFrame({name: x for name, x in columns.items() if x is not None}, labels)
        return frame.rename_axis(index="arm")

    def to_networkx(self, what: str = "adjacency") -> Any:
        """A `DiGraph` from causes to effects, with each `weight`. Nodes hold `to_frame`'s rows."""
        edges, graph = self._edges_of(what), _extras.load("networkx", "A NetworkX graph").DiGraph()
        graph.add_nodes_from(self.to_frame().to_dict("index").items())
        nodes = list(graph)
        ends = ([nodes[k] for k in arms.tolist()] for arms in (edges.causes, edges.effects))
        graph.add_weighted_edges_from(zip(*ends, edges.weights.tolist(), strict=True))
        return graph
