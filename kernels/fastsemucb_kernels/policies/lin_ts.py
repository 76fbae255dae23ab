"""Linear Thompson sampling on Σy, with the set played as features. No graph, and no rewards."""

from typing import Any, NamedTuple

from ..bandit import thompson
from ..bandit.leaping import learn_rewards
from ..bandit.shortlist import Shortlist
from ..bandit.steps import Core, register
from ..bandit.stretch import Held
from ..bandit.tally import Tally, record_all
from ..learning import payoff
from ..learning.gaussian import Gaussian
from ..runtime.arrays import Floats, Ints, Record
from ..runtime.jit import inline
from ..runtime.reference import by_reference
from ..runtime.vectors import sum_of
from .regress_ts import choose, leap


@by_reference
class LinTSState(NamedTuple):
    core: Core
    tally: Tally
    model: payoff.Payoff
    belief: Gaussian
    shortlist: Shortlist
    meta: Record  # as for regress-ts
    ones: Floats


@inline
def learn(policy: LinTSState, arms: Ints, rewards: Floats, y: Floats) -> None:
    record_all(policy.tally, arms, rewards)
    payoff.observe(policy.model, arms, policy.ones, sum_of(y))


@inline
def learn_held(policy: LinTSState, arms: Ints, held: Held) -> None:
    learn_rewards(policy, arms, held)
    payoff.observe_hold(policy.model, arms, held.rows, held.meta[0].rounds, True)


@inline
def _one(policy: LinTSState, first: Any, second: Any) -> float:
    """A coefficient is the whole score."""
    return 1.0


@inline
def _no_law(policy: LinTSState, arm: int) -> tuple[float, float]:
    return 1.0, 0.0


register(LinTSState, choose, learn, score=thompson.score, leap=leap, learn_held=learn_held)
thompson.MEANS[LinTSState] = thompson.Means(_one, _no_law, _one)
