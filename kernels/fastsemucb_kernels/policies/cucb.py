"""CUCB (Chen, Wang and Yuan, 2013) on the overall rewards of the arms played."""

import math
from typing import NamedTuple

from ..bandit.leaping import hold_choice
from ..bandit.steps import Core, choose_top, register
from ..bandit.stretch import Held, record_sums
from ..bandit.tally import Tally, record
from ..bandit.ucb_index import ucb_index
from ..runtime.arrays import Floats, Ints, Record
from ..runtime.jit import inline
from ..runtime.reference import by_reference
from .outcome import outcome


@by_reference
class CUCBState(NamedTuple):
    core: Core
    tally: Tally
    ones: Floats
    meta: Record  # y_max


@inline
def choose(policy: CUCBState) -> int:
    radius = math.sqrt(1.5 * math.log(policy.core.meta[0].rounds + 1))
    ucb_index(policy.tally, policy.ones, radius, policy.core.ranking.scores)
    return choose_top(policy.core)


@inline
def learn(policy: CUCBState, arms: Ints, rewards: Floats, y: Floats) -> None:
    for k in range(arms.size):
        if not math.isnan(y[arms[k]]):
            record(policy.tally, arms[k], outcome(policy.meta, y[arms[k]]))


@inline
def learn_held(policy: CUCBState, arms: Ints, held: Held) -> None:
    """Sums serve only where no y is clipped."""
    record_sums(policy.tally, arms, held.meta[0].rounds, held.y, policy.meta[0].y_max)


register(CUCBState, choose, learn, learn_gap=learn, leap=hold_choice, learn_held=learn_held)
