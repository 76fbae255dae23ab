"""How a round reaches the working set. One that the graph explains exactly can teach it nothing."""

import math

from ..graph.sparse import Graph, residual
from ..runtime.arrays import TINY, Floats, Ints
from ..runtime.jit import inline, kernel, rare
from ..statistics import span
from .rounds import append, is_full
from .rows import EXACT
from .search import is_closed
from .state import WorkingSet

#: A closed buffer is folded once it has this many rounds, and one more for so many arms. Few rounds
#: bring a row few new parents, which are then plain to see. But a solve passes over all the arms.
_FEW_ROUNDS, _ARMS_PER_ROUND = 16, 64
#: A residual is an outlier if it is so many deviations, and its square is the second share of all
#: that its row has had. It must also be the third share of its y, which rounding is not.
_FAR, _OUTLYING, _SLIGHT = 10.0, 0.1, 1e-2


@rare
def find_outlier(
    state: WorkingSet,
    graph: Graph,
    arms: Ints,
    rewards: Floats,
    y: Floats,
    rounds: int,
    unit: float,
) -> int:
    """Return the arm whose y is furthest from what the graph allows, or −1 if none is far."""
    is_known, worst, most = not (state.pending and state.is_quiet), -1, 0.0
    for k in range(arms.size):
        state.z[arms[k]] = rewards[k]
        is_known &= not rewards[k] or span.is_identified(state.span, arms[k])
    support = state.everyone if state.supported < 0 else state.support[: state.supported]
    for arm in support[: y.size * is_known]:
        miss = abs(residual(graph, arm, state.z[arm], y))
        is_far = miss * miss > max(_FAR * _FAR, _OUTLYING * rounds) * state.variances[arm]
        if is_far and miss > max(most, _SLIGHT * (abs(y[arm]) + unit)):
            worst, most = arm, miss
    for arm in arms:
        state.z[arm] = 0.0
    return worst


@kernel
def _explains(
    state: WorkingSet,
    graph: Graph,
    arms: Ints,
    rewards: Floats,
    y: Floats,
    support: Ints,
    unit: float,
) -> bool:
    """The payoff checks the equations outside the support, whose arms might lack an effect."""
    miss, size, is_exact = 0.0, unit, True
    for k in range(arms.size):
        state.z[arms[k]] = rewards[k]
        miss += graph.influence[arms[k]] * rewards[k]
    for arm in support:
        if y[arm]:
            is_exact &= abs(residual(graph, arm, state.z[arm], y)) <= EXACT * (abs(y[arm]) + unit)
            miss, size = miss - y[arm], size + abs(y[arm])
    for arm in arms:
        state.z[arm] = 0.0
    return is_exact and abs(miss) <= 1e-9 * size


@inline
def _show(state: WorkingSet, arm: int, value: float, square: float) -> None:
    if value:
        state.shown += not state.energy[arm]
        state.energy[arm] += square + TINY


@rare
def observe(
    state: WorkingSet, graph: Graph, arms: Ints, rewards: Floats, y: Floats, unit: float
) -> bool:
    """Take in a round. Returns whether it was kept."""
    support = state.everyone if state.supported < 0 else state.support[: state.supported]
    state.supported = -1
    is_new = span.widen(state.span, arms, rewards)
    if not (is_new or state.noisy) and _explains(state, graph, arms, rewards, y, support, unit):
        return False
    for k in range(arms.size):
        _show(state, arms[k], rewards[k], 0.0)
    for arm in support:
        _show(state, arm, y[arm], y[arm] * y[arm])
    state.pending = True
    if not is_full(state.rounds):
        append(state.rounds, arms, rewards, y, support)
    return True


@rare
def allow_for_unseen_edges(state: WorkingSet, graph: Graph, rounds: int, weights: Floats) -> None:
    """Raise the weight of each arm that noise hardly reaches to what one unseen edge could bring.

    Only plays show the edges of such an arm, and a policy that took them for zero would make none.
    """
    reach = variance = largest = 0.0
    for arm in range(weights.size):
        influence = abs(graph.influence[arm])
        largest = max(largest, influence)
        if influence * influence * state.variances[arm] > reach:
            reach, variance = influence * influence * state.variances[arm], state.variances[arm]
    for arm in range(weights.size):
        if 0.0 < state.energy[arm] < 0.25 * rounds * variance:
            unseen = min(math.sqrt(state.level * reach / state.energy[arm]), largest)
            weights[arm] = max(weights[arm], min(weights[arm], 0.0) + unseen)


@inline
def needs_room(state: WorkingSet) -> bool:
    is_long = state.rounds.count >= _FEW_ROUNDS + state.z.size // _ARMS_PER_ROUND
    is_ripe = is_long and is_closed(state) and state.is_quiet and not span.is_complete(state.span)
    return state.pending and (is_full(state.rounds) or is_ripe)


@inline
def is_determined(state: WorkingSet) -> bool:
    """Return whether the rounds so far fit exactly, and no other graph would fit them."""
    return not (state.pending or state.noisy) and span.is_complete(state.span)


@rare
def forget(state: WorkingSet) -> None:
    """Drop every round so far. The rows keep their room."""
    factors = state.factors
    state.pending = state.mixed = state.refuted = False
    state.next_solve = state.next_search = state.folded_at = state.noisy = state.shown = 0
    state.rounds.count = state.rounds.size = factors.listed = factors.written = 0
    state.is_quiet, state.checks, state.supported = True, True, -1
    state.sweep.first = state.sweep.until = state.sweep.started = 0
    span.forget(state.span)
    for arm in range(state.z.size):
        state.energy[arm], state.is_noisy[arm] = 0.0, False
        state.has_past[arm] = state.has_past[state.z.size + arm] = False
        factors.sizes[arm] = factors.rooms[arm] = factors.since[arm] = 0
        factors.starts[arm] = factors.offsets[arm] = 0
        state.is_refitted[arm], state.searched[arm] = True, 0.0
