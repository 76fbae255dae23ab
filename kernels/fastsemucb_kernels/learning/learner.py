"""What a policy knows of the graph: its model, its statistics and its estimate.

To the statistics a baseline is one more arm, the last, whose z and y are always 1.
"""

import math
from typing import NamedTuple

import numpy as np

from ..graph.sizes import DENSE_UP_TO
from ..graph.sparse import Graph, new_graph
from ..runtime.arrays import Flags, Floats, Ints
from ..runtime.fields import (
    COUNT_OR_NONE,
    N,
    array,
    counter,
    part,
    scalar,
    scratch,
    setting,
)
from ..runtime.jit import inline
from ..runtime.state import State
from ..solver.ordering import Pivoting
from ..solver.problem import Problem
from ..solver.row_factors import RowFactors
from ..solver.support import Workspace
from ..statistics.streaming import (
    NESTED,
    SQUARE,
    WHOLE,
    Statistics,
)
from ..working_set.state import WorkingSet, edge_room, new_working_set
from .choice_bound import Certificate
from .first_rounds import checked_rounds
from .paths import choose_paths, window_for
from .schedule import Schedule

UPPER, CYCLIC, DAG = 0, 1, 2
#: Rewards that all stay below this are in smaller units than the paper's, which run up to 1.
SMALL_REWARD = 0.1


class Model(NamedTuple):
    """A model says what is fitted. `fit_graph` documents the fields."""

    order: Ints
    structure: int
    lam: float
    #: Whether λ was left unset. It then follows the rewards' unit, and under noise gives way to
    #: `solver.selection`.
    automatic: bool
    dtv: bool
    baseline: bool
    gains: bool
    signed: bool
    projected: bool
    allowed: Flags  # (N, N), or empty to allow all
    max_iter: int
    #: Whether a working set is to learn it, in place of a factor that all rows share.
    sparse: bool = False

    @property
    def can_be_sparse(self) -> bool:
        """A given λ keeps faint and false edges, and the other terms need the whole factor."""
        return self.automatic and not (self.baseline or self.projected or self.allowed.size)

    @property
    def layout(self) -> int:
        if self.structure == DAG or self.baseline or self.gains or self.projected:
            return WHOLE
        return SQUARE if self.structure == CYCLIC else NESTED


class Timing(NamedTuple):
    """When a learner solves."""

    #: A policy's `refit`, or "once" for a batch.
    refit: str = "once"
    #: Whether, under "every", the policy asks `vouches_for` about each choice.
    certified: bool = False
    #: This factor scales each gap between solves, so that policies which start together part.
    jitter: float = 1.0
    #: A policy without an initialization matrix first solves this many rounds after the N-th.
    extra_rounds: int = 0


class Report(State):
    """A report says how each row's last solve ended, by position."""

    rounds: Ints = array(N, start=-1, within=COUNT_OR_NONE)  # that it covered; −1 before the first
    converged: Flags = array(N, start=True)
    violation: Floats = array(N)


class Units(State):
    """Where no gains are fitted, each reward is taken to enter its arm's y with these factors."""

    gains: Floats = array(N, start=1.0, known=True)
    errors: Floats = array(N, known=True)  # of those that are not taken as 1
    #: These are Σ z² and Σ z·residual of each arm.
    squares: Floats = scratch(N)
    pulls: Floats = scratch(N)


class Extended(State):
    """A round with the baseline's arm added."""

    arms: Ints = scratch(N + 1)
    rewards: Floats = scratch(N + 1)
    y: Floats = scratch(N + 1)


class Learner(State):
    """A `sparse` learner uses its `working_set`, and of its `stats` only the count and `exact`."""

    sparse: bool = setting()
    shared: int = setting()  # the arms of the shared factor: N, or 0
    structure: int = setting()
    signed: bool = setting()
    projected: bool = setting()
    gains: bool = setting()
    masked: bool = setting()
    spread: bool = setting()  # whether a solve outlasts a round
    certified: bool = setting()
    plays: bool = setting()  # whether its estimate chooses the rounds that it sees
    lam: float = setting()
    automatic: bool = setting()
    level: float = setting()  # the t² that an edge needs under noise, or 0 if λ holds there too
    largest_reward: float = scalar(known=True, optional=True)
    selecting: bool = scalar()  # whether the solve in hand chooses edges by that level
    max_iter: int = counter()
    due: bool = scalar()
    keeping: bool = scalar()  # whether each row's factor is kept up to date
    kept_at: int = scalar(-1, within=COUNT_OR_NONE)
    stage: int = counter()  # of a solve that is spread out; 0 between solves
    target: int = scalar(-1, within=COUNT_OR_NONE)  # the rounds that the solve in hand covers
    first: int = scalar(within=(0, N))  # it takes the positions from `first` up to `rows`
    rows: int = scalar(N, within=(0, N))
    solved_at: int = scalar(-1, within=COUNT_OR_NONE)
    solves: int = counter(known=True)
    unconverged: int = counter(known=True)
    unstable: int = counter(known=True)
    damping: float = scalar(1.0)
    offset: float = scalar()  # Σy when nothing is played
    stats: Statistics = part()
    graph: Graph = part()
    report: Report = part()
    kept: RowFactors = part()
    problem: Problem = part(stored=spread, n=shared, gains=gains)
    work: Workspace = part(stored=False, n=shared + gains)
    pivoting: Pivoting = part(stored=spread)
    units: Units = part(known="unit_", optional=True, n=shared)
    schedule: Schedule = part()
    certificate: Certificate = part(n=N * certified)
    working_set: WorkingSet = part(stored=sparse, known="sparse_")
    extended: Extended = part(stored=False)
    allowed: Flags = scratch(N * masked, N * masked)

    def is_sound(self) -> bool:
        graph, rooms = self.graph, self.working_set.rooms if self.sparse else self.shared
        return bool(((graph.sizes <= rooms) & (graph.starts + rooms <= graph.used)).all())


def new_learner(model: Model, timing: Timing) -> Learner:
    n, layout, refit = model.order.size, model.layout, timing.refit
    shared = 0 if model.sparse else n
    columns = (
        np.roll(np.arange(n + model.baseline), model.baseline) if layout == WHOLE else model.order
    )
    columns = columns[:0] if model.sparse else columns
    paths = choose_paths(shared, refit, layout)
    is_whole, spread = layout == WHOLE, refit == "spread"
    certified = timing.certified and refit == "every" and layout == NESTED and not model.dtv
    automatic = model.automatic and refit != "every"
    # Of so many pairs of arms, noise lifts fewer than one to t² = 2 ln(pairs).
    pairs = 2 * np.count_nonzero(model.allowed) if model.allowed.size else n * n
    level = 2.0 * math.log(max(pairs, 2)) * automatic
    return Learner(
        n,
        sparse=model.sparse,
        shared=shared,
        working_set=new_working_set(
            n - shared,
            window_for(n - shared),
            model.structure == UPPER,
            **{x: getattr(model, x) for x in ("signed", "gains", "max_iter")},
            level=level,
            checked=2**62 if refit == "once" else checked_rounds(n),
            acyclic=model.structure != CYCLIC,
            # Where it costs little, a shared factor finds fainter edges than a buffer can.
            takes_noise=n > DENSE_UP_TO,
        ),
        **{x: getattr(model, x) for x in ("structure", "signed", "projected", "gains", "lam")},
        automatic=automatic,
        level=level,
        max_iter=model.max_iter,
        masked=model.allowed.size > 0,
        allowed=model.allowed,
        spread=spread,
        certified=certified,
        plays=refit != "once",
        keeping=paths.kept and not certified,
        schedule=Schedule(
            shared,
            every=refit == "every",
            jitter=timing.jitter,
            first_round=n + timing.extra_rounds,
            initialization=0 if timing.extra_rounds else n,
        ),
        stats=Statistics(
            columns.size, order=columns.copy(), layout=layout, dtv=model.dtv, summed=paths.summed
        ),
        graph=Graph(n, room=edge_room(n), order=model.order.copy())
        if model.sparse
        else new_graph(model.order, n),
        kept=RowFactors(n * paths.kept, cyclic=model.structure == CYCLIC),
        pivoting=Pivoting(
            shared * is_whole, gains=model.gains, height=2 * columns.size * is_whole * spread
        ),
    )


@inline
def reward_unit(learner: Learner) -> float:
    """Return the size of the rewards so far, or 1 unless they are far smaller than that."""
    return learner.largest_reward if 0.0 < learner.largest_reward < SMALL_REWARD else 1.0
