"""A uniformly random set of s arms."""

from typing import NamedTuple

from ..bandit.steps import Core, choose_at_random, register
from ..bandit.tally import Tally, record_all
from ..runtime.arrays import Floats, Ints
from ..runtime.jit import inline
from ..runtime.reference import by_reference


@by_reference
class RandomState(NamedTuple):
    core: Core
    tally: Tally


@inline
def choose(policy: RandomState) -> int:
    return choose_at_random(policy.core)


@inline
def learn(policy: RandomState, arms: Ints, rewards: Floats, y: Floats) -> None:
    record_all(policy.tally, arms, rewards)


register(RandomState, choose, learn)
