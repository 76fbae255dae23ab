"""Building a graph learner, and running its solves on threads."""

import contextlib
import contextvars
import functools
import os
import warnings
from collections.abc import Callable, Iterator
from concurrent import futures
from copy import deepcopy

import numba
import numpy as np

from fastsemucb_kernels import learner as kernels
from fastsemucb_kernels.graph import DAMPED_RADIUS
from fastsemucb_kernels.learner import CYCLIC, Learner, Model
from fastsemucb_kernels.regression import row_factors
from fastsemucb_kernels.regression.statistics import WHOLE
from fastsemucb_kernels.regression.support import new_workspace
from fastsemucb_kernels.runtime.arrays import Floats, sparse_floats
from fastsemucb_kernels.runtime.jit import bind

from .. import _memory
from ..errors import ConvergenceWarning, StabilityWarning

#: The most memory that a solve in every round may spend on keeping each row's factor.
KEPT_BYTES = 2**28
#: Rows that a thread needs before it earns its hand-over.
ROWS_PER_THREAD = 64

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
    return (240 if whole else 160) * n * n


def check_room(n: int, whole: bool = False) -> None:
    _memory.require(learner_bytes(n, whole), f"A graph of {n} arms", "Use fewer arms.")


def new_learner(model: Model, every_round: bool = False) -> Learner:
    n, whole = model.order.size, model.layout == WHOLE
    check_room(n, whole)
    kept = 8 * int(row_factors.triangle_sizes(n, model.structure == CYCLIC).sum())
    return kernels.new_learner(model, every_round and not whole and kept <= KEPT_BYTES)


class Solver:
    """Solves for a learner's graph. The result does not depend on the number of threads."""

    def __init__(self, learner: Learner) -> None:
        self._learner = learner
        n = learner.graph.sizes.size
        threads = (
            min(numba.config.NUMBA_NUM_THREADS, n // ROWS_PER_THREAD) if _threaded.get() else 1
        )
        size = learner.scratch.work.step.size
        self._workspaces = [learner.scratch.work, *(new_workspace(size) for _ in range(1, threads))]
        whole = learner.stats.meta["layout"][0] == WHOLE
        self._prepare = bind(kernels.prepare_whole if whole else kernels.prepare, learner)
        self._solve_rows = bind(kernels.solve_rows, learner, learner.scratch.work, 0, 1)
        cyclic = learner.meta["structure"][0] == CYCLIC
        self._finish = bind(kernels.finish_cyclic if cyclic else kernels.finish, learner)

    def __call__(self) -> None:
        """Solve on all rounds so far, and warn unless every row converged."""
        learner, stride = self._learner, len(self._workspaces)
        self._prepare(learner)
        if stride == 1:
            self._solve_rows(learner, self._workspaces[0], 0, 1)
        else:
            _share_out(lambda k: self._solve_rows(learner, self._workspaces[k], k, stride), stride)
        warn_if_unconverged(not self._finish(learner))


def _copy_rows(source: Floats) -> Floats:
    """A copy in which rows of zeros take no memory."""
    copy = sparse_floats(*source.shape)
    np.copyto(copy, source, where=source.any(axis=1, keepdims=True))
    return copy


def solved_copy(learner: Learner) -> Learner:
    """The learner, solved on all rounds so far, with the original left exactly as it is."""
    stats = learner.stats
    if learner.meta["solved_at"][0] == stats.meta["rounds"][0]:
        return learner
    copy = learner._replace(
        meta=learner.meta.copy(),
        stats=stats._replace(
            meta=stats.meta.copy(),
            factor=stats.factor.copy(),
            block=stats.block.copy(),
            energy=stats.energy.copy(),
            leftover=stats.leftover.copy(),
            shortcut=stats.shortcut._replace(
                explained=_copy_rows(stats.shortcut.explained),
                training=sparse_floats(*stats.shortcut.training.shape),
            ),
        ),
        graph=deepcopy(learner.graph),
        report=deepcopy(learner.report),
        kept=row_factors.new_row_factors(0, False),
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
