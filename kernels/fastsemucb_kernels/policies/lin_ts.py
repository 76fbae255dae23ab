"""Linear Thompson sampling on Σy, with the set played as features. No graph, and no rewards."""

from typing import NamedTuple

from ..bandit.steps import Core, choose_top, register
from ..bandit.tally import Tally, record_all
from ..learning import payoff
from ..runtime.arrays import Floats, Ints, Record
from ..runtime.jit import inline
from ..runtime.reference import by_reference
from ..runtime.vectors import sum_of
from .regress_ts import is_opening, open_at_random


@by_reference
class LinTSState(NamedTuple):
    core: Core
    tally: Tally
    model: payoff.Payoff
    ones: Floats
    meta: Record  # sharpness


@inline
def choose(policy: LinTSState) -> int:
    core, model = policy.core, policy.model
    if is_opening(core, model):
        return open_at_random(core)
    if payoff.is_stale(model):
        payoff.refit(model)
    payoff.sample(model, core.stream, policy.meta[0].sharpness)
    for arm in range(core.ranking.scores.size):
        core.ranking.scores[arm] = model.scratch.x[arm + 1]
    return choose_top(core)


@inline
def learn(policy: LinTSState, arms: Ints, rewards: Floats, y: Floats) -> None:
    record_all(policy.tally, arms, rewards)
    payoff.observe(policy.model, arms, policy.ones, sum_of(y))


register(LinTSState, choose, learn)
