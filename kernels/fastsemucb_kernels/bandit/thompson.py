"""Thompson sampling whose score is a coefficient of the payoff's regression times a mean.

Such a policy has a `belief` and a `shortlist`, and registers how its means are drawn.
"""

import math
from typing import Any, NamedTuple

from ..learning.gaussian import sample
from ..runtime.arrays import Floats, Ints, Words
from ..runtime.draws import fork, uniform
from ..runtime.jit import entry, inline, rare
from ..runtime.simd import LANES, splat, store
from . import shortlist as lists
from .rare_draws import draw_inside
from .steps import Policy, Step, by_type
from .tally import record_all

#: A mean's range reaches this many deviations. It is made anew once fewer than `LEAST_REACH` are
#: left on a side, so a mean falls outside it in about one draw of 1e9.
REACH, LEAST_REACH = 7.0, 6.0


class Means(NamedTuple):
    #: (policy, arm, stream): a draw from the posterior of its mean.
    draw: Step
    #: (policy, arm): two numbers that describe that posterior.
    law: Step
    #: (policy, law, u): the mean that is as far out in it as u is in a standard normal.
    at: Step


MEANS: dict[type, Means] = {}


@by_type
def draw_mean(policy: Any, arm: Any, stream: Any) -> Step:
    step = MEANS[policy.instance_class].draw
    return lambda policy, arm, stream: step(policy, arm, stream)


@by_type
def mean_law(policy: Any, arm: Any) -> Step:
    step = MEANS[policy.instance_class].law
    return lambda policy, arm: step(policy, arm)


@by_type
def mean_at(policy: Any, law: Any, u: Any) -> Step:
    step = MEANS[policy.instance_class].at
    return lambda policy, law, u: step(policy, law, u)


@inline
def note_belief(policy: Policy) -> None:
    """The belief has changed."""
    policy.belief.scratch.meta[0].known = False
    lists.drop(policy.shortlist)


@inline
def learn_gap(policy: Policy, arms: Ints, rewards: Floats, y: Floats) -> None:
    """Take in the rewards alone. The mean of an arm that is not listed may leave its range."""
    shortlist = policy.shortlist
    record_all(policy.tally, arms, rewards)
    if shortlist.meta[0].ready:
        _have_list(policy)
        for arm in arms:
            if not shortlist.scratch.listed[arm] and not _is_in_range(policy, arm):
                lists.drop(shortlist)


@entry
def _is_in_range(policy: Policy, arm: int) -> bool:
    law, shortlist = mean_law(policy, arm), policy.shortlist
    low, high = mean_at(policy, law, -LEAST_REACH), mean_at(policy, law, LEAST_REACH)
    return bool(shortlist.low[arm] <= low and high <= shortlist.high[arm])


@inline
def _have_list(policy: Policy) -> None:
    """A policy that was loaded has its ranges, but not what follows from them."""
    if not policy.shortlist.scratch.meta[0].made:
        policy.shortlist.meta[0].ready = lists.make(policy.shortlist, policy.belief)


@rare
def _try_listing(policy: Policy) -> None:
    """A try costs about as much as N full rounds, so the next waits at least that long."""
    shortlist, rounds = policy.shortlist, policy.core.meta[0].rounds
    meta, n = shortlist.meta[0], shortlist.low.size
    for arm in range(n):
        law = mean_law(policy, arm)
        shortlist.low[arm], shortlist.high[arm] = (
            mean_at(policy, law, -REACH),
            mean_at(policy, law, REACH),
        )
        shortlist.centre[arm] = mean_at(policy, law, 0.0)
    meta.ready = lists.make(shortlist, policy.belief)
    meta.next_try, meta.expires = (
        rounds + max(n, 0 if meta.ready else rounds // 8),
        rounds + n + rounds // 4,
    )


@entry
def _score_all(policy: Policy, stream: Words, scores: Floats) -> None:
    x, floor = policy.shortlist.scratch.events.x, policy.shortlist.meta[0].floor
    for arm in range(scores.size):
        scores[arm] = max(x[arm + 1], floor) * draw_mean(policy, arm, stream)


@inline
def draw_scores(policy: Policy) -> None:
    """Fill the scores. An arm that was not drawn, since it will not be chosen, gets −∞."""
    core, shortlist, belief = policy.core, policy.shortlist, policy.belief
    meta, work, scores = shortlist.meta[0], shortlist.scratch, core.ranking.scores
    if core.meta[0].rounds >= (meta.expires if meta.ready else meta.next_try):
        _try_listing(policy)
    if meta.ready:
        _have_list(policy)
    meta.short = False
    if not meta.ready:
        sample(belief, core.stream, work.events.x)
        _score_all(policy, core.stream, scores)
        return
    point = uniform(core.stream)
    if (
        point < work.events.meta[0].rate
        and draw_inside(work.events, belief, core.stream, point) >= 0
    ):
        _score_all(policy, core.stream, scores)
        if lists.is_upset(work, core.ranking):
            return
    meta.short, i = True, 0
    while i < scores.size:
        store(scores, i, scores.size, splat(-math.inf))
        i += LANES
    lists.draw_members(shortlist, core.stream)
    for k in range(work.meta[0].count):
        arm = work.members[k]
        mean = draw_mean(policy, arm, core.stream)
        scores[arm] = max(belief.mean[arm + 1] + shortlist.draws[k], meta.floor) * mean
        if not shortlist.low[arm] <= mean <= shortlist.high[arm]:
            meta.expires = 0


@inline
def score(policy: Policy, scores: Floats) -> bool:
    """The `score` step: draw the arms that were not, from a stream of their own."""
    core, shortlist = policy.core, policy.shortlist
    if shortlist.meta[0].short and shortlist.meta[0].ready:
        _have_list(policy)
        fork(core.stream, core.scratch.stream)
        sample(policy.belief, core.scratch.stream, shortlist.scratch.events.x)
        lists.agree(shortlist, policy.belief, shortlist.scratch.events.x)
        _score_all(policy, core.scratch.stream, scores)
        for arm in range(scores.size):
            if core.ranking.scores[arm] > -math.inf:
                scores[arm] = core.ranking.scores[arm]
    return True
