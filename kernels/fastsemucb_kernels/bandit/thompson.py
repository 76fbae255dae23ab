"""Thompson sampling whose score is a coefficient of the payoff's regression times a mean."""

import math
from typing import Protocol

from ..learning.gaussian import Gaussian, sample
from ..runtime.arrays import Floats, Ints, Words
from ..runtime.draws import fork, uniform
from ..runtime.jit import entry, inline, rare
from ..runtime.simd import LANES, splat, store
from . import shortlist as lists
from .rare_draws import draw_inside
from .steps import Core
from .tally import Tally, record_all

#: A mean's range reaches this many deviations. It is made anew once fewer than `LEAST_REACH` are
#: left on a side, so a mean falls outside it in about one draw of 1e9.
REACH, LEAST_REACH = 7.0, 6.0


class ThompsonState(Protocol):
    """What these kernels ask of a policy."""

    core: Core
    tally: Tally
    belief: Gaussian
    shortlist: lists.Shortlist

    def draw_mean(self, arm: int, stream: Words) -> float:
        """A draw from the posterior of its mean."""

    def mean_law(self, arm: int) -> tuple[float, float]:
        """Two numbers that describe that posterior."""

    def mean_at(self, law: tuple[float, float], u: float) -> float:
        """The mean that is as far out in it as u is in a standard normal."""


@inline
def note_belief(policy: ThompsonState) -> None:
    """The belief has changed."""
    policy.belief.has_covariance = False
    lists.drop(policy.shortlist)


@inline
def learn_gap(policy: ThompsonState, arms: Ints, rewards: Floats, y: Floats) -> None:
    """Take in the rewards alone. The mean of an arm that is not listed may leave its range."""
    shortlist = policy.shortlist
    record_all(policy.tally, arms, rewards)
    if shortlist.ready:
        _have_list(policy)
        for arm in arms:
            if not shortlist.listing.listed[arm] and not _is_in_range(policy, arm):
                lists.drop(shortlist)


@entry
def _is_in_range(policy: ThompsonState, arm: int) -> bool:
    law, shortlist = policy.mean_law(arm), policy.shortlist
    low, high = policy.mean_at(law, -LEAST_REACH), policy.mean_at(law, LEAST_REACH)
    return bool(shortlist.low[arm] <= low and high <= shortlist.high[arm])


@inline
def _have_list(policy: ThompsonState) -> None:
    """A policy that was loaded has its ranges, but not what follows from them."""
    if not policy.shortlist.listing.made:
        policy.shortlist.ready = lists.make(policy.shortlist, policy.belief)


@rare
def _try_listing(policy: ThompsonState) -> None:
    """A try costs about as much as N full rounds, so the next waits at least that long."""
    shortlist, rounds = policy.shortlist, policy.core.rounds
    n = shortlist.low.size
    for arm in range(n):
        law = policy.mean_law(arm)
        shortlist.low[arm], shortlist.high[arm] = (
            policy.mean_at(law, -REACH),
            policy.mean_at(law, REACH),
        )
        shortlist.centre[arm] = policy.mean_at(law, 0.0)
    shortlist.ready = lists.make(shortlist, policy.belief)
    shortlist.next_try, shortlist.expires = (
        rounds + max(n, 0 if shortlist.ready else rounds // 8),
        rounds + n + rounds // 4,
    )


@entry
def _score_all(policy: ThompsonState, stream: Words, scores: Floats) -> None:
    x, floor = policy.shortlist.listing.events.x, policy.shortlist.floor
    for arm in range(scores.size):
        scores[arm] = max(x[arm + 1], floor) * policy.draw_mean(arm, stream)


@inline
def draw_scores(policy: ThompsonState) -> None:
    """Fill the scores. An arm that was not drawn, since it will not be chosen, gets −∞."""
    core, shortlist, belief = policy.core, policy.shortlist, policy.belief
    work, scores = shortlist.listing, core.ranking.scores
    if core.rounds >= (shortlist.expires if shortlist.ready else shortlist.next_try):
        _try_listing(policy)
    if shortlist.ready:
        _have_list(policy)
    shortlist.short = False
    if not shortlist.ready:
        sample(belief, core.stream, work.events.x)
        _score_all(policy, core.stream, scores)
        return
    point = uniform(core.stream)
    if point < work.events.rate and draw_inside(work.events, belief, core.stream, point) >= 0:
        _score_all(policy, core.stream, scores)
        if lists.is_upset(work, core.ranking):
            return
    shortlist.short, i = True, 0
    while i < scores.size:
        store(scores, i, scores.size, splat(-math.inf))
        i += LANES
    lists.draw_members(shortlist, core.stream)
    for k in range(work.count):
        arm = work.members[k]
        mean = policy.draw_mean(arm, core.stream)
        scores[arm] = max(belief.mean[arm + 1] + shortlist.draws[k], shortlist.floor) * mean
        if not shortlist.low[arm] <= mean <= shortlist.high[arm]:
            shortlist.expires = 0


@inline
def score(policy: ThompsonState, scores: Floats) -> bool:
    """The `score` step: draw the arms that were not, from a stream of their own."""
    core, shortlist = policy.core, policy.shortlist
    if shortlist.short and shortlist.ready:
        _have_list(policy)
        fork(core.stream, core.side_stream)
        sample(policy.belief, core.side_stream, shortlist.listing.events.x)
        lists.agree(shortlist, policy.belief, shortlist.listing.events.x)
        _score_all(policy, core.side_stream, scores)
        for arm in range(scores.size):
            if core.ranking.scores[arm] > -math.inf:
                scores[arm] = core.ranking.scores[arm]
    return True
