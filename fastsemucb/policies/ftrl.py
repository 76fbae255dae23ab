"""Follow the regularised leader with the hybrid regulariser of Zimmert, Luo and Wei (2019).

x minimises ⟨x, L⟩ + √t Σ[−√xᵢ + γ(1 − xᵢ) ln(1 − xᵢ)] over 0 ≤ x ≤ 1 with Σx = s. With
v = −ln(1 − x), which keeps its digits as x nears 1, each arm solves

    γ v − 1/(2√x) = level − L/√t,

and one level, shared by all arms, makes the sum right.
"""

import math
import operator

from fastsemucb_kernels.bandit.tally import record
from fastsemucb_kernels.runtime.arrays import Floats, Ints
from fastsemucb_kernels.runtime.draws import uniform
from fastsemucb_kernels.runtime.fields import (
    N,
    S,
    array,
    scalar,
)
from fastsemucb_kernels.runtime.jit import inline, kernel
from fastsemucb_kernels.runtime.vectors import set_scaled

from .graph_blind import GraphBlind, GraphBlindState

_MAX_STEPS = 200


def _gamma(n: int, s: int) -> float:
    return min(1.0, math.log(n / (n - s)) ** -0.5) if n / 2 < s < n else 1.0


class FTRLState(GraphBlindState):
    gamma: float = scalar(N.map(_gamma, S))
    level: float = scalar()
    losses: Floats = array(N, known=True)
    marginals: Floats = array(N, start=S.map(operator.truediv, N), known=True)  # x
    logs: Floats = array(N, start=1.0)  # v

    @inline
    def choose(self) -> int:
        core = self.core
        if core.choice.size < self.losses.size:
            _solve(self)
        sample_systematically(self.marginals, uniform(core.stream), core.choice)
        return core.choice.size

    @inline
    def learn(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        for k in range(arms.size):
            arm = arms[k]
            if math.isnan(y[arm]):
                continue
            reward = self.outcome(y[arm])
            record(self.tally, arm, reward)
            self.losses[arm] += (1.0 - reward) / self.marginals[arm]
        # Small losses keep their digits, and a common shift changes no marginal.
        least = math.inf
        for arm in range(y.size):
            least = min(least, self.losses[arm])
        for arm in range(y.size):
            self.losses[arm] -= least
        self.level -= least / math.sqrt(self.core.rounds + 1.0)

    learn_gap = learn

    @inline
    def score(self, scores: Floats) -> bool:
        """Each arm's marginal, plus 1 if it was sampled."""
        set_scaled(scores, 1.0, self.marginals, 0, scores.size)
        for arm in self.core.choice:
            scores[arm] += 1.0
        return True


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
    s = policy.core.choice.size
    rate = 1.0 / math.sqrt(policy.core.rounds + 1.0)
    low, high, reach = -math.inf, math.inf, 1.0
    for _ in range(_MAX_STEPS):
        excess, slope = -float(s), 0.0
        for arm in range(policy.losses.size):
            target = policy.level - rate * policy.losses[arm]
            policy.logs[arm], x, change = _solve_arm(policy.logs[arm], policy.gamma, target)
            policy.marginals[arm] = x
            excess += x
            slope += change
        if abs(excess) <= 1e-11 * s or high - low <= 1e-15 * abs(policy.level):
            return
        low, high = (low, policy.level) if excess > 0.0 else (policy.level, high)
        level = policy.level - max(-reach, min(reach, excess / slope))
        policy.level = level if low < level < high else 0.5 * (low + high)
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


class FTRL(GraphBlind):
    """Follow the regularised leader, with the hybrid regulariser and systematic sampling.

    The marginals x minimise ⟨x, L⟩ + √t Σ[−√xᵢ + γ(1 − xᵢ) ln(1 − xᵢ)] over 0 ≤ x ≤ 1 with Σx = s.
    A played arm adds (1 − y/`y_max`)/xᵢ to L. γ is 1 up to s = N/2, and above that
    min(1, 1/√ln(N/(N − s))). The marginals match those of diku-dk/CombSemiBandits to 6e-11, but
    from s = N/2 on that code has γ = 1/√ln s. Late feedback is weighted by the present marginals,
    and the weights take no account of absent arms.
    """

    name = "ftrl"
    _STATE = FTRLState
