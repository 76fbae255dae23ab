"""The learned influence times a draw from each arm's posterior."""

import math

from ..bandit import contest
from ..bandit.graph_steps import IdentifyingState
from ..bandit.identification import guess_influence
from ..bandit.rare_draws import upper_tail
from ..bandit.steps import Core, choose_top
from ..bandit.stretch import Stretch, hold
from ..bandit.tally import Tally
from ..runtime.arrays import TINY, Floats, Words
from ..runtime.draws import beta, fork
from ..runtime.jit import entry, inline, kernel

#: Scatter that the prior adds, on a unit range. It keeps a few like rewards from seeming certain.
PRIOR_SCATTER = 0.1
#: How many times each observation counts. The exact posterior, at 1, explores more than pays.
SHARPNESS = 1.5


@inline
def beta_posterior(core: Core, tally: Tally, arm: int) -> tuple[float, float]:
    """Of a Beta law, whose counts grow as the variance falls short of a coin's."""
    low, count = core.low, tally.counts[arm]
    width = core.high - low
    mean = min(max((tally.means[arm] - low) / width, 0.0), 1.0)
    coin, seen = count * mean * (1.0 - mean), max(tally.scatter[arm], 0.0) / (width * width)
    weight = SHARPNESS * count * (coin + PRIOR_SCATTER) / (seen + PRIOR_SCATTER)
    return 1.0 + weight * mean, 1.0 + weight * (1.0 - mean)


@entry
def draw_mean(core: Core, tally: Tally, arm: int, stream: Words) -> float:
    (a, b), low = beta_posterior(core, tally, arm), core.low
    return float(low + (core.high - low) * beta(stream, a, b))


@kernel
def _beta_deviations(a: float, b: float, beyond: float) -> float:
    """The normal deviate as rare as a Beta(a, b) draw this far above its mean.

    This is Barndorff-Nielsen's r*. Exploration lives far out in the tail, where a normal law
    with the same variance would be wrong by orders of magnitude.
    """
    p, q = a / (a + b), b / (a + b)
    plain = beyond * math.sqrt((a + b) / (p * q))
    root = math.sqrt(-2.0 * (a * math.log1p(beyond / p) + b * math.log1p(-beyond / q)))
    return root + math.log(plain / root) / root


@inline
def _chance(a: float, b: float, scale: float, gap: float, own: float, other: float) -> float:
    """That scale·Beta(a, b) beats a normal score `gap` above its mean, given both variances."""
    if gap * gap <= own + other or not own:
        return upper_tail(gap / math.sqrt(own + other + TINY))
    a, b = (a, b) if scale > 0.0 else (b, a)
    # The two scores are likeliest to meet here, though not beyond the end of the range.
    meeting = gap * own / (own + other)
    reach = abs(scale) * b / (a + b)
    if meeting >= reach:
        return 0.0
    if meeting * meeting > own:
        own = (meeting / _beta_deviations(a, b, meeting / abs(scale))) ** 2
    return upper_tail(gap / math.sqrt(own + other))


@entry
def _weigh_arms(core: Core, tally: Tally, influence: Floats, field: contest.Contest) -> None:
    low, centres, variances = core.low, field.leaders.scores, field.variances
    width = core.high - low
    for arm in range(influence.size):
        a, b = beta_posterior(core, tally, arm)
        centres[arm] = influence[arm] * (low + width * a / (a + b))
        variances[arm] = (influence[arm] * width / (a + b)) ** 2 * a * b / (a + b + 1.0)
    contest.find_rivals(field, core.selective)
    for arm in range(influence.size):
        if field.chances[arm] != 1.0:
            a, b = beta_posterior(core, tally, arm)
            bar, variance = contest.to_beat(field, field.rivals[arm])
            gap, scale = bar - centres[arm], influence[arm] * width
            field.chances[arm] = _chance(a, b, scale, gap, variances[arm], variance)


class SemTSState(IdentifyingState):
    @inline
    def choose_by_influence(self) -> int:
        core = self.core
        index, top, least = core.ranking.scores, core.ranking.top, math.inf
        guess_influence(self.span, self.learner.graph.influence, self.core.rounds, index)
        for k in range(top.size):
            index[top[k]] *= draw_mean(core, self.tally, top[k], core.stream)

            least = min(least, index[top[k]])
        # An arm that cannot beat these s even at the top of the range needs no draw.
        k = 0
        for arm in range(index.size):
            if k < top.size and top[k] == arm:
                k += 1
            elif max(index[arm] * core.high, index[arm] * core.low) >= least:
                index[arm] *= draw_mean(core, self.tally, arm, core.stream)
            else:
                index[arm] = -math.inf
        return choose_top(core)

    @inline
    def score(self, scores: Floats) -> bool:
        """Draw the arms that needed no draw, from a stream of their own."""
        core, drawn = self.core, self.core.ranking.scores
        fork(core.stream, core.side_stream)
        guess_influence(self.span, self.learner.graph.influence, self.core.rounds, scores)
        for arm in range(scores.size):
            if drawn[arm] == -math.inf:
                scores[arm] *= draw_mean(core, self.tally, arm, core.side_stream)
            else:
                scores[arm] = drawn[arm]
        return True

    @inline
    def leap(self, stretch: Stretch) -> None:
        core, tally, field = self.core, self.tally, stretch.contest
        scores, epsilon, swap = core.ranking.scores, stretch.thompson_epsilon, contest.PLAIN
        planned, selective = core.rounds < scores.size, core.selective
        if not planned and contest.is_worthwhile(
            core.ranking, selective, tally.counts, epsilon, stretch.room
        ):
            guess_influence(self.span, self.learner.graph.influence, self.core.rounds, scores)
            _weigh_arms(core, tally, scores, field)
            swap = contest.pick_move(field, tally.counts, epsilon, stretch.room, core.stream)
        if swap == contest.PLAIN:
            hold(stretch, core.choice[: self.choose()], 1)
            return
        for arm in range(scores.size):
            drawn = contest.is_drawn(field, arm)
            scores[arm] = (
                scores[arm] * draw_mean(core, tally, arm, core.stream) if drawn else -math.inf
            )
        contest.swap_in(field, swap, scores)
        hold(stretch, core.choice[: choose_top(core)], field.hold)
