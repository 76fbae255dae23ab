"""Thompson sampling that cannot lock in. An arm's value is its weight times its mean reward.

Two rules choose a set, and docs/method.md gives their reasons:

- The draw is sharper than the posterior, which pays in the short run.
- The check plays any arm whose evidence against beating a leader is below ln(t/n), as KL-UCB+ does.

A set is kept until a count could have grown by `KEPT`. So rare draws play no part, most rounds cost
nothing, and a leap plays the very policy that stepping does.
"""

import math

import numpy as np

from ..runtime.arrays import Floats, Ints, Words
from ..runtime.fields import COUNT, N, S, array, counter, part, scalar, scratch, setting
from ..runtime.jit import entry, inline, kernel, rare
from ..runtime.state import State
from .posterior import Posterior, bound, draw_means, note_extremes, pool
from .steps import Core, take_top
from .tally import Tally
from .top_s_selection import Ranking, rank, rank_among

#: A set is kept for this share of the least count that it adds to, which hardly moves a posterior.
KEPT = 0.01
#: At first a reward counts this many times in a draw. This and the next two were tuned.
SHARPNESS = 1.5
#: By this round the draws have lost half of their sharpness, and the check has half of its level.
PATIENCE = 10_000.0
#: The same for the check of a mean, which costs far fewer plays than that of a noisy weight.
MEAN_PATIENCE = 1000.0
#: An arm contends if it could reach this share of the weakest leader's value. The share decides
#: only how often all arms must be drawn after all.
_CONTENDING = 0.8


class Sampler(State):
    means: bool = setting(True)  # False if the weight is the whole value
    kept: float = scratch(start=KEPT)
    drawn_at: int = counter(known=True)  # by the policy's clock of plays
    until: int = counter(known=True)
    size: int = scalar(within=(0, S), known=True)  # of the set that is kept
    next_check: int = counter(known=True)
    #: An arm that was called on, and has not answered, is not called again before this.
    waits: Ints = array(N, within=COUNT, known=True)
    posterior: Posterior = part(known="")
    weights: Floats = scratch(N)  # the policy's best guess of each
    leaders: Ranking = part(stored=False)
    #: Only the first `count` of the `contenders` can have a value above the floor.
    floor: float = scalar(-math.inf)
    count: int = scratch(start=N)
    contenders: Ints = scratch(N, start=N.map(np.arange))
    stream: Words = scratch(4)


@inline
def sharpened(sharpness: float, t: int) -> float:
    return 1.0 + (sharpness - 1.0) * PATIENCE / (PATIENCE + t)


@entry
def draw(sampler: Sampler, core: Core, tally: Tally, t: int) -> None:
    """Turn the drawn weights in `core.ranking.scores` into values, and find the leaders."""
    if sampler.means:
        pool(sampler.posterior, core, tally)
    _draw_some(sampler, core, tally, sampler.contenders[: sampler.count], t)
    rank_among(sampler.leaders, sampler.contenders[: sampler.count])
    if sampler.count < sampler.weights.size:
        _draw_the_rest(sampler, core, tally, t)


@kernel
def _draw_some(sampler: Sampler, core: Core, tally: Tally, arms: Ints, t: int) -> None:
    if sampler.means:
        sharpness = sharpened(SHARPNESS, t)
        draw_means(sampler.posterior, tally, sharpness, core.stream, arms, core.ranking.scores)
    for arm in arms:
        sampler.leaders.scores[arm] = _value(sampler, tally, arm)


@inline
def _value(sampler: Sampler, tally: Tally, arm: int) -> float:
    return sampler.weights[arm] * _mean(sampler, tally, arm) if tally.counts[arm] else -math.inf


@inline
def _weakest(ranking: Ranking) -> float:
    least = math.inf
    for arm in ranking.top:
        least = min(least, ranking.scores[arm])
    return least


@rare
def list_contenders(sampler: Sampler, tally: Tally, is_above: bool) -> None:
    """List the arms that can reach the floor, or the others."""
    low, high, sampler.count = (
        sampler.posterior.low,
        sampler.posterior.low + sampler.posterior.width,
        0,
    )
    for arm in range(sampler.weights.size):
        weight = sampler.weights[arm]
        if (
            max(weight * low, weight * high, _value(sampler, tally, arm)) >= sampler.floor
        ) == is_above:
            sampler.contenders[sampler.count], sampler.count = arm, sampler.count + 1


@rare
def score_the_rest(sampler: Sampler, core: Core, tally: Tally, scores: Floats, t: int) -> None:
    """Draw the values of the arms that do not contend, from a copy of the stream."""
    others, count, k = core.ranking.candidates, 0, 0
    for arm in range(scores.size):
        if k < sampler.count and sampler.contenders[k] == arm:
            k += 1
        else:
            others[count], scores[arm], count = arm, sampler.weights[arm], count + 1
    for k in range(4):
        sampler.stream[k] = core.stream[3 - k]
    sharpness = sharpened(SHARPNESS, t)
    draw_means(sampler.posterior, tally, sharpness, sampler.stream, others[:count], scores)


@rare
def set_floor(sampler: Sampler, tally: Tally) -> None:
    for arm in range(sampler.weights.size):
        sampler.leaders.scores[arm] = _value(sampler, tally, arm)
    rank(sampler.leaders)
    weakest = _weakest(sampler.leaders)
    sampler.floor = _CONTENDING * weakest if weakest > 0.0 else -math.inf


@rare
def _draw_the_rest(sampler: Sampler, core: Core, tally: Tally, t: int) -> None:
    """If the contenders have fallen below the floor, let every arm contend."""
    rank_among(core.ranking, sampler.contenders[: sampler.count])
    if min(_weakest(core.ranking), _weakest(sampler.leaders)) < sampler.floor:
        list_contenders(sampler, tally, False)
        for arm in sampler.contenders[: sampler.count]:
            core.ranking.scores[arm] = sampler.weights[arm]
        _draw_some(sampler, core, tally, sampler.contenders[: sampler.count], t)
        sampler.floor = -math.inf
        list_contenders(sampler, tally, True)
        rank(sampler.leaders)


@inline
def _mean(sampler: Sampler, tally: Tally, arm: int) -> float:
    return float(tally.means[arm]) if sampler.means else 1.0


@kernel
def _swap_in(sampler: Sampler, core: Core, arm: int, rival: int) -> None:
    """Scores by which the arm takes the rival's place, and the rival comes next."""
    scores = core.ranking.scores
    for other in sampler.contenders[: sampler.count]:
        scores[other] = sampler.leaders.scores[other]
    scores[rival], scores[arm] = np.nextafter(_weakest(sampler.leaders), -math.inf), math.inf


@entry
def check(sampler: Sampler, core: Core, tally: Tally, covariance: Floats, t: int) -> int:
    """Overrule the draw if an arm is due. Returns the count that was too low, or 0.

    `covariance`[1:, 1:] is that of the weights, of which the diagonal and the leaders' rows are
    read. It is empty if the weights are taken as known.
    """
    leaders, weights, counts = sampler.leaders, sampler.weights, tally.counts
    values, share, k = leaders.scores, t / (t + PATIENCE), 0
    due, displaced, fewest, most = 0, 0, 0, 0.0
    for arm in sampler.contenders[: sampler.count]:
        if k < leaders.top.size and leaders.top[k] == arm:
            k += 1
            if not (core.selective and values[arm] < 0.0):
                continue
        if not counts[arm] or t < sampler.waits[arm]:
            continue
        level = math.log(max(t / counts[arm], 1.0))
        mean = far = _mean(sampler, tally, arm)
        if sampler.means:
            is_up = weights[arm] >= 0.0 or sampler.posterior.low >= 0.0
            far = bound(sampler.posterior, core, tally, arm, level * t / (t + MEAN_PATIENCE), is_up)
        reach = max(weights[arm] * (far - mean), 0.0)
        for rival in leaders.top:
            # A leader that rests leaves an empty place, which is worth exactly 0.
            plays = not (core.selective and values[rival] < 0.0)
            square, count = reach * reach, counts[arm]
            # A leader with fewer plays is the one in doubt, and resting it would not help.
            if plays and counts[rival] < count:
                continue
            if covariance.size:
                i, j, other = rival + 1, arm + 1, _mean(sampler, tally, rival) * plays
                shared = far * (far * covariance[j, j] - 2.0 * other * covariance[i, j])
                variance = max(shared + other * other * covariance[i, i], 0.0)
                # Arms that always play together are told apart only by rounds in which one rests.
                count = max(min(count, t - counts[rival]), 1)
                square += (
                    2.0
                    * variance
                    * share
                    * (level if count == counts[arm] else math.log(t / count))
                )
            excess = values[arm] + math.sqrt(square) - (values[rival] if plays else 0.0)
            if excess > most:
                due, displaced, fewest, most = arm, rival, count, excess
    # A draw that explores an arm with still fewer plays goes first.
    rank_among(core.ranking, sampler.contenders[: sampler.count])
    for arm in core.ranking.top:
        if fewest and counts[arm] < counts[due] and values[arm] < values[displaced]:
            return 0
    if fewest:
        _swap_in(sampler, core, due, displaced)
        sampler.waits[due] = t + 2 + int(sampler.kept * t)
    # Among arms that all play often, the draws must have their turn too.
    is_urgent = 0 < fewest < t // values.size
    sampler.next_check = (
        t if is_urgent else t + 2 + int(sampler.kept * (2 * fewest if fewest else t))
    )
    return fewest


@entry
def keep_top(sampler: Sampler, core: Core, tally: Tally, t: int) -> None:
    """Choose the top of the scores, for as long as neither plays nor rests grow by `KEPT`."""
    rank_among(core.ranking, sampler.contenders[: sampler.count])
    sampler.size, fewest, k = take_top(core), t, 0
    for arm in sampler.contenders[: sampler.count]:
        plays = k < sampler.size and core.choice[k] == arm
        fewest, k = min(fewest, tally.counts[arm] if plays else t - tally.counts[arm]), k + plays
    # Or else a leader with few plays would lose its share to draws that are kept for longer.
    for arm in sampler.leaders.top:
        if tally.counts[arm] and not (core.selective and sampler.leaders.scores[arm] < 0.0):
            fewest = min(fewest, tally.counts[arm])
    # Until the check has gained its level, exploring is left to the draws.
    share = sampler.kept * t / (t + MEAN_PATIENCE)
    sampler.drawn_at, sampler.until = t, t + max(int(share * fewest), 1)


@inline
def learn(sampler: Sampler, tally: Tally, arms: Ints, rewards: Floats) -> None:
    """For rewards that the tally has. They may be of other arms than those that were chosen."""
    note_extremes(sampler.posterior, rewards)
    for arm in arms:
        sampler.waits[arm] = 0
        sampler.until = min(
            sampler.until, sampler.drawn_at + 1 + int(sampler.kept * tally.counts[arm])
        )
