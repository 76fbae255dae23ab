"""Which of the faster paths a learner takes. None changes a result by more than rounding.

A path is kept only if it makes some ordinary run 1.3 times as fast. `bench/paths.py` measures
each.
"""

from typing import NamedTuple

from ..graph.sizes import DENSE_UP_TO
from ..solver.row_factors import triangle_offsets
from ..statistics.streaming import SQUARE, WHOLE

#: From this many arms on, a working set is quicker than a shared factor where there is no noise.
SPARSE_FROM = 320
#: A solve in every round keeps each row's factor if all fit in this much memory: up to 463 arms,
#: or 320 with cycles.
KEPT_BYTES = 2**28
#: Rows that a thread needs before it earns its hand-over. So a second one starts at 128 arms.
ROWS_PER_THREAD = 64


class Paths(NamedTuple):
    #: Whether rounds may wait in sums. Those end in a burst of work, which a deadline forbids.
    summed: bool
    kept: bool


def choose_paths(n: int, refit: str, layout: int) -> Paths:
    fits = 8 * int(triangle_offsets(n, layout == SQUARE)[-1]) <= KEPT_BYTES
    kept = refit == "every" and layout != WHOLE and fits
    return Paths(summed=refit != "spread", kept=kept)


def window_for(n: int, s: int = 0) -> int:
    """Return the window of a `Span` of n arms. It holds several sets of s."""
    return 0 if n <= DENSE_UP_TO else max(64, 4 * s)
