"""The rewards of a held set, as sums."""

import math

from ..bandit.stretch import Held
from ..graph.walk import add_input, add_series
from ..runtime.arrays import Floats, Ints, Words
from ..runtime.draws import binomial, chi_square, fill_truncated, normal
from ..runtime.fields import (
    N,
    S,
    scratch,
)
from ..runtime.jit import entry, kernel, rare
from ..runtime.state import State
from ..runtime.vectors import dot
from .noise import Network
from .world import Truth, draw_rewards

#: Up to this many rounds, or 16 for each arm of the set, every reward is drawn.
FEW = 64


class Laws(State):
    """The moments of each arm's reward, and room for those of one hold."""

    means: Floats = scratch(N)
    variances: Floats = scratch(N)
    kurtoses: Floats = scratch(N)
    products: Floats = scratch(S, S)  # Σ (zⱼ − z̄ⱼ)(zₖ − z̄ₖ) over the hold, for j ≥ k
    effects: Floats = scratch(S, S)  # [i, j] is the y that the j-th arm brings to the i-th
    y: Floats = scratch(N)  # holds zeros between uses
    drawn: Floats = scratch(S, S.map(lambda s: max(FEW, 16 * s)))


@kernel
def _draw_each(truth: Truth, laws: Laws, streams: Words, arms: Ints, held: Held) -> None:
    """Each arm has its own stream, so all its rewards can be drawn in one go."""
    rounds, totals, z = held.rounds, held.rewards.totals, laws.drawn
    for j in range(arms.size):
        stream, location, row = streams[arms[j]], truth.locations[arms[j]], z[j]
        # Sums of coins are exact. Centring would leave rounding that looks like a reward.
        centre = 0.0 if truth.bernoulli else laws.means[arms[j]]
        if truth.bernoulli or not 0.0 <= location <= 1.0:
            for t in range(rounds):
                draw_rewards(truth, streams, arms[j : j + 1], row[t:])
        else:
            fill_truncated(stream, location, truth.sigma, row[:rounds])
        total = 0.0
        for t in range(rounds):
            row[t] -= centre
            total += row[t]
        totals[j] = total
        for k in range(j + 1):
            laws.products[j, k] = dot(row, z[k], 0, rounds) - total * totals[k] / rounds
    for j in range(arms.size):
        totals[j] += 0.0 if truth.bernoulli else rounds * laws.means[arms[j]]


@kernel
def _draw_sums(truth: Truth, laws: Laws, streams: Words, arms: Ints, held: Held) -> None:
    """Counts of coins are exact. The rest has the right mean and variance, in its limiting law."""
    rounds, totals, products = held.rounds, held.rewards.totals, laws.products
    for j in range(arms.size):
        arm = arms[j]
        stream, mean, variance = streams[arm], laws.means[arm], laws.variances[arm]
        if truth.bernoulli:
            totals[j] = binomial(stream, rounds, mean)
            products[j, j] = totals[j] * (1.0 - totals[j] / rounds)
        else:
            totals[j] = rounds * mean + math.sqrt(rounds * variance) * normal(stream)
            degrees = 2.0 * (rounds - 1) / (laws.kurtoses[arm] - 1.0)
            products[j, j] = (rounds - 1) * variance * chi_square(stream, degrees) / degrees
        for k in range(j):
            deviation = math.sqrt(products[j, j] * products[k, k] / (rounds - 1))
            products[j, k] = deviation * normal(stream)


@entry
def draw_held(truth: Truth, laws: Laws, streams: Words, arms: Ints, held: Held) -> None:
    """Fill `held.rewards` and `laws.products`, for `held.meta.rounds` rounds of these arms."""
    if held.rounds <= max(FEW, 16 * arms.size):
        _draw_each(truth, laws, streams, arms, held)
    else:
        _draw_sums(truth, laws, streams, arms, held)
    for j in range(arms.size):
        held.rewards.scatter[j] = laws.products[j, j]


@kernel
def _find_effects(network: Network, laws: Laws, arms: Ints) -> None:
    for j in range(arms.size):
        y, count = network.response[arms[j]] if network.dense else laws.y, 0
        if not network.dense:
            add_input(network.walk, arms[j], 1.0)
            count = add_series(network.walk, y, network.reached)
        for i in range(arms.size):
            laws.effects[i, j] = y[arms[i]]
        for arm in network.reached[:count]:
            y[arm] = 0.0


@rare
def sum_own_y(truth: Truth, laws: Laws, arms: Ints, held: Held) -> None:
    """Fill `held.y`. Without noise, y is linear in the rewards."""
    _find_effects(truth.network, laws, arms)
    for i in range(arms.size):
        effects, s = laws.effects[i], arms.size
        level = held.rounds * truth.resting[arms[i]]
        held.y.totals[i], held.y.scatter[i] = level + dot(effects, held.rewards.totals, 0, s), 0.0
        for j in range(s):
            shared = 2.0 * dot(effects, laws.products[j], 0, j) + effects[j] * laws.products[j, j]
            held.y.scatter[i] += effects[j] * shared
