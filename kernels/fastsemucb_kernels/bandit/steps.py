"""The two steps of any policy. Python, the simulator and users' compiled loops all call these.

A policy is a named tuple with a `core` and a `tally`, and a `learner` if it learns a graph. It
registers its `Steps`, of which it needs only the first two.
"""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload

from ..learning.estimate import solve
from ..learning.schedule import take_feedback
from ..runtime.arrays import LARGEST, Flags, Floats, Ints, Record, Words, floats, ints, record
from ..runtime.draws import new_streams, uniform
from ..runtime.jit import FORWARD, entry, inline, uncached
from ..runtime.reference import by_reference
from .initialization import follow_plan
from .tally import record_all
from .top_s_selection import Ranking, new_ranking, rank

Policy = Any
Step = Callable[..., Any]


class Steps(NamedTuple):
    #: (policy): fills `core.choice`, and returns how many arms it holds.
    choose: Step
    #: (policy, arms, rewards, y)
    learn: Step
    #: (policy): for a solve that is more than its learner's.
    solve: Step | None = None
    #: (policy, scores): fills in what `choose` skipped. Returns False if a solve must come first.
    score: Step | None = None
    #: Like `learn`, for a y with NaN in it. By default the rewards go into the tally.
    learn_gap: Step | None = None
    #: (policy, stretch): holds one or more sets. Only a policy that has this step can leap.
    leap: Step | None = None
    #: (policy, arms, held): takes the sums of a hold. By default its rewards go into the tally.
    learn_held: Step | None = None


STEPS: dict[type, Steps] = {}


class Buffers(NamedTuple):
    """For choosing among some of the arms."""

    scores: Floats
    mask: Flags
    candidates: Ints
    stream: Words


@by_reference
class Core(NamedTuple):
    meta: Record
    choice: Ints  # (s,): the first `chosen` are the set for this round; chosen is −1 until asked
    stream: Words
    ranking: Ranking
    scratch: Buffers


def new_core(n: int, s: int, low: float, high: float, seed: np.random.SeedSequence) -> Core:
    meta = record(
        rounds=0,
        pending=0,  # plays whose feedback is still to come
        chosen=-1,
        low=max(low, -LARGEST),
        high=min(high, LARGEST),
        selective=False,  # whether an arm of negative score is left out
        gaps=False,  # whether y may have NaN in it
    )
    buffers = Buffers(floats(n), np.zeros(n, bool), ints(n), np.zeros(4, np.uint64))
    return Core(meta, ints(s), new_streams(seed, 1)[0], new_ranking(n, s), buffers)


def register(state: type, choose: Step, learn: Step, **more: Step) -> None:
    STEPS[state] = Steps(choose, learn, **more)


def by_type(specialise: Callable[..., Step]) -> Step:
    """A kernel that `specialise` writes for the Numba types of its arguments."""

    def compiled_only(*args: Any, **named: Any) -> Any:
        if not numba.config.DISABLE_JIT:
            raise TypeError(f"{specialise.__name__} can be called only from an @njit function")
        # The caller's own @njit function is running as plain Python.
        return stand_in(inspect.signature(specialise).bind(*args, **named).args)

    stand_in: Step = uncached(lambda args: compiled_only(*args))
    overload(compiled_only, jit_options=FORWARD, strict=False)(specialise)
    # Under its own name it is pickled by reference, when a user's code goes to a worker.
    for name in ("__doc__", "__module__", "__name__", "__qualname__"):
        setattr(compiled_only, name, getattr(specialise, name))
    return compiled_only


@by_type
def _choose(policy: Any) -> Step:
    step = STEPS[policy.instance_class].choose
    return lambda policy: step(policy)


@by_type
def _learn(policy: Any, arms: Any, rewards: Any, y: Any) -> Step:
    step = STEPS[policy.instance_class].learn
    return lambda policy, arms, rewards, y: step(policy, arms, rewards, y)


@by_type
def solve_is_due(policy: Any) -> Step:
    if "learner" in policy.fields:
        return lambda policy: policy.learner.meta[0].due
    return lambda policy: False


@by_type
def solve_if_due(policy: Any) -> Step:
    """Returns False if a solve did not converge."""
    if "learner" not in policy.fields:
        return lambda policy: True
    if step := STEPS[policy.instance_class].solve:
        return lambda policy: not policy.learner.meta[0].due or step(policy)
    return lambda policy: not policy.learner.meta[0].due or solve(policy.learner)


@entry
def choose_top(core: Core) -> int:
    """Choose the top s of `ranking.scores`."""
    rank(core.ranking)
    count = 0
    for k in range(core.choice.size):
        arm = core.ranking.top[k]
        core.choice[count] = arm
        count += not (core.meta[0].selective and core.ranking.scores[arm] < 0.0)
    return count


@entry
def choose_at_random(core: Core) -> int:
    for arm in range(core.ranking.scores.size):
        core.ranking.scores[arm] = uniform(core.stream)
    return choose_top(core)


@entry
def initialize(core: Core, plan: Ints, observed: int) -> int:
    """The plan's next set. If all are played and their feedback is late, a random one."""
    played = observed + core.meta[0].pending
    if played < plan.shape[0]:
        return follow_plan(plan, played, core.choice)
    return choose_at_random(core)


@inline
def choose(policy: Policy) -> int:
    """Fill `core.choice`, once a round. Returns its length, or −1 if a solve must come first."""
    if solve_is_due(policy):
        return -1
    meta = policy.core.meta[0]
    if meta.chosen < 0:
        meta.chosen = _choose(policy)
    return int(meta.chosen)


@inline
def end_round(core: Core) -> None:
    meta = core.meta[0]
    meta.rounds += 1
    meta.pending = max(meta.pending - 1, 0)
    meta.chosen = -1


@inline
def learn(policy: Policy, arms: Ints, rewards: Floats, y: Floats) -> None:
    """Take feedback that is known to be valid and whole."""
    end_round(policy.core)
    _learn(policy, arms, rewards, y)


@inline
def learn_graph(policy: Policy, arms: Ints, rewards: Floats, y: Floats) -> None:
    """The `learn` step of a policy with a `learner` and a `schedule`."""
    tally = policy.tally
    record_all(tally, arms, rewards)
    take_feedback(policy.schedule, policy.learner, tally.means, tally.spread, arms, rewards, y)


@inline
def defer(core: Core) -> None:
    """The chosen set has been played, and its feedback will come later."""
    core.meta[0].pending += 1
    core.meta[0].chosen = -1


@entry
def try_select(policy: Policy) -> int:
    return choose(policy)


@entry
def try_defer(core: Core) -> bool:
    """`defer`, or False if no set has been chosen."""
    if core.meta[0].chosen < 0:
        return False
    defer(core)
    return True
