"""One cold solve of the same regression, by each solver."""

import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import cvxpy
import numpy as np
import skglm
from sklearn.linear_model import Lasso

import fastsemucb as fs
import reference
from fastsemucb_kernels.runtime.arrays import Floats
from fastsemucb_kernels.runtime.threads import one_thread
from measure import side_by_side, timed

LAM, ROUNDS = 1e-4, 1000
#: An estimate further than this from the reference's is wrong.
TOLERANCE = 1e-6
#: A slow peer solves this many evenly spread rows, and its time is scaled to all N.
SAMPLED_ROWS = 20
REFERENCE = "SciPy: QR and nnls"


class Solve(NamedTuple):
    n: int
    solver: str
    seconds: float
    error: float

    @property
    def correct(self) -> bool:
        return self.error <= TOLERANCE


def osqp_row(x: Floats, b: Floats, lam: float) -> Floats:
    a = cvxpy.Variable(x.shape[1], nonneg=True)
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(x @ a - b) + lam * cvxpy.sum(a)))
    try:
        problem.solve(cvxpy.OSQP, eps_abs=1e-9, eps_rel=1e-9)
    except cvxpy.SolverError:
        return np.full(x.shape[1], np.inf)
    return np.full(x.shape[1], np.inf) if a.value is None else a.value


def sklearn_row(x: Floats, b: Floats, lam: float) -> Floats:
    model = Lasso(lam / (2 * len(b)), positive=True, fit_intercept=False, tol=1e-14, max_iter=10**4)
    return model.fit(x, b).coef_


def skglm_row(x: Floats, b: Floats, lam: float) -> Floats:
    model = skglm.Lasso(
        lam / (2 * len(b)),
        positive=True,
        fit_intercept=False,
        tol=1e-12,
        max_iter=20,
        max_epochs=1000,
    )
    return model.fit(x, b).coef_


def by_rows(
    n: int, name: str, solve: Callable[..., Floats], y: Floats, z: Floats, exact: Floats
) -> Solve:
    """The peer gets the triangular factor too, which is smaller than the data."""
    factor, rows = (
        reference.compress(y, z),
        np.unique(np.linspace(0, n - 2, SAMPLED_ROWS).astype(int)),
    )
    errors = []

    def one(i: int) -> None:
        k = n - 1 - i
        found = solve(np.asfortranarray(factor[:k, :k]), factor[:k, n + i].copy(), LAM)
        errors.append(np.abs(found[::-1] - exact[i, i + 1 :]).max())

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        one(n - 4), one(n - 2)
        seconds = sum(timed(functools.partial(one, i)) for i in rows) * (n - 1) / rows.size
    return Solve(n, name, seconds + timed(lambda: reference.compress(y, z)), max(errors))


def cold_solves(n: int) -> list[Solve]:
    run = fs.simulate(N=n, T=ROUNDS)
    y, z = reference.feedback(run.adjacency, *run.rounds[:2])
    exact = reference.fit(y, z, LAM)
    error = np.abs(fs.fit_graph(y, z, LAM).adjacency - exact).max()

    def alone() -> float:
        with one_thread():
            return timed(lambda: fs.fit_graph(y, z, LAM))

    single, ours, scipy = side_by_side(
        alone,
        lambda: timed(lambda: fs.fit_graph(y, z, LAM)),
        lambda: timed(lambda: reference.fit(y, z, LAM)),
        repeats=9,
    )
    peers = {
        "CVXPY with OSQP": osqp_row,
        "scikit-learn Lasso": sklearn_row,
        "skglm Lasso": skglm_row,
    }
    others = [by_rows(n, name, solve, y, z, exact) for name, solve in peers.items()]
    own = [Solve(n, "fastsemucb", ours, error), Solve(n, "fastsemucb, one thread", single, error)]
    return [*own, Solve(n, REFERENCE, scipy, 0.0), *others]
