"""SEM-UCB's index with the true influence. It needs no initialization matrix."""

from typing import NamedTuple

from ..bandit.leaping import hold_choice
from ..bandit.steps import Core, register
from ..bandit.tally import Tally, record_all
from ..runtime.arrays import Floats, Ints, Record
from ..runtime.jit import inline
from ..runtime.reference import by_reference
from .sem_ucb import choose_optimistically


@by_reference
class KnownGraphState(NamedTuple):
    core: Core
    tally: Tally
    influence: Floats
    meta: Record  # radius_scale


@inline
def choose(policy: KnownGraphState) -> int:
    scale = policy.meta[0].radius_scale
    return choose_optimistically(policy.core, policy.tally, policy.influence, scale)


@inline
def learn(policy: KnownGraphState, arms: Ints, rewards: Floats, y: Floats) -> None:
    record_all(policy.tally, arms, rewards)


register(KnownGraphState, choose, learn, leap=hold_choice)
