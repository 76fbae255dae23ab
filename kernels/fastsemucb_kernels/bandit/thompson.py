"""Thompson sampling that cannot lock in. An arm's value is its weight times its mean reward.

Two rules choose a set, and docs/method.md gives their reasons:

- The draw is sharper than the posterior, which pays in the short run.
- The check plays any arm whose evidence against beating a leader is below ln(t/n), as KL-UCB+ does.

A set is kept until a count could have grown by `KEPT`. So rare draws play no part, most rounds cost
nothing, and a leap plays the very policy that stepping does.
"""

import math

import numpy as np

from ..runtime.arrays import Floats, Ints
from ..runtime.fields import COUNT, N, S, array, counter, part, scalar, scratch, setting
from ..runtime.jit import entry, inline, kernel
from ..runtime.state import State
from .posterior import Posterior, bound, draw_means, note_extremes, pool
from .steps import Core, choose_top
from .tally import Tally
from .top_s_selection import Ranking, rank

#: A set is kept for this share of the least count that it adds to, which hardly moves a posterior.
KEPT = 0.01
#: At first a reward counts this many times in a draw.
SHARPNESS = 1.5
#: By this round the draws have lost half of their sharpness, and the check has half of its level.
PATIENCE = 10_000.0
#: The same for the check of a mean, which costs far fewer plays than that of a noisy weight.
MEAN_PATIENCE = 1000.0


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


@inline
def sharpened(sharpness: float, t: int) -> float:
    return 1.0 + (sharpness - 1.0) * PATIENCE / (PATIENCE + t)


@entry
def draw(sampler: Sampler, core: Core, tally: Tally, t: int) -> None:
    """Turn the drawn weights in `core.ranking.scores` into values, and find the leaders."""
    values = sampler.leaders.scores
    if sampler.means:
        pool(sampler.posterior, core, tally)
        draw_means(
            sampler.posterior, tally, sharpened(SHARPNESS, t), core.stream, core.ranking.scores
        )
    for arm in range(values.size):
        values[arm] = (
            sampler.weights[arm] * _mean(sampler, tally, arm) if tally.counts[arm] else -math.inf
        )
    rank(sampler.leaders)


@inline
def _mean(sampler: Sampler, tally: Tally, arm: int) -> float:
    return float(tally.means[arm]) if sampler.means else 1.0


@kernel
def _swap_in(core: Core, leaders: Ranking, arm: int, rival: int) -> None:
    """Scores by which the arm takes the rival's place, and the rival comes next."""
    scores, weakest = core.ranking.scores, math.inf
    for other in range(scores.size):
        scores[other] = leaders.scores[other]
    for leader in leaders.top:
        weakest = min(weakest, scores[leader])
    scores[rival], scores[arm] = np.nextafter(weakest, -math.inf), math.inf


@entry
def check(sampler: Sampler, core: Core, tally: Tally, covariance: Floats, t: int) -> int:
    """Overrule the draw if an arm is due. Returns the count that was too low, or 0.

    `covariance`[1:, 1:] is that of the weights, of which the diagonal and the leaders' rows are
    read. It is empty if the weights are taken as known.
    """
    leaders, weights, counts = sampler.leaders, sampler.weights, tally.counts
    values, share, k = leaders.scores, t / (t + PATIENCE), 0
    due, displaced, fewest, most = 0, 0, 0, 0.0
    for arm in range(values.size):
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
    rank(core.ranking)
    for arm in core.ranking.top:
        if fewest and counts[arm] < counts[due] and values[arm] < values[displaced]:
            return 0
    if fewest:
        _swap_in(core, leaders, due, displaced)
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
    sampler.size, fewest, k = choose_top(core), t, 0
    for arm in range(tally.counts.size):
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
