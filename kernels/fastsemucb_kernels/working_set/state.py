"""What the working set holds. docs/method.md gives the method.

Rounds wait in a buffer. A solve fits each row on its candidates, and lets the buffer propose more.
To make room, the buffer is *folded*: each row keeps a triangular factor of its candidates' columns,
and the rounds are dropped. A column that was all zero in the folded rounds can still join a factor.
Any other candidate has a past that is lost, and its row has to start again from the buffer. One
that is too faint to be worth that joins as if its past were zero.
"""

from typing import Any

import numpy as np

from ..runtime.arrays import Flags, Floats, Indices, Ints
from ..runtime.fields import COUNT, N, array, counter, part, scalar, scratch, setting
from ..runtime.state import State
from ..solver.problem import Problem
from ..solver.support import Workspace
from ..statistics.span import Span
from .rounds import Rounds

#: A row may have this many candidates. One that needs more makes the graph dense.
WIDTH = 2048
#: The gradients of so many rows are formed in one pass over the buffer, and each of them keeps at
#: most so many proposals.
LANES, PROPOSALS = 32, 64


def packed(size: Any) -> Any:
    """Return the numbers in the factor of so many candidates and their target."""
    return (size + 1) * (size + 2) // 2


class Factors(State):
    """Each row has a factor of the folded rounds, whose last column is that of its y − z."""

    room: int = setting()  # for the members
    space: int = setting()  # for the numbers
    listed: int = scalar(within=(0, room), known=True)
    written: int = scalar(within=(0, space), known=True)
    sizes: Ints = array(N, within=(0, WIDTH), known=True)
    #: A row has room for so many members. It has no factor if that is 0.
    rooms: Ints = array(N, within=(0, WIDTH), known=True)
    starts: Ints = array(N, within=(0, room), known=True)
    offsets: Ints = array(N, within=(0, space), known=True)
    since: Ints = array(N, within=COUNT, known=True)  # the rounds before its last start
    members: Indices = array(room, within=(0, 2 * N - 1), filled=listed, known=True)
    #: These are the triangles, column by column.
    numbers: Floats = array(space, filled=written, known=True)

    def is_sound(self) -> bool:
        rooms = self.rooms
        fits = (self.sizes <= rooms) & (self.starts + rooms <= self.listed)
        return bool((fits & (self.offsets + packed(rooms) * (rooms > 0) <= self.written)).all())


class Sweep(State):
    """A sweep sums the gradients of some rows over many buffers, and then takes the next rows."""

    groups: int = setting()  # of so many rows as there are lanes
    first: int = scalar(within=(0, N), known=True)  # the position of its first row
    until: int = counter(known=True)  # the round from which it is to propose, or 0 if it rests
    started: int = scalar(within=(0, groups), known=True)  # of those groups
    squares: Floats = array(N, known=True)  # Σy² over its rounds
    gradients: Floats = array(groups, N * LANES, filled=started, known=True)


class Local(State):
    """One row needs this room to be solved. Its N is the height of the buffer."""

    width: int = setting()
    space: int = setting()
    count: int = scratch()  # of the candidates
    is_restarted: bool = scratch()  # whether one of them has a past that the row's factor lacks
    members: Ints = scratch(width + 2)
    guesses: Floats = scratch(width + 2)  # their weights before the solve
    matrix: Floats = scratch(space)  # their columns and the target, end to end
    touched: Ints = scratch(N)  # the rounds in which any of those is not zero
    is_whole: bool = scratch()  # whether those are all rounds in their order, as under noise
    places: Ints = scratch(N)  # one more than each round's place among those, or 0
    left: Floats = scratch(N)  # a residual, by that place
    problem: Problem = part(n=width + 1)
    work: Workspace = part(n=width + 1)


class WorkingSet(State):
    """Its N is 0 in a learner with a shared factor."""

    ordered: bool = setting()  # whether a parent must come earlier in the graph's order
    acyclic: bool = setting()
    takes_noise: bool = setting()  # whether to go on under noise, or make way for a shared factor
    signed: bool = setting()
    gains: bool = setting()
    level: float = setting()  # the t² that an edge needs under noise
    max_iter: int = setting()
    checked: int = setting()  # the first rounds, on which the model is checked
    height: int = setting()
    room: int = setting()
    window: int = setting()
    pending: bool = scalar(known=True)  # whether the buffer has grown since the last solve
    #: Whether the buffer has rows that stand for other rounds, and so can propose nothing.
    mixed: bool = scalar(known=True)
    dense: bool = scalar(known=True)  # whether the graph has outgrown the working set
    refuted: bool = scalar(known=True)  # whether what the last solve left is no noise
    checks: bool = scalar(True, known=True)  # whether that is still to be asked
    next_solve: int = counter(known=True)
    next_search: int = counter(known=True)  # under noise, of the solves that may propose
    folded_at: int = counter(known=True)  # the rounds so far, at the last fold
    is_quiet: bool = scalar(True, known=True)  # whether the last solve fitted every row exactly
    noisy: int = counter()  # rows that do not
    shown: int = counter(known=True)  # arms that have had a y or a z
    energy: Floats = array(N, known=True)  # Σy² over the kept rounds, and above 0 if it has shown
    has_past: Flags = array(2 * N, known=True)  # of each column, among the folded rounds
    #: Under noise, this is the most Σy² that each arm has had in a buffer that was searched.
    searched: Floats = array(N)
    is_noisy: Flags = array(N)
    is_refitted: Flags = array(N)  # since the last fold
    rooms: Ints = array(N, within=(0, WIDTH))  # of each row in the graph's lists
    span: Span = part(known="span_", window=window)
    rounds: Rounds = part(known="buffer_", height=height, room=room)
    factors: Factors = part(known="factor_")
    sweep: Sweep = part(known="sweep_")
    local: Local = part(stored=False)
    position: Ints = scratch(N)  # of each arm in the graph's order
    active: Ints = scratch(N)  # the rows that a search has still to improve
    variances: Floats = array(N)  # of each row's residual
    converged: Flags = scratch(N)
    #: The next three hold zeros between uses.
    z: Floats = scratch(N)
    sums: Floats = scratch(2, N)
    is_member: Flags = scratch(2 * N)
    listed: Ints = scratch(N)
    #: The next round's y is zero outside the first `supported` of these arms. It is −1 if unknown.
    supported: int = scratch(start=-1)
    support: Ints = scratch(N)
    everyone: Ints = scratch(N, start=N.map(np.arange))
    residuals: Floats = scratch(height, LANES)
    gradients: Floats = scratch(N, LANES)
    inflows: Floats = scratch(LANES)
    #: Each lane's best proposals, their scores, and how many it may have and has.
    proposals: Ints = scratch(LANES, PROPOSALS)
    scores: Floats = scratch(LANES, PROPOSALS)
    wanted: Ints = scratch(LANES)
    found: Ints = scratch(LANES)


def edge_room(n: int) -> int:
    """Return the room for a graph's lists. Pages that are never written take no memory."""
    return min(4 * n * n, 64 * n + 2**22)


def new_working_set(n: int, window: int, ordered: bool, **settings: Any) -> WorkingSet:
    """Allocate a working set, of which only the part in use will take memory.

    Under noise the buffer holds a thousand rounds, in which an edge of 0.2 stands out. In no known
    order it has to hold the whole initialization. A sweep holds as many numbers as the buffer.
    """
    height, width = 2 * n + 4096 * (n > 0), min(n + 1, WIDTH)
    room = min(max(2**24 if ordered else 2**26, min(1000 * n, 2**27)), 2 * n * height)
    return WorkingSet(
        n,
        **settings,
        ordered=ordered,
        window=window,
        height=height,
        room=room,
        factors=Factors(n, room=edge_room(n), space=min(4 * n * packed(width), 128 * n + 2**25)),
        sweep=Sweep(n, groups=-(-min(n, room // max(n, 1)) // LANES)),
        local=Local(height, width=width, space=min((width + 1) * (height + width + 8), 2**25)),
    )
