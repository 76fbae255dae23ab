"""How far to trust a graph: its influence is a prior for the regression of the payoff on [1, z].

The prior is normal around the graph's influence w, with deviation τ·|w|. Marginal likelihood
chooses the graph and τ, so a graph that disagrees with the regression gets a wide prior.
"""

import math

from ..runtime.arrays import TINY, Floats
from ..runtime.fields import COUNT_OR_NONE, N, array, scalar
from ..runtime.jit import entry, inline
from ..runtime.state import State
from ..runtime.vectors import add_scaled, dot, set_scaled
from ..statistics.cholesky import decompose, solve_lower, solve_upper
from .gaussian import Gaussian
from .regression import Payoff, can_catch_up, catch_up

#: A column whose share outside the earlier ones is below this holds only rounding.
_FLOOR = 1e-15


class Scales(State):
    """The noise and the prior that the posterior's root was last built with."""

    rows: int = scalar(-1, within=COUNT_OR_NONE)  # of the regression that it has, if known
    variance: float = scalar()
    deviations: Floats = array(N)


@inline
def _are_near(scales: Scales, variance: float, deviations: Floats, slack: float) -> bool:
    are_near = abs(math.sqrt(scales.variance / variance) - 1.0) <= slack
    for arm in range(deviations.size):
        are_near &= abs(scales.deviations[arm] / deviations[arm] - 1.0) <= slack
    return are_near


@entry
def set_posterior(
    belief: Gaussian, scales: Scales, model: Payoff, prior: Floats, deviations: Floats, slack: float
) -> float:
    """Set the posterior's mean and root, for a prior with these means and deviations.

    A root that lacks only a few rounds keeps its scales, if they are off by at most the share
    `slack`. It then costs N² and not N³. Returns −2 log evidence.
    """
    root, pull, size = belief.root, belief.mean, belief.mean.size
    # A variance from few spare rounds may be far too low by chance.
    variance = model.variance * (1.0 + 3.0 / max(model.rounds - model.rank, 1)) + TINY
    if can_catch_up(model, scales.rows) and _are_near(scales, variance, deviations, slack):
        catch_up(
            model, root, scales.rows, 1.0 / math.sqrt(scales.variance), _FLOOR / scales.variance
        )
    else:
        scales.variance = variance
        set_scaled(scales.deviations, 1.0, deviations, 0, size - 1)
        for j in range(size):
            set_scaled(root[j], 1.0 / variance, model.gram[j], j, size)
            root[j, j] += 1.0 / deviations[j - 1] ** 2 if j else 0.0
        decompose(root, root, size, _FLOOR, model.spare)
    cost, belief.has_covariance, scales.rows = 0.0, False, model.rows
    set_scaled(pull, 1.0 / scales.variance, model.moment, 0, size)
    for j in range(1, size):
        deviation, gap = scales.deviations[j - 1], prior[j - 1] - model.coefficients[j]
        pull[j] += gap / deviation**2
        cost += (gap / deviation) ** 2 + 2.0 * math.log(deviation)
    solve_lower(root, pull, size)
    cost -= dot(pull, pull, 0, size)
    for j in range(size):
        cost += 2.0 * math.log(root[j, j]) if root[j, j] else 0.0
    solve_upper(root, pull, size)
    add_scaled(belief.mean, 1.0, model.coefficients, 0, size)
    return cost
