"""Building a graph learner, and running its solves on threads."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from fastsemucb_kernels.graph.cycles import DAMPED_RADIUS
from fastsemucb_kernels.graph.sparse import new_graph
from fastsemucb_kernels.learning import learner as learners
from fastsemucb_kernels.learning.estimate import begin, end, prepare_whole, solve_sparsely
from fastsemucb_kernels.learning.learner import Learner, Model, Report, Timing
from fastsemucb_kernels.learning.paths import ROWS_PER_THREAD
from fastsemucb_kernels.learning.rows import solve_rows
from fastsemucb_kernels.learning.steps import take_rounds, take_sparse_rounds
from fastsemucb_kernels.runtime.arrays import floats, ints, sparse
from fastsemucb_kernels.runtime.jit import bind
from fastsemucb_kernels.runtime.state import State
from fastsemucb_kernels.runtime.threads import cores, share_out
from fastsemucb_kernels.solver.row_factors import RowFactors
from fastsemucb_kernels.solver.support import Workspace
from fastsemucb_kernels.statistics import streaming
from fastsemucb_kernels.statistics.streaming import WHOLE, Statistics
from fastsemucb_kernels.working_set.proposals import by_gradient, by_rewards
from fastsemucb_kernels.working_set.rows import fit_row, fold_row
from fastsemucb_kernels.working_set.search import solve as solve_working_set

from .. import _checks, _memory
from ..errors import ConvergenceWarning, InputError, StabilityWarning

#: Every solve calls these, of which the first is the largest.
KERNELS: list[Any] = [solve_rows, begin, end]
SPARSE_KERNELS: list[Any] = [
    fit_row,
    solve_sparsely,
    solve_working_set,
    by_gradient,
    by_rewards,
    fold_row,
]
#: A solve changes these parts of a learner.
SOLVED = ("stats", "graph", "report", "working_set")


def chunk_rounds(n: int, is_shared: bool = True) -> int:
    """Rounds for one kernel call: few enough that Python gets control several times a second."""
    return max(16, min(20_000, 2 * 10**8 // n**2 if is_shared else max(10**7 // n, 1000)))


def learner_bytes(n: int, whole: bool) -> int:
    return (240 if whole else 120) * n * n


def sparse_bytes(n: int) -> int:
    """Return what a working set takes without noise, with a few parents to an arm."""
    return 1000 * n


def check_room(n: int, whole: bool = False) -> None:
    remedy = (
        "A learner whose memory follows the edges serves sem-ucb, sem-kl-ucb, sem-ts and "
        "fit_graph, if the graph is sparse with no hub of 2,048 parents, lam and "
        "refit are left unset, and the model has no "
        "baseline, projection or mask. Under noise it must be given the order."
    )
    _memory.require(learner_bytes(n, whole), f"A dense learner of {n:,} arms", remedy)


def new_learner(model: Model, timing: Timing | None = None) -> Learner:
    n = model.order.size
    if model.sparse:
        _memory.require(sparse_bytes(n), f"A graph of {n:,} arms", "Use fewer arms.")
    else:
        check_room(n, model.layout == WHOLE)
    try:
        return learners.new_learner(model, timing or Timing())
    except OSError as error:
        raise InputError(
            f"A graph of {n:,} arms reserves some GiB of memory to grow into, and this process "
            f"may not ({error.strerror}). Raise its limit, or use fewer arms."
        ) from None


def projection_of(learner: Learner) -> Learner:
    """Build a second estimate from the same statistics, with y projected on z."""
    order = learner.graph.order
    return learner.replace(
        projected=True, graph=new_graph(order, order.size), report=Report(order.size)
    )


def kernels(learner: Learner) -> list[Any]:
    """List the kernels that a solve of this learner will call, the largest first."""
    if learner.sparse:
        return SPARSE_KERNELS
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


def solver_for(learner: Learner) -> Callable[[], None]:
    if learner.sparse:
        return lambda: warn_if_unconverged(not bind(solve_sparsely)(learner))
    return Solver(learner)


def _observe_sparsely(learner: Learner, y: Any, z: Any) -> None:
    from scipy.sparse import csr_array, hstack

    both = hstack([csr_array(y), csr_array(z)], "csr")
    both.sort_indices()
    parts = both.indptr.astype(np.int64), both.indices.astype(np.int64), both.data
    bind(take_sparse_rounds)(learner, *parts, floats(y.shape[1]))


def teach(learner: Learner, y: Any, z: Any) -> Learner:
    """Give the learner these rounds, which are dense or sparse arrays, and solve."""
    # Bound for writable arrays, the same code serves read-only ones.
    (rounds, n), is_sparse = y.shape, _checks.is_sparse(y)
    step = max(chunk_rounds(n, not learner.sparse), 4096 * (is_sparse and learner.sparse))
    for part in (slice(start, start + step) for start in range(0, rounds, step)):
        if is_sparse:
            _observe_sparsely(learner, y[part], z[part])
        else:
            bind(take_rounds)(learner, y[part], z[part], ints(n), floats(n))
    solver_for(learner)()
    return learner


def solve_batch(model: Model, y: Any, z: Any) -> Learner:
    learner = teach(new_learner(model), y, z)
    if is_too_dense(learner):
        return teach(new_learner(model._replace(sparse=False)), y, z)
    return learner


def is_too_dense(learner: Learner) -> bool:
    return learner.working_set.dense


def is_refuted(learner: Learner) -> bool:
    return learner.working_set.refuted


def is_exact(learner: Learner) -> bool:
    """Return whether a working set has solved, and found no residual."""
    return learner.sparse and learner.stats.exact and learner.solved_at >= 0


def copied(state: Any, filled: int | None = None) -> Any:
    """A copy of a kernel's state, in which stretches of zeros take no memory. It shares scratch."""
    if isinstance(state, State):
        kept = ((x, value) for x, value in state.parts() if x.stored is not False)
        return state.replace(
            **{
                x.name: copied(value, len(state.filled(x, value)) if x.filled else None)
                for x, value in kept
            }
        )
    if state.nbytes < 2**22:
        return state.copy()
    copy = sparse(state.dtype.type, *state.shape)
    pairs = zip(state, copy, strict=True) if state.ndim > 1 else [(state[:filled], copy[:filled])]
    for source, target in pairs:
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
    is_current = learner.sparse and learner.solved_at >= 0 and not learner.working_set.pending
    if is_current or (learner.solved_at == learner.stats.rounds and not learner.stage):
        return learner
    copy = learner.replace(
        **{x: copied(getattr(learner, x)) for x in SOLVED if not is_spent},
        problem=copied(learner.problem) if learner.spread else learner.problem,
        pivoting=copied(learner.pivoting) if learner.spread else learner.pivoting,
        kept=RowFactors(),
        rows=learner.graph.order.size,
        **dict.fromkeys(("spread", "keeping", "stage", "first"), False),
    )
    solver_for(copy)()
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
