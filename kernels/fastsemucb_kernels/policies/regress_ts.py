"""Thompson sampling on a regression of Σy on [1, z], times a draw of each mean. No graph."""

from typing import NamedTuple

from ..bandit.steps import Core, choose_top, register
from ..bandit.tally import Tally, record_all
from ..learning import payoff
from ..runtime.arrays import Floats, Ints, Record
from ..runtime.draws import uniform
from ..runtime.jit import inline, kernel
from ..runtime.reference import by_reference
from ..runtime.vectors import sum_of
from .sem_ts import draw_mean


@by_reference
class RegressTSState(NamedTuple):
    core: Core
    tally: Tally
    model: payoff.Payoff
    meta: Record  # sharpness, floor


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
def choose(policy: RegressTSState) -> int:
    core, model, meta = policy.core, policy.model, policy.meta[0]
    if is_opening(core, model):
        return open_at_random(core)
    if payoff.is_stale(model):
        payoff.refit(model)
    payoff.sample(model, core.stream, meta.sharpness)
    for arm in range(core.ranking.scores.size):
        influence = max(model.scratch.x[arm + 1], meta.floor)
        core.ranking.scores[arm] = influence * draw_mean(core, policy.tally, arm, core.stream)
    return choose_top(core)


@inline
def learn(policy: RegressTSState, arms: Ints, rewards: Floats, y: Floats) -> None:
    record_all(policy.tally, arms, rewards)
    payoff.observe(policy.model, arms, rewards, sum_of(y))


register(RegressTSState, choose, learn)
