"""Thompson sampling on a regression of Σy on [1, z], times a draw of each mean. No graph."""

import math
from typing import NamedTuple

from ..bandit import thompson, thompson_leaps
from ..bandit.leaping import learn_rewards
from ..bandit.shortlist import Shortlist
from ..bandit.steps import Core, Policy, choose_top, register
from ..bandit.stretch import Held, Stretch
from ..bandit.tally import Tally
from ..bandit.thompson import learn_gap
from ..learning import payoff
from ..learning.gaussian import Gaussian
from ..runtime.arrays import Floats, Ints, Record, Words
from ..runtime.draws import uniform
from ..runtime.jit import inline, kernel
from ..runtime.reference import by_reference
from ..runtime.vectors import sum_of
from .sem_ts import beta_posterior, draw_mean


@by_reference
class RegressTSState(NamedTuple):
    core: Core
    tally: Tally
    model: payoff.Payoff
    belief: Gaussian
    shortlist: Shortlist
    meta: Record  # sharpness; described: whether there is a belief yet


@inline
def is_opening(core: Core, model: payoff.Payoff) -> bool:
    """The regression needs N + 1 rounds, and a few more to measure its noise."""
    return bool(model.meta[0].rounds < core.ranking.scores.size + max(core.choice.size, 4))


@kernel
def open_at_random(core: Core) -> int:
    """Every arm in turn, and then random sets."""
    scores, s = core.ranking.scores, core.choice.size
    first = (core.meta[0].rounds + core.meta[0].pending) * s
    for arm in range(scores.size):
        scores[arm] = uniform(core.stream) + (first <= arm < first + s)
    return choose_top(core)


@inline
def update_belief(policy: Policy) -> None:
    if payoff.is_stale(policy.model) or not policy.meta[0].described:
        payoff.refit(policy.model)
        payoff.describe(policy.model, policy.meta[0].sharpness, policy.belief)
        thompson.note_belief(policy)
        policy.meta[0].described = True


@inline
def choose(policy: Policy) -> int:
    if is_opening(policy.core, policy.model):
        return open_at_random(policy.core)
    update_belief(policy)
    thompson.draw_scores(policy)
    return choose_top(policy.core)


@inline
def learn(policy: RegressTSState, arms: Ints, rewards: Floats, y: Floats) -> None:
    learn_gap(policy, arms, rewards, y)
    payoff.observe(policy.model, arms, rewards, sum_of(y))


@inline
def leap(policy: Policy, stretch: Stretch) -> None:
    settled = not is_opening(policy.core, policy.model)
    if settled:
        update_belief(policy)
    thompson_leaps.leap(policy, stretch, settled)


@inline
def learn_held(policy: RegressTSState, arms: Ints, held: Held) -> None:
    learn_rewards(policy, arms, held)
    payoff.observe_hold(policy.model, arms, held.rows, held.meta[0].rounds, False)


@inline
def _draw_mean(policy: RegressTSState, arm: int, stream: Words) -> float:
    return draw_mean(policy.core, policy.tally, arm, stream)


@inline
def _mean_law(policy: RegressTSState, arm: int) -> tuple[float, float]:
    return beta_posterior(policy.core, policy.tally, arm)


@kernel
def _mean_at(policy: RegressTSState, law: tuple[float, float], u: float) -> float:
    """A Beta quantile, by Paulson's cube-root approximation."""
    (a, b), low, high = law, policy.core.meta[0].low, policy.core.meta[0].high
    p, q = 1.0 / (9.0 * a), 1.0 / (9.0 * b)
    if u * u * (q if u > 0.0 else p) >= (1.0 - (q if u > 0.0 else p)) ** 2:
        return float(high if u > 0.0 else low)
    spread = abs(u) * math.sqrt(p * (1.0 - q) ** 2 + q * (1.0 - p) ** 2 - u * u * p * q)
    both = (1.0 - p) * (1.0 - q) + spread
    root = both / ((1.0 - q) ** 2 - u * u * q) if u > 0.0 else ((1.0 - p) ** 2 - u * u * p) / both
    return float(low + (high - low) / (1.0 + b / (a * root**3)))


register(
    RegressTSState,
    choose,
    learn,
    score=thompson.score,
    learn_gap=learn_gap,
    leap=leap,
    learn_held=learn_held,
)
thompson.MEANS[RegressTSState] = thompson.Means(_draw_mean, _mean_law, _mean_at)
