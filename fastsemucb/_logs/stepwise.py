"""One equation's parents, by adding and dropping them until each stands out from noise.

The solver's `selection` chooses edges too, but gives no standard errors. Under projection it takes
the noise from N rows alone, and so finds half as many of five arms' edges.
"""

import functools
from typing import NamedTuple

import numpy as np

from fastsemucb_kernels.runtime.arrays import Floats, Ints

from .series import quotient

#: A column is dependent on others if less than this share of its length is its own.
_DEPENDENT = 1e-12
#: With more candidates than this, the search starts from none and not from the fit on all.
_MOST_AT_ONCE = 300


class Regression(NamedTuple):
    """Coefficients are fitted on the first `rows` rows, and the noise is measured on all.

    If those rows are the projection on z, this is two-stage least squares.
    """

    design: Floats
    target: Floats
    rows: int
    rounds: int
    resolution: float

    def deviation(self, residual: Floats, size: int) -> float:
        return float(
            np.sqrt(residual @ residual / max(self.rounds - 1 - size, 1)) + self.resolution
        )


class Equation(NamedTuple):
    columns: Ints
    coefficients: Floats
    residual: Floats
    deviation: float
    basis: Floats  # of the columns, in the fitted rows
    inverse: Floats  # coefficients = inverse @ basis.T @ target

    @property
    def errors(self) -> Floats:
        errors: Floats = self.deviation * np.linalg.norm(self.inverse, axis=1)
        return errors


def fit(problem: Regression, chosen: list[int]) -> Equation:
    """Fit least squares on those of the chosen columns that earlier ones do not determine."""
    columns = np.array(chosen[: problem.rows], np.int64)
    x = problem.design[: problem.rows, columns]
    basis, triangle = np.linalg.qr(x)
    if (dependent := np.abs(np.diag(triangle)) <= _DEPENDENT * np.linalg.norm(x, axis=0)).any():
        return fit(problem, columns[~dependent].tolist())
    inverse = np.linalg.inv(triangle)
    coefficients = inverse @ (basis.T @ problem.target[: problem.rows])
    residual = problem.target - problem.design[:, columns] @ coefficients
    deviation = problem.deviation(residual, columns.size)
    return Equation(columns, coefficients, residual, deviation, basis, inverse)


def _unbiased(problem: Regression, plain: Equation) -> Equation:
    """Fuller's form of limited-information maximum likelihood.

    Some noise lies in the span of z by chance, and two-stage least squares fits it with false
    edges. This takes out as much as the noise outside that span implies.
    """
    rows, spare = problem.rows, problem.rounds - 1 - problem.rows
    inside = float(np.linalg.norm(plain.residual[:rows]))
    if rows == len(problem.design) or not plain.columns.size or inside <= problem.resolution:
        return plain
    outside = problem.design[rows:, plain.columns] @ plain.inverse
    largest = np.linalg.norm(np.column_stack([outside, plain.residual[rows:] / inside]), 2) ** 2
    share = max(1 / max(float(largest), 1e-12) - 1 / max(spare, 1), 0.0)
    inverse = plain.inverse @ np.linalg.pinv(
        np.eye(plain.columns.size) - share * outside.T @ outside
    )
    coefficients = plain.coefficients - share * inverse @ (outside.T @ plain.residual[rows:])
    residual = problem.target - problem.design[:, plain.columns] @ coefficients
    deviation = problem.deviation(residual, plain.columns.size)
    return Equation(plain.columns, coefficients, residual, deviation, plain.basis, inverse)


def _grown(
    problem: Regression, start: Equation, candidates: Ints, bar: float, signed: bool
) -> list[int]:
    rows, chosen, residual = problem.rows, start.columns.tolist(), start.residual.copy()
    others = candidates[(candidates[:, None] != start.columns).all(axis=1)]
    rest = problem.design[:, others]
    floor = np.square(_DEPENDENT * np.linalg.norm(rest[:rows], axis=0))
    for _ in range(2):
        rest -= problem.design[:, chosen] @ (start.inverse @ (start.basis.T @ rest[:rows]))
    while others.size and len(chosen) < min(rows, problem.rounds - 3):
        squares = np.einsum("ij,ij->j", rest[:rows], rest[:rows])
        lengths = np.sqrt(squares) * (squares > floor)
        scores = quotient(residual[:rows] @ rest[:rows], lengths)
        best = int(np.argmax(np.abs(scores) if signed else scores))
        column = quotient(rest[:, best], lengths[best])
        after = residual - scores[best] * column
        size = abs(scores[best]) if signed else scores[best]
        if size <= bar * min(problem.deviation(x, len(chosen) + 1) for x in (residual, after)):
            break
        chosen.append(int(others[best]))
        rest -= np.outer(column, column[:rows] @ rest[:rows])
        residual, floor[best] = after, np.inf
    return list(chosen)


def _strength(equation: Equation, forced: list[int], signed: bool) -> Floats:
    ratios = equation.coefficients / equation.errors
    is_forced = (equation.columns[:, None] == forced).any(axis=1)
    return np.where(is_forced, np.inf, np.abs(ratios) if signed else ratios)


def search(
    problem: Regression, forced: list[int], candidates: Ints, bar: float, signed: bool
) -> Equation:
    """Every parent is `bar` standard errors from zero, and no other candidate would be."""

    # Adding and dropping parents comes back to the same sets.
    @functools.cache
    def fitted(*columns: int) -> Equation:
        return fit(problem, list(columns))

    chosen = forced
    if candidates.size <= min(_MOST_AT_ONCE, problem.rounds - 10):
        whole = fitted(*forced, *candidates.tolist())
        chosen = whole.columns[_strength(whole, forced, signed) > bar].tolist()
    for _ in range(8):
        grown = _grown(problem, fitted(*chosen), candidates, bar, signed)
        equation = _unbiased(problem, fitted(*grown))
        while (strength := _strength(equation, forced, signed)).min(initial=np.inf) < bar:
            fewer = np.delete(equation.columns, strength.argmin()).tolist()
            equation = _unbiased(problem, fit(problem, fewer))
        before, chosen = chosen, equation.columns.tolist()
        if set(before) == set(chosen):
            break
    return equation
