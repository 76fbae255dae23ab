"""The marks that stand between the two ends of an edge."""

import re

from ..errors import InputError

_FORWARD, _BACKWARD = "[-–—]{1,3}>|={1,2}>|[→⟶⇒]", "<[-–—]{1,3}|[←⟵⇐]"
#: Marks of plain characters must stand alone, since names may hold them too.
_UNDIRECTED = r"<[-–—=]{1,3}>|[↔⟷⇔⇄⇆]|(?<![^\s,;|])(?:-{2,3}|o-[o>-]|[<-]-o)(?![^\s,;|])"
MARK = re.compile(f"({_UNDIRECTED}|{_FORWARD}|{_BACKWARD})")


def undirected(place: object, edge: str) -> InputError:
    return InputError(
        f"{place}: the edge {edge!r} is undirected, so it names no one cause. "
        "Give it a direction, or remove it."
    )


def oriented(place: object, left: str, mark: str, right: str) -> tuple[str, str]:
    """The cause and the effect."""
    if re.fullmatch(_FORWARD, mark):
        return left, right
    if re.fullmatch(_BACKWARD, mark):
        return right, left
    raise undirected(place, f"{left} {mark} {right}")
