"""The steps of any policy. Python, the simulator and users' compiled loops all call these."""

import warnings
from collections.abc import Callable
from typing import Any

from ..runtime.arrays import Flags, Floats, Ints, Words
from ..runtime.draws import uniform
from ..runtime.fields import (
    ARM,
    COUNT,
    N,
    S,
    array,
    counter,
    part,
    scalar,
    scratch,
    setting,
)
from ..runtime.jit import entry, inline, rare
from ..runtime.state import State
from . import shortlist
from .absence import Absence, has_news, is_blind, score_rewards
from .shortlist import Shortlist
from .stretch import Held, Stretch, hold, record_sums
from .tally import Tally, record_all
from .top_s_selection import Ranking, rank, top_s

#: What a policy needs of a round's y: nothing, only what its graph may not explain, or all.
NO_Y, NEW_Y, WHOLE_Y = range(3)


class Core(State):
    """What all policies have in common, so that kernels on it are compiled once for all."""

    rounds: int = counter(known=True)
    pending: int = counter(known=True)  # plays whose feedback is still to come
    #: The first `chosen` of `choice` are the set for this round. It is −1 until asked for.
    chosen: int = scalar(-1, within=(-1, S), known=True)
    choice: Ints = array(S, within=ARM, known=True)
    low: float = setting()  # the range of a reward
    high: float = setting()
    unit: float = scalar(1.0, known=True, optional=True)  # scales a range that was left unset
    selective: bool = scalar()  # whether an arm of negative score is left out
    gaps: bool = setting()  # whether y may have NaN in it
    stream: Words = array(4, known="generator")
    ranking: Ranking = part()
    #: This is the last play, counted from 1, for which each arm was not available.
    away: Ints = array(N, within=COUNT, known=True, optional=True)
    completes: bool = setting()  # whether `absence` stands in for what y leaves out
    absence: Absence = part(known="absence_", optional=True, stored=completes, n=N * completes)
    many: bool = setting()  # whether there are too many arms to look at each in every round
    listed: bool = setting()  # whether a shortlist finds the top, with `fill_index`
    shortlist: Shortlist = part(stored=False, n=N * listed)
    #: For choosing among some of the arms.
    all_scores: Floats = scratch(N)
    mask: Flags = scratch(N)


class PolicyState(State):
    """A policy adds its own fields, writes `choose`, and overrides the steps that it needs to."""

    core: Core = part()
    tally: Tally = part()

    def set_review(self, review: Callable[[Any], list[Warning]]) -> None:
        """A user's compiled code may keep nothing of a policy but its state, so that holds it."""
        vars(self)["_sizes"] = self._sizes | {"review": review}

    def review(self) -> None:
        """A user's compiled loop calls this when the state `needs_review`."""
        for finding in self._sizes["review"](self):
            warnings.warn(finding, stacklevel=2)

    def choose(self) -> int:
        """Fill `core.choice`, ascending. Returns how many arms it holds."""
        raise NotImplementedError

    @inline
    def fill_index(self, arms: Ints, first: int, last: int, out: Floats) -> None:
        """Write the highest index that each of these arms has between two rounds, if idle."""

    @inline
    def needs_y(self) -> int:
        return WHOLE_Y

    @inline
    def take_support(self, support: Ints) -> None:
        """The next round's y is zero but for these arms."""

    @inline
    def admits(self, arms: Ints, rewards: Floats, y: Floats) -> bool:
        """Whether to `learn` from this round at all."""
        return True

    @inline
    def needs_review(self) -> bool:
        """Whether Python should look at the feedback before another round comes."""
        return False

    @inline
    def learn(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        record_all(self.tally, arms, rewards)

    #: For a y with NaN in it.
    learn_gap = learn

    @inline
    def score(self, scores: Floats) -> bool:
        """Fill in what `choose` skipped. Returns False if a solve must come first."""
        return True

    @inline
    def is_initializing(self) -> bool:
        """Whether this round's set is a column of the initialization matrix."""
        return False

    @inline
    def solve_is_due(self) -> bool:
        return False

    @inline
    def solve(self) -> bool:
        """Returns whether it converged."""
        return True

    @inline
    def longest_stretch(self, room: int) -> int:
        """The rounds that may be leapt at once, of these."""
        return room

    @inline
    def leap(self, stretch: Stretch) -> None:
        """Hold one or more sets. This suits an index, which so short a hold hardly moves."""
        arms, least = self.core.choice[: choose(self)], self.core.rounds
        for arm in arms:
            least = min(least, self.tally.counts[arm])
        hold(stretch, arms, int(stretch.epsilon * least))

    @inline
    def learn_held_rewards(self, arms: Ints, held: Held) -> None:
        record_sums(self.tally, arms, held.rounds, held.rewards, 1.0)

    #: Takes the sums of a hold.
    learn_held = learn_held_rewards


@inline
def take_top(core: Core) -> int:
    """Choose `ranking.top`, less any arm that is not worth its play."""
    count = 0
    for k in range(core.choice.size):
        arm = core.ranking.top[k]
        core.choice[count] = arm
        count += not (core.selective and core.ranking.scores[arm] < 0.0)
    return count


@entry
def choose_top(core: Core) -> int:
    """Choose the top s of `ranking.scores`."""
    rank(core.ranking)
    return take_top(core)


@inline
def score_listed(policy: PolicyState, size: int, scores: Floats) -> None:
    """Give the shortlist's first arms their index in this round."""
    lists, t = policy.core.shortlist, policy.core.rounds
    policy.fill_index(lists.arms[:size], t, t, lists.values)
    for place in range(size):
        scores[lists.arms[place]] = lists.values[place]


@rare
def choose_listed(policy: PolicyState) -> int:
    """Choose the top s of `fill_index`."""
    lists, ranking, t = policy.core.shortlist, policy.core.ranking, policy.core.rounds
    shortlist.drop_expired(lists, t)
    while True:
        while lists.held < lists.last:
            until = shortlist.next_until(lists, t)
            policy.fill_index(lists.arms[: lists.sizes[lists.held]], t, until, lists.values)
            shortlist.narrow(lists, until)
        score_listed(policy, lists.sizes[lists.last], ranking.scores)
        top_s(ranking.scores, lists.arms, lists.sizes[lists.last], ranking.top)
        if shortlist.confirms(lists, ranking.scores, ranking.top):
            return take_top(policy.core)


@entry
def choose_at_random(core: Core) -> int:
    for arm in range(core.ranking.scores.size):
        core.ranking.scores[arm] = uniform(core.stream)
    return choose_top(core)


@inline
def choose(policy: PolicyState) -> int:
    """Fill `core.choice`, once a round. Returns its length, or −1 if a solve must come first."""
    if policy.solve_is_due():
        return -1
    if policy.core.chosen < 0:
        policy.core.chosen = (
            _choose_blindly(policy.core, policy.tally)
            if is_blind(policy.core.absence, policy.core.choice.size)
            else policy.choose()
        )
    return policy.core.chosen


@rare
def _choose_blindly(core: Core, tally: Tally) -> int:
    """Without y, every influence is taken to be the same."""
    score_rewards(tally, plays(core), core.ranking.scores)
    return choose_top(core)


@inline
def needs_review(policy: PolicyState) -> bool:
    return policy.needs_review() or has_news(policy.core.absence)


@inline
def away_since(core: Core) -> int:
    """Return the play after which the feedback in hand was chosen, if it is about in order."""
    return max(core.rounds - core.pending - 1, 0)


@inline
def plays(core: Core) -> int:
    """The sets played so far, whether or not their feedback is in."""
    return core.rounds + core.pending


@inline
def end_round(core: Core, arms: Ints) -> None:
    shortlist.note_played(core.shortlist, arms)
    core.rounds += 1
    core.pending = max(core.pending - 1, 0)
    core.chosen = -1


@inline
def learn(policy: PolicyState, arms: Ints, rewards: Floats, y: Floats) -> None:
    """Take feedback that is known to be valid and whole."""
    end_round(policy.core, arms)
    if policy.admits(arms, rewards, y):
        policy.learn(arms, rewards, y)


@inline
def defer(core: Core) -> None:
    """The chosen set has been played, and its feedback will come later."""
    core.pending += 1
    core.chosen = -1


@entry
def try_select(policy: PolicyState) -> int:
    return choose(policy)


@entry
def try_defer(core: Core) -> bool:
    """`defer`, or False if no set has been chosen."""
    if core.chosen < 0:
        return False
    defer(core)
    return True
