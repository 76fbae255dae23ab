"""The steps of a policy that leaps, as the simulator calls them."""

from typing import Any

from ..learning.schedule import rounds_until_solve, take_hold
from ..runtime.arrays import Ints
from ..runtime.jit import inline
from .steps import STEPS, Policy, Step, by_type, choose
from .stretch import Held, Stretch, hold, record_sums


@by_type
def _leap(policy: Any, stretch: Any) -> Step:
    step: Any = STEPS[policy.instance_class].leap
    return lambda policy, stretch: step(policy, stretch)


@by_type
def _room(policy: Any, room: Any) -> Step:
    if "schedule" in policy.fields:
        return lambda policy, room: min(room, rounds_until_solve(policy.schedule, policy.learner))
    return lambda policy, room: room


@inline
def plan_stretch(policy: Policy, stretch: Stretch, room: int) -> None:
    """Fill the stretch with at most `room` rounds. It also ends where a solve may be due."""
    stretch.meta[0].count, stretch.meta[0].room = 0, _room(policy, room)
    _leap(policy, stretch)


@inline
def hold_choice(policy: Policy, stretch: Stretch) -> None:
    """The `leap` step of an index policy: so short a hold hardly moves any index."""
    arms, least = policy.core.choice[: choose(policy)], policy.core.meta[0].rounds
    for arm in arms:
        least = min(least, policy.tally.counts[arm])
    hold(stretch, arms, int(stretch.meta[0].index_epsilon * least))


@inline
def learn_rewards(policy: Policy, arms: Ints, held: Held) -> None:
    record_sums(policy.tally, arms, held.meta[0].rounds, held.rewards, 1.0)


@inline
def learn_rewards_and_graph(policy: Policy, arms: Ints, held: Held) -> None:
    """The `learn_held` step of a policy with a `learner`. Its y comes later, as rows."""
    learn_rewards(policy, arms, held)
    payoff = held.rows[0, 0] * held.rows[0, arms.size + 1]
    take_hold(policy.learner, arms, held.meta[0].rounds, held.rewards.totals, payoff)


@by_type
def _learn_held(policy: Any, arms: Any, held: Any) -> Step:
    step = STEPS[policy.instance_class].learn_held or learn_rewards
    return lambda policy, arms, held: step(policy, arms, held)


@inline
def learn_held(policy: Policy, arms: Ints, held: Held) -> None:
    policy.core.meta[0].rounds += held.meta[0].rounds
    _learn_held(policy, arms, held)
