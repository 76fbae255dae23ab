"""Follow the regularised leader with the hybrid regulariser of Zimmert, Luo and Wei (2019).

x minimises ⟨x, L⟩ + √t Σ[−√xᵢ + γ(1 − xᵢ) ln(1 − xᵢ)] over 0 ≤ x ≤ 1 with Σx = s. With
v = −ln(1 − x), which keeps its digits as x nears 1, each arm solves

    γ v − 1/(2√x) = level − L/√t,

and one level, shared by all arms, makes the sum right.
"""

import math
from typing import NamedTuple

from ..bandit.steps import Core, register
from ..bandit.tally import Tally, record
from ..runtime.arrays import Floats, Ints, Record
from ..runtime.draws import uniform
from ..runtime.jit import inline, kernel
from ..runtime.reference import by_reference
from ..runtime.vectors import set_scaled
from .outcome import outcome

_MAX_STEPS = 200


@by_reference
class FTRLState(NamedTuple):
    core: Core
    tally: Tally
    losses: Floats
    marginals: Floats  # x
    logs: Floats  # v
    meta: Record  # y_max, gamma, level


@inline
def _solve_arm(v: float, gamma: float, target: float) -> tuple[float, float, float]:
    """Newton's method from v. Returns v, x and dx/dlevel."""
    for _ in range(_MAX_STEPS):
        x = -math.expm1(-v)
        root = math.sqrt(x)
        slope = gamma + 0.25 * (1.0 - x) / (x * root)
        step = (target - gamma * v + 0.5 / root) / slope
        if abs(step) <= 1e-7 * v:
            return v + step, x + (1.0 - x) * step, (1.0 - x) / slope
        # The left side is concave: a step from above may overshoot, and one from below never.
        v = max(v + step, 0.125 * v)
    raise RuntimeError("FTRL's solve for one marginal did not converge")


@kernel
def _solve(policy: FTRLState) -> None:
    meta, s = policy.meta[0], policy.core.choice.size
    rate = 1.0 / math.sqrt(policy.core.meta[0].rounds + 1.0)
    low, high, reach = -math.inf, math.inf, 1.0
    for _ in range(_MAX_STEPS):
        excess, slope = -float(s), 0.0
        for arm in range(policy.losses.size):
            target = meta.level - rate * policy.losses[arm]
            policy.logs[arm], x, change = _solve_arm(policy.logs[arm], meta.gamma, target)
            policy.marginals[arm] = x
            excess += x
            slope += change
        if abs(excess) <= 1e-11 * s or high - low <= 1e-15 * abs(meta.level):
            return
        low, high = (low, meta.level) if excess > 0.0 else (meta.level, high)
        level = meta.level - max(-reach, min(reach, excess / slope))
        meta.level = level if low < level < high else 0.5 * (low + high)
        reach *= 2.0
    raise RuntimeError("FTRL's solve for its marginals did not converge")


@inline
def sample_systematically(marginals: Floats, offset: float, out: Ints) -> None:
    """Lay the marginals end to end, and take the arms under offset, offset + 1, …"""
    covered, count = 0.0, 0
    for arm in range(marginals.size):
        covered += marginals[arm]
        # Rounding may leave the last point just past the end.
        needed = marginals.size - arm == out.size - count
        if count < out.size and (covered > offset + count or needed):
            out[count] = arm
            count += 1


@inline
def choose(policy: FTRLState) -> int:
    core = policy.core
    if core.choice.size < policy.losses.size:
        _solve(policy)
    sample_systematically(policy.marginals, uniform(core.stream), core.choice)
    return core.choice.size


@inline
def learn(policy: FTRLState, arms: Ints, rewards: Floats, y: Floats) -> None:
    for k in range(arms.size):
        arm = arms[k]
        if math.isnan(y[arm]):
            continue
        reward = outcome(policy.meta, y[arm])
        record(policy.tally, arm, reward)
        policy.losses[arm] += (1.0 - reward) / policy.marginals[arm]
    # Small losses keep their digits, and a common shift changes no marginal.
    least = math.inf
    for arm in range(y.size):
        least = min(least, policy.losses[arm])
    for arm in range(y.size):
        policy.losses[arm] -= least
    policy.meta[0].level -= least / math.sqrt(policy.core.meta[0].rounds + 1.0)


@inline
def score(policy: FTRLState, scores: Floats) -> bool:
    """Each arm's marginal, plus 1 if it was sampled."""
    set_scaled(scores, 1.0, policy.marginals, 0, scores.size)
    for arm in policy.core.choice:
        scores[arm] += 1.0
    return True


register(FTRLState, choose, learn, score=score, learn_gap=learn)
