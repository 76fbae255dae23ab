"""A score for every arm, and the choice among those that are available.

Both follow from the round's own choice.
"""

import math

import numpy as np

from ..runtime.arrays import Flags, Floats, Ints
from ..runtime.jit import entry, inline, kernel
from ..runtime.vectors import set_scaled
from .steps import Core, PolicyState, choose, plays, score_listed
from .tally import Tally
from .top_s_selection import top_s


@kernel
def _score_plan(chosen: Ints, tally: Tally, scores: Floats) -> None:
    """The arms played least stand in for those that are absent."""
    for arm in range(scores.size):
        scores[arm] = -1.0 - tally.counts[arm]
    for arm in chosen:
        scores[arm] = 1.0


@kernel
def _lift(chosen: Ints, scores: Floats) -> None:
    """A set that was sampled or forced still has to come out on top."""
    rival, highest, k = -1, -math.inf, 0
    for arm in range(scores.size):
        if k < chosen.size and chosen[k] == arm:
            k += 1
        elif scores[arm] > highest:
            rival, highest = arm, scores[arm]
    for arm in chosen:
        if scores[arm] < highest or (scores[arm] == highest and arm > rival):
            scores[arm] = np.nextafter(highest, math.inf)


@kernel
def _score(policy: PolicyState) -> bool:
    """Fill `core.all_scores`. Returns False if a solve must come first."""
    core, count = policy.core, choose(policy)
    if count < 0:
        return False
    scores = core.all_scores
    if policy.is_initializing():
        _score_plan(core.choice[:count], policy.tally, scores)
        return True
    set_scaled(scores, 1.0, core.ranking.scores, 0, scores.size)
    if core.listed:
        score_listed(policy, scores.size, scores)
    elif not policy.score(scores):
        return False
    _lift(core.choice[:count], scores)
    return True


@inline
def _best_available(core: Core, planned: bool, available: Flags, out: Ints) -> int:
    scores, candidates, count = core.all_scores, core.ranking.candidates, 0
    for arm in range(scores.size):
        candidates[count] = arm
        count += available[arm] and (planned or not core.selective or scores[arm] >= 0.0)
    return top_s(scores, candidates, count, out[: core.chosen if planned else core.choice.size])


@kernel
def _note_absent(core: Core, available: Flags) -> None:
    for arm in range(available.size):
        if not available[arm]:
            core.away[arm] = plays(core) + 1


@inline
def select_among(policy: PolicyState, available: Flags, out: Ints) -> int:
    """Write the best available arms. Returns how many, or −1 if a solve must come first."""
    _note_absent(policy.core, available)
    core, count, present = policy.core, choose(policy), True
    for k in range(count):
        out[k] = core.choice[k]
        present &= available[out[k]]
    if present:
        return count
    return _best_available(core, policy.is_initializing(), available, out) if _score(policy) else -1


@entry
def try_score(policy: PolicyState) -> bool:
    return _score(policy)


@entry
def try_select_among(policy: PolicyState, available: Flags, out: Ints) -> int:
    return select_among(policy, available, out)
