"""An adaptation of DFL-CSR: playing an arm also shows the overall rewards of its neighbours."""

import math
from typing import NamedTuple

from ..bandit.steps import Core, choose_top, register
from ..bandit.tally import Tally, record
from ..runtime.arrays import Flags, Floats, Ints, Record
from ..runtime.jit import inline
from ..runtime.reference import by_reference
from .outcome import outcome


@by_reference
class DFLCSRState(NamedTuple):
    core: Core
    tally: Tally
    neighbours: Flags  # (N, N): symmetric, with a true diagonal
    meta: Record  # y_max


@inline
def choose(policy: DFLCSRState) -> int:
    tally, index = policy.tally, policy.core.ranking.scores
    budget = (policy.core.meta[0].rounds + 1.0) ** (2.0 / 3.0) / index.size
    for arm in range(index.size):
        count = tally.counts[arm]
        index[arm] = tally.means[arm] if count else math.inf
        if 0 < count < budget:
            index[arm] += math.sqrt(math.log(budget / count) / count)
    return choose_top(policy.core)


@inline
def learn(policy: DFLCSRState, arms: Ints, rewards: Floats, y: Floats) -> None:
    for arm in range(y.size):
        seen = False
        for k in range(arms.size):
            seen |= policy.neighbours[arms[k], arm]
        if seen and not math.isnan(y[arm]):
            record(policy.tally, arm, outcome(policy.meta, y[arm]))


register(DFLCSRState, choose, learn, learn_gap=learn)
