"""What the rewards say of each arm's mean, whatever their law. docs/method.md has the reasons.

On its range, a reward is taken to vary φ times as much as a coin of the same mean. Then n rewards
are worth n/φ tosses. Coins have φ = 1, and rewards with a small φ are nearly normal.
"""

import math

from ..runtime.arrays import LARGEST, Floats, Ints, Words
from ..runtime.draws import beta
from ..runtime.fields import counter, scalar
from ..runtime.jit import entry, inline, kernel
from ..runtime.state import State
from .steps import Core
from .tally import Tally

#: In an arm's φ, that of all arms counts as this many rewards. No arm counts for more in theirs.
POOLED = 15.0
#: Before any reward they are taken for coins, with the weight of this many.
PRIOR = 0.25
#: Beyond an end that was not declared, a reward may be this much rarer than n plays would rule out.
UNSEEN = 40.0
#: Among many arms, φ is pooled again when the rounds have grown by one part in this many.
_REPOOLED = 64


class Posterior(State):
    """The posterior of the means follows from the tally and the extremes of the rewards."""

    least: float = scalar(math.inf, known=True)
    most: float = scalar(-math.inf, known=True)
    low: float = scalar()  # the range: as declared, or else as seen
    width: float = scalar()
    pooled: float = scalar()  # φ of all arms
    next_pool: int = counter()


@inline
def note_extremes(posterior: Posterior, rewards: Floats) -> None:
    for reward in rewards:
        posterior.least, posterior.most = min(posterior.least, reward), max(posterior.most, reward)


@inline
def _scaled(posterior: Posterior, tally: Tally, arm: int) -> tuple[float, float]:
    """The arm's mean on a range of [0, 1], and its own φ. Rewards at the ends are a coin's."""
    count, width = tally.counts[arm], posterior.width
    mean = min(max((tally.means[arm] - posterior.low) / width, 0.0), 1.0)
    seen, coin = max(tally.scatter[arm], 0.0) / (width * width), count * mean * (1.0 - mean)
    if seen >= coin - 1e-9 * min(count, 1e3 + 1e3 * coin):
        return mean, 1.0
    return mean, min(seen / coin * count / max(count - 1, 1), 1.0 - 1e-9)


@entry
def pool(posterior: Posterior, core: Core, tally: Tally) -> bool:
    """Bring the range and the pooled φ up to date. Returns whether they may have changed."""
    low = core.low if core.low > -LARGEST else min(posterior.least, core.high)
    high = core.unit * core.high if core.high < LARGEST else max(posterior.most, low)
    # Rewards that were all equal may be those of a coin, whose other side is 0.
    if high - low <= 1e-12 * abs(low):
        low, high = min(low, 0.0), max(high, 0.0)
    width = high - low if high > low else 1.0
    if core.rounds < posterior.next_pool and (low, width) == (posterior.low, posterior.width):
        return False
    if core.many:
        posterior.next_pool = core.rounds + 1 + core.rounds // _REPOOLED
    posterior.low, posterior.width = low, width
    total = weights = PRIOR
    for arm in range(tally.counts.size):
        if tally.counts[arm] > 1:
            weight = min(tally.counts[arm] - 1.0, POOLED)
            total, weights = total + weight * _scaled(posterior, tally, arm)[1], weights + weight
    posterior.pooled = total / weights
    return True


@inline
def describe(posterior: Posterior, tally: Tally, arm: int) -> tuple[float, float]:
    """The arm's mean on a range of [0, 1], and its φ."""
    (mean, own), spare = _scaled(posterior, tally, arm), max(tally.counts[arm] - 1, 0)
    return mean, 1.0 if own == 1.0 else (spare * own + POOLED * posterior.pooled) / (spare + POOLED)


@kernel
def coin_bound(mean: float, budget: float) -> float:
    """The largest q with KL(mean, q) ≤ budget, between coins."""
    if mean <= 0.0 or mean >= 1.0:
        return max(mean, -math.expm1(-budget))
    # Newton's method falls to the root from above. Each start bounds it, by a bound on the KL.
    variance, rest = mean * (1.0 - mean), 1.0 - mean
    step = min(
        budget + math.sqrt(budget * budget + 2.0 * budget * variance),
        -rest * math.expm1((mean * math.log(mean) - budget) / rest),
    )
    for _ in range(30):
        if step >= rest * (1.0 - 1e-12) or budget < 1e-9 * variance:
            break
        kl = -mean * math.log1p(step / mean) - rest * math.log1p(-step / rest)
        change = (kl - budget) * (mean + step) * (rest - step) / step
        step -= change
        if change < 1e-5 * min(step, rest - step):
            break
    return min(mean + step, 1.0)


@entry
def bound(
    posterior: Posterior, core: Core, tally: Tally, arm: int, level: float, up: bool
) -> float:
    """The highest mean, or the lowest, against which the arm's rewards give `level` of evidence.

    As in Student's law, φ is not taken as known. At worst it is 1.
    """
    (mean, dispersion), count = describe(posterior, tally, arm), tally.counts[arm]
    half = 0.5 * (count - 1 + POOLED)
    budget = min(level, dispersion * half * math.expm1(level / half)) / count
    mean = mean if up else 1.0 - mean
    found = coin_bound(mean, budget)
    if (core.high if up else -core.low) >= LARGEST:
        found = max(found, mean + level / (UNSEEN * count))
    return posterior.low + posterior.width * (found if up else 1.0 - found)


@entry
def draw_means(
    posterior: Posterior, tally: Tally, sharpness: float, stream: Words, arms: Ints, out: Floats
) -> None:
    """out *= a draw of these arms' means, from a flat prior. A reward counts `sharpness` times."""
    for arm in arms:
        mean, dispersion = describe(posterior, tally, arm)
        tosses = sharpness * tally.counts[arm] / dispersion
        drawn = beta(stream, 1.0 + tosses * mean, 1.0 + tosses * (1.0 - mean))
        out[arm] *= posterior.low + posterior.width * drawn
