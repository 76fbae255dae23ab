"""SEM-UCB: Algorithm 1 of Nourani-Koliji, Ghoorchian and Maghsudi (2022)."""

import math
from typing import NamedTuple

from ..learner import Learner
from ..runtime.arrays import Floats, Ints, Record
from ..runtime.jit import inline
from ..schedule import Schedule, take_feedback
from ..steps import Core, choose_top, initialize, register
from ..tally import Tally, ucb_index


class SemUCBState(NamedTuple):
    core: Core
    tally: Tally
    learner: Learner
    schedule: Schedule
    plan: Ints
    meta: Record  # radius_scale


@inline
def choose_optimistically(core: Core, tally: Tally, influence: Floats, scale: float) -> int:
    """Lines 7 and 8: the top s of influence·(mean + √((s + 1) ln(t − 1) / count))."""
    radius = math.sqrt((core.choice.size + 1) * math.log(max(core.meta[0].rounds, 1)))
    ucb_index(tally, influence, scale * radius, core.ranking.scores)
    return choose_top(core)


@inline
def choose(policy: SemUCBState) -> int:
    core, influence = policy.core, policy.learner.graph.influence
    if core.meta[0].rounds < influence.size:
        return initialize(core, policy.plan, core.meta[0].rounds)
    return choose_optimistically(core, policy.tally, influence, policy.meta[0].radius_scale)


@inline
def learn(policy: SemUCBState, arms: Ints, rewards: Floats, y: Floats) -> None:
    take_feedback(policy.schedule, policy.learner, policy.tally, arms, rewards, y)


register(SemUCBState, choose, learn)
