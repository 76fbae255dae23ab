"""Building a graph learner, and running its solves on threads."""

import warnings
from typing import Any

import numpy as np

from fastsemucb_kernels.graph.cycles import DAMPED_RADIUS
from fastsemucb_kernels.graph.sparse import new_graph
from fastsemucb_kernels.learning import learner as learners
from fastsemucb_kernels.learning.estimate import begin, end, prepare_whole
from fastsemucb_kernels.learning.learner import Learner, Model, Report, Timing
from fastsemucb_kernels.learning.paths import ROWS_PER_THREAD
from fastsemucb_kernels.learning.rows import solve_rows
from fastsemucb_kernels.learning.steps import take_rounds
from fastsemucb_kernels.runtime.arrays import Floats, floats, ints, sparse
from fastsemucb_kernels.runtime.jit import bind
from fastsemucb_kernels.runtime.state import State
from fastsemucb_kernels.runtime.threads import cores, share_out
from fastsemucb_kernels.solver.row_factors import RowFactors
from fastsemucb_kernels.solver.support import Workspace
from fastsemucb_kernels.statistics import streaming
from fastsemucb_kernels.statistics.streaming import WHOLE, Statistics

from .. import _memory
from ..errors import ConvergenceWarning, StabilityWarning

#: Every solve calls these, of which the first is the largest.
KERNELS: list[Any] = [solve_rows, begin, end]


def chunk_rounds(n: int) -> int:
    """Rounds for one kernel call: few enough that Python gets control several times a second."""
    return max(16, min(20_000, 2 * 10**8 // n**2))


def learner_bytes(n: int, whole: bool) -> int:
    return (240 if whole else 120) * n * n


def check_room(n: int, whole: bool = False) -> None:
    _memory.require(learner_bytes(n, whole), f"A graph of {n} arms", "Use fewer arms.")


def new_learner(model: Model, timing: Timing | None = None) -> Learner:
    check_room(model.order.size, model.layout == WHOLE)
    return learners.new_learner(model, timing or Timing())


def successor(learner: Learner, model: Model, timing: Timing) -> Learner:
    """Build a learner of another model, which goes on counting this one's solves."""
    result = new_learner(model, timing)
    for name in ("solves", "unconverged", "unstable"):
        setattr(result, name, getattr(learner, name))
    return result


def projection_of(learner: Learner) -> Learner:
    """Build a second estimate from the same statistics, with y projected on z."""
    order = learner.graph.order
    return learner.replace(
        projected=True, graph=new_graph(order, order.size), report=Report(order.size)
    )


def kernels(learner: Learner) -> list[Any]:
    """List the kernels that a solve of this learner will call, the largest first."""
    return [KERNELS[0], *[prepare_whole] * (learner.stats.layout == WHOLE), *KERNELS[1:]]


class Solver:
    """The kernels' `solve`, with its rows on threads. Their number changes no result."""

    def __init__(self, learner: Learner) -> None:
        self._learner, work = learner, learner.work
        threads = min(cores(), learner.graph.sizes.size // ROWS_PER_THREAD)
        self._begin, self._rows, self._end = bind(begin), bind(solve_rows), bind(end)
        self._workspaces = [work, *(Workspace(work.step.size) for _ in range(1, threads))]

    def __call__(self) -> None:
        """Solve, or take a spread solve one share further. Warns unless every row converged."""
        learner, spaces, rows = self._learner, self._workspaces, self._rows
        if self._begin(learner):
            stride = len(spaces)
            if stride > 1:
                count = (learner.rows - learner.first) // ROWS_PER_THREAD
                stride = 1 if learner.stage else max(1, min(count, stride))
            if stride == 1:
                rows(learner, spaces[0], 0, 1)
            else:
                share_out(lambda k: rows(learner, spaces[k], k, stride), stride)
        warn_if_unconverged(not self._end(learner))


def teach(learner: Learner, y: Floats, z: Floats) -> Learner:
    """Give the learner these rounds, and solve."""
    # Bound for writable arrays, the same code serves read-only ones.
    n, observe = y.shape[1], bind(take_rounds)
    step = chunk_rounds(n)
    for start in range(0, len(y), step):
        observe(learner, y[start : start + step], z[start : start + step], ints(n), floats(n))
    Solver(learner)()
    return learner


def solve_batch(model: Model, y: Floats, z: Floats) -> Learner:
    return teach(new_learner(model), y, z)


def copied(state: Any) -> Any:
    """A copy of a kernel's state, in which stretches of zeros take no memory."""
    if isinstance(state, State):
        return state.replace(**{x.name: copied(value) for x, value in state.parts()})
    if state.nbytes < 2**22:
        return state.copy()
    copy = sparse(state.dtype.type, *state.shape)
    for source, target in zip(state, copy, strict=True) if state.ndim > 1 else [(state, copy)]:
        np.copyto(target, source, where=source != 0)
    return copy


def settled(stats: Statistics) -> Statistics:
    """Return the statistics with every round in the factor. The caller must only read them."""
    if not (stats.queued or stats.shortcut.explained.diagonal(stats.order.size).any()):
        return stats
    copy: Statistics = copied(stats.replace(variation=floats(0, 0)))
    streaming.settle(copy)
    return copy


def solved_copy(learner: Learner, is_spent: bool = False) -> Learner:
    """The learner, solved on all rounds so far, with the original left as it is unless spent."""
    if learner.solved_at == learner.stats.rounds and not learner.stage:
        return learner
    copy = learner.replace(
        **{x: copied(getattr(learner, x)) for x in ("stats", "graph", "report") if not is_spent},
        problem=copied(learner.problem) if learner.spread else learner.problem,
        pivoting=copied(learner.pivoting) if learner.spread else learner.pivoting,
        kept=RowFactors(),
        rows=learner.graph.order.size,
        **dict.fromkeys(("spread", "keeping", "stage", "first"), False),
    )
    Solver(copy)()
    return copy


def warn_unstable(damping: float) -> None:
    warnings.warn(
        f"The learned graph has spectral radius {DAMPED_RADIUS / damping:.4g}, so its effects "
        f"grow without bound. Influence comes from the graph scaled to radius {DAMPED_RADIUS}. "
        "A larger lam, or structure 'dag', gives a stable graph.",
        StabilityWarning,
        stacklevel=3,
    )


def warn_if_unconverged(solves: int) -> None:
    if solves:
        warnings.warn(
            "A graph solve reached its iteration limit before it converged, so the estimate may "
            "be wrong. Raise max_iter, or lam.",
            ConvergenceWarning,
            stacklevel=4,
        )
