"""Building a graph learner, and running its solves on threads."""

import contextlib
import contextvars
import functools
import os
import warnings
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any

import numba
import numpy as np

from fastsemucb_kernels.graph.cycles import DAMPED_RADIUS
from fastsemucb_kernels.learning import learner as learners
from fastsemucb_kernels.learning.estimate import begin, end, prepare_whole
from fastsemucb_kernels.learning.learner import Learner, Model
from fastsemucb_kernels.learning.paths import ROWS_PER_THREAD
from fastsemucb_kernels.learning.rows import search_rows, solve_rows
from fastsemucb_kernels.runtime.arrays import sparse
from fastsemucb_kernels.runtime.jit import bind, request
from fastsemucb_kernels.runtime.linking import Request
from fastsemucb_kernels.solver import row_factors
from fastsemucb_kernels.solver.problem import new_problem
from fastsemucb_kernels.solver.support import new_workspace
from fastsemucb_kernels.statistics import streaming
from fastsemucb_kernels.statistics.streaming import WHOLE, Statistics

from .. import _memory
from ..errors import ConvergenceWarning, StabilityWarning

_threaded = contextvars.ContextVar("threaded", default=True)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """For work that already runs on every core."""
    token = _threaded.set(False)
    try:
        yield
    finally:
        _threaded.reset(token)


@functools.cache
def _pool() -> futures.Executor:
    return futures.ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, "fastsemucb")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def _share_out(work: Callable[[int], None], count: int) -> None:
    """Call work(0), …, work(count − 1), each on a thread if threads can be had."""
    shares = []
    # No thread starts once the main one has returned.
    with contextlib.suppress(RuntimeError):
        for k in range(count - 1):
            shares.append(_pool().submit(work, k))
    try:
        for k in range(len(shares), count):
            work(k)
    finally:
        futures.wait(shares)
    for share in shares:
        share.result()


def chunk_rounds(n: int) -> int:
    """Rounds for one kernel call: few enough that Python gets control several times a second."""
    return max(16, min(20_000, 2 * 10**8 // n**2))


def learner_bytes(n: int, whole: bool) -> int:
    return (240 if whole else 120) * n * n


def check_room(n: int, whole: bool = False) -> None:
    _memory.require(learner_bytes(n, whole), f"A graph of {n} arms", "Use fewer arms.")


def new_learner(model: Model, refit: str = "auto") -> Learner:
    check_room(model.order.size, model.layout == WHOLE)
    return learners.new_learner(model, refit)


def cores() -> int:
    return int(numba.config.NUMBA_NUM_THREADS) if _threaded.get() else 1


def requests(learner: Learner) -> list[Request]:
    """What a solve of this learner will call, the largest first."""
    rows = learner, learner.scratch.work, 0, 1
    found = [request(solve_rows, *rows)]
    found += [request(search_rows, *rows)] * bool(learner.stats.products.gram.size)
    found += [request(prepare_whole, learner)] * (learner.stats.meta["layout"][0] == WHOLE).item()
    return [*found, request(begin, learner), request(end, learner)]


class Solver:
    """The kernels' `solve`, with its rows on threads. Their number changes no result."""

    def __init__(self, learner: Learner) -> None:
        self._learner, self._meta, work = learner, learner.meta[0], learner.scratch.work
        threads = min(cores(), learner.graph.sizes.size // ROWS_PER_THREAD)
        self._workspaces = [work, *(new_workspace(work.step.size) for _ in range(1, threads))]
        self._begin, self._end = bind(begin, learner), bind(end, learner)
        self._solve_rows = bind(solve_rows, learner, work, 0, 1)

    def __call__(self) -> None:
        """Solve, or take a spread solve one share further. Warns unless every row converged."""
        learner, meta, spaces = self._learner, self._meta, self._workspaces
        if self._begin(learner):
            count = int(meta["rows"] - meta["first"]) // ROWS_PER_THREAD
            stride = 1 if meta["stage"] else max(1, min(count, len(spaces)))
            if stride == 1:
                self._solve_rows(learner, spaces[0], 0, 1)
            else:
                _share_out(lambda k: self._solve_rows(learner, spaces[k], k, stride), stride)
        warn_if_unconverged(not self._end(learner))


def copied(state: Any) -> Any:
    """A copy of a kernel's state, in which stretches of zeros take no memory."""
    if isinstance(state, tuple):
        return type(state)(*map(copied, state))
    if state.nbytes < 2**22:
        return state.copy()
    copy = sparse(state.dtype.type, *state.shape)
    for source, target in zip(state, copy, strict=True) if state.ndim > 1 else [(state, copy)]:
        np.copyto(target, source, where=source != 0)
    return copy


def settled_copy(stats: Statistics) -> Statistics:
    """With every round in its factor. It has no use for products or for further rounds."""
    empty = streaming.Products(np.zeros((0, 0)), np.zeros((0, 0)))
    copy: Statistics = copied(stats._replace(products=empty, variation=empty.gram))
    bind(streaming.settle, copy)(copy)
    return copy


def solved_copy(learner: Learner) -> Learner:
    """The learner, solved on all rounds so far, with the original left exactly as it is."""
    if (
        learner.meta["solved_at"][0] == learner.stats.meta["rounds"][0]
        and not learner.meta["stage"][0]
    ):
        return learner
    held, scratch = learner.held, learner.scratch
    copy = learner._replace(
        meta=learner.meta.copy(),
        stats=copied(learner.stats),
        graph=copied(learner.graph),
        report=copied(learner.report),
        kept=row_factors.new_row_factors(0, False),
        held=new_problem(0, False),
        scratch=scratch._replace(problem=copied(held)) if held.order.size else scratch,
    )
    for name, value in {
        "keeping": False,
        "stage": 0,
        "first": 0,
        "rows": len(copy.graph.order),
    }.items():
        copy.meta[name] = value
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
