"""Trying arms one at a time, beside the best that are known, in place of an initialization matrix.

Without noise, every round caps each influence at Σy/yⱼ, and arms whose cap is too low wait. A cap
can be wrong, so the k-th arm that has waited is tried by round (k + 4)².
"""

import math

from ..payoff.regression import Payoff, has_paid, typical_effect
from ..runtime.arrays import TINY, Floats, Ints
from ..runtime.fields import COUNT, N, array, counter, scalar, setting
from ..runtime.jit import entry, inline, kernel
from ..runtime.state import State
from .identification import OPTIMISM
from .steps import Core, choose_top


class Opening(State):
    ordered: bool = setting()  # whether the causal order is given
    capped: bool = scalar(True, known=True, optional=True)
    untried: bool = scalar(True, known=True, optional=True)  # whether some arm is still unplayed
    turns: int = counter(known=True)  # arms that were tried in spite of their caps
    largest: float = scalar(known="largest_influence", optional=True)  # of those that are known
    caps: Floats = array(N, start=math.inf, known=True)
    #: The influence that an arm which has never paid might have.
    guesses: Floats = array(N, known="hopes", optional=True)
    #: These say how often each arm was chosen in order to try it, and was played with a y.
    offers: Ints = array(N, within=COUNT, known=True)
    plays: Ints = array(N, within=COUNT, known=True, optional=True)


@kernel
def start_over(opening: Opening) -> None:
    opening.capped, opening.untried, opening.turns = True, True, 0
    for arm in range(opening.caps.size):
        opening.caps[arm], opening.offers[arm], opening.plays[arm] = math.inf, 0, 0


@inline
def next_turn(opening: Opening) -> int:
    return (opening.turns + 4) ** 2


@kernel
def tighten_caps(opening: Opening, order: Ints, y: Floats) -> None:
    """With A ≥ 0 and no noise, wⱼ·yⱼ is at most the sum of y over arm j and its effects."""
    whole = later = 0.0
    for arm in range(y.size):
        whole += max(y[arm], 0.0)
    for p in range(y.size - 1, -1, -1):
        arm = order[p]
        later += max(y[arm], 0.0)
        if y[arm] > 0.0:
            opening.caps[arm] = min(
                opening.caps[arm], (later if opening.ordered else whole) / y[arm]
            )


@kernel
def guess_unpaid(opening: Opening, model: Payoff, influence: Floats, gains: Floats) -> None:
    most, stretch, opening.untried = typical_effect(model, gains), 1.0, False
    for arm in range(influence.size):
        opening.untried |= opening.plays[arm] == 0
        if has_paid(model, arm):
            # Gains and cycles carry an influence past its cap. The known arms show how far.
            most, stretch = (
                max(most, abs(influence[arm])),
                max(stretch, influence[arm] / opening.caps[arm]),
            )
    # If nothing has paid yet there is no unit, and any will do.
    opening.largest = most or 1.0
    for arm in range(influence.size):
        cap = stretch * opening.caps[arm] if opening.capped else math.inf
        opening.guesses[arm] = min(cap, OPTIMISM * opening.largest)


@entry
def offer(opening: Opening, core: Core, model: Payoff, order: Ints, high: float, t: int) -> bool:
    """Lift one arm that has never paid into the top s, if it might belong there.

    The scores of such arms are draws of their guessed value, and `high` is a high reward.
    Returns whether it is an arm that has never been played.
    """
    scores, drawn, weakest = core.ranking.scores, core.all_scores, math.inf
    for p in range(scores.size):
        arm = order[p]
        drawn[arm] = scores[arm]
        if not (has_paid(model, arm) and opening.plays[arm]):
            scores[arm] = TINY * (scores.size - p)
    choose_top(core)
    for arm in core.ranking.top:
        weakest = min(weakest, max(scores[arm], 0.0) if core.selective else scores[arm])
    best, least, widest, is_turn = -1, math.inf, 0.0, False
    for arm in order:
        if has_paid(model, arm) and opening.plays[arm]:
            continue
        cap, is_new = opening.caps[arm] if opening.capped else math.inf, opening.plays[arm] == 0
        could = (opening.guesses[arm] * high if is_new else drawn[arm]) >= weakest or (
            is_new and cap == math.inf
        )
        # An arm that is absent, or whose feedback is late, goes to the back. Then fewer plays win.
        waits = max(opening.offers[arm] - opening.plays[arm], 0) + (0.0 if could else 0.5)
        waits += 0.25 * (1.0 - 1.0 / (1.0 + opening.plays[arm]))
        is_wider = waits == least and cap > widest and not opening.ordered
        if (could or (is_new and t >= next_turn(opening))) and (waits < least or is_wider):
            best, least, widest, is_turn = arm, waits, cap, not could
    if best >= 0:
        scores[best] = weakest + 1e-9 * abs(weakest) + 2.0 * scores.size * TINY
        opening.offers[best] += 1
        opening.turns += is_turn
    return bool(best >= 0 and opening.plays[best] == 0)
