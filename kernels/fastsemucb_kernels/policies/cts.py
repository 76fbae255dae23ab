"""Combinatorial Thompson sampling, with Beta(1, 1) priors, on the overall rewards."""

import math
from typing import NamedTuple

from ..bandit.steps import Core, choose_top, register
from ..bandit.tally import Tally, record
from ..runtime.arrays import Floats, Ints, Record
from ..runtime.draws import beta, uniform
from ..runtime.jit import inline
from ..runtime.reference import by_reference
from .outcome import outcome


@by_reference
class CTSState(NamedTuple):
    core: Core
    tally: Tally  # of the Bernoulli draws that stand for the outcomes
    meta: Record  # y_max


@inline
def choose(policy: CTSState) -> int:
    core, tally = policy.core, policy.tally
    for arm in range(tally.counts.size):
        wins = tally.sums[arm]
        core.ranking.scores[arm] = beta(core.stream, 1.0 + wins, 1.0 + tally.counts[arm] - wins)
    return choose_top(core)


@inline
def learn(policy: CTSState, arms: Ints, rewards: Floats, y: Floats) -> None:
    for k in range(arms.size):
        if not math.isnan(y[arms[k]]):
            won = uniform(policy.core.stream) < outcome(policy.meta, y[arms[k]])
            record(policy.tally, arms[k], 1.0 if won else 0.0)


register(CTSState, choose, learn, learn_gap=learn)
