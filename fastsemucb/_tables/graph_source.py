"""A graph's file with what the user has said of it, and what reading it gives."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from .._model.edges import Edges
from ..errors import InputError

_FORWARD, _BACKWARD = "[-–—]{1,3}>|={1,2}>|[→⟶⇒]", "<[-–—]{1,3}|[←⟵⇐]"
#: Marks of plain characters must stand alone, since names may hold them too.
_UNDIRECTED = r"<[-–—=]{1,3}>|[↔⟷⇔⇄⇆]|(?<![^\s,;|])(?:-{2,3}|o-[o>-]|[<-]-o)(?![^\s,;|])"
#: What may stand between the two ends of an edge.
MARK = re.compile(f"({_UNDIRECTED}|{_FORWARD}|{_BACKWARD})")
WEIGHTS = ("weight", "value", "strength", "coefficient", "coef", "beta", "estimate", "effect", "w")


class GraphFile(NamedTuple):
    #: With effects as rows, unless it is a matrix whose `rows` say otherwise.
    edges: Edges
    names: list[str] | None
    #: "edges" for a list of them. For a matrix, "causes" or "effects" if the file tells.
    rows: str | None = None
    weighted: bool = True
    notes: Sequence[str] = ()
    #: The one of the notes that says which way a matrix was read, if the user did not.
    reading: str | None = None


@dataclass
class Source:
    """The fields from `rows` to `decimal` are the flags of those names."""

    path: Path
    #: These arms join those of a list of edges.
    extra: list[str]
    rows: str | None = None
    columns: Sequence[str] | None = None
    header: bool | None = None
    sum_rows: bool | None = None
    exact_names: bool | None = None
    direction: object = None
    encoding: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)

    def undirected(self, what: str, row: int | None = None) -> None:
        """Refuse what names no one cause, unless the user has said how to direct it."""
        if not self.direction:
            raise InputError(
                f"{self.path}{f', row {row}' if row else ''}: {what} is undirected, so it names no "
                "one cause. Give it a direction in the file, or give all edges of a --graph one "
                "with --direction both or --direction acyclic."
            )

    def oriented(self, row: int, left: str, mark: str, right: str) -> tuple[str, str]:
        """Return the cause and the effect."""
        if re.fullmatch(_BACKWARD, mark):
            return right, left
        if not re.fullmatch(_FORWARD, mark):
            self.undirected(f"the edge '{left} {mark} {right}'", row)
        return left, right
