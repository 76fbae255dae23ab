"""How far to trust a graph: its influence is a prior for the regression of the payoff on [1, z].

The prior is normal around the graph's influence w, with deviation τ·|w|. Marginal likelihood
chooses the graph and τ, so a graph that disagrees with the regression gets a wide prior.
"""

import math

from ..runtime.arrays import TINY, Floats
from ..runtime.jit import entry
from ..runtime.vectors import add_scaled, dot, set_scaled
from ..statistics.cholesky import decompose, solve_lower, solve_upper
from .gaussian import Gaussian
from .regression import Payoff


@entry
def set_posterior(belief: Gaussian, model: Payoff, prior: Floats, deviations: Floats) -> float:
    """Set the posterior's mean and root, for a prior with these means and deviations.

    Returns −2 log evidence.
    """
    root, pull, size = belief.root, belief.mean, belief.mean.size
    # A variance from few spare rounds may be far too low by chance.
    variance = model.variance * (1.0 + 3.0 / max(model.rounds - model.rank, 1)) + TINY
    cost, belief.has_covariance = 0.0, False
    set_scaled(pull, 1.0 / variance, model.moment, 0, size)
    for j in range(size):
        set_scaled(root[j], 1.0 / variance, model.gram[j], j, size)
        if j:
            deviation, gap = deviations[j - 1], prior[j - 1] - model.coefficients[j]
            root[j, j] += 1.0 / deviation**2
            pull[j] += gap / deviation**2
            cost += (gap / deviation) ** 2 + 2.0 * math.log(deviation)
    decompose(root, root, size, 1e-15, model.spare)
    solve_lower(root, pull, size)
    cost -= dot(pull, pull, 0, size)
    for j in range(size):
        cost += 2.0 * math.log(root[j, j]) if root[j, j] else 0.0
    solve_upper(root, pull, size)
    add_scaled(belief.mean, 1.0, model.coefficients, 0, size)
    return cost
