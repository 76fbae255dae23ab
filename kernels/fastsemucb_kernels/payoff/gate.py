"""`screening` in front of a learner that has no regression of the payoff to judge rounds by."""

import math

from ..graph.sparse import Graph
from ..runtime.arrays import Floats, Ints, Matrix
from ..runtime.fields import N, counter, part, scratch, setting
from ..runtime.jit import inline, rare
from ..runtime.state import State
from ..runtime.vectors import dot, list_nonzero, sum_of
from . import regression, screening
from .level import Level, anchor

#: The regression is fitted again when its rounds have grown by one part in this many. An older fit
#: only makes the screen more lenient.
_GROWTH = 8


class Gate(State):
    lenient: bool = setting()
    regressed: bool = setting(True)  # False where a working set judges the rounds
    next_refit: int = counter(N + 2, known=True)
    screen: screening.Screen = part(known="screen_", lenient=lenient)
    level: Level = part(known="level_", n=N * regressed, followed=False)
    model: regression.Payoff = part(known="payoff_", n=N * regressed, constant=1.0)
    arms: Ints = scratch(N)
    rewards: Floats = scratch(N)


@rare
def admits(gate: Gate, graph: Graph, arms: Ints, rewards: Floats, y: Floats, number: int) -> bool:
    """Whether to learn from the round of this number. The graph only helps to name the arm."""
    screen, model = gate.screen, gate.model
    found = screening.judge(screen, gate.level, model, graph, arms, rewards, y, number)
    if found == screening.OUTLIER:
        return False
    anchor(gate.level, arms, rewards, y)
    regression.observe(model, arms, rewards, sum_of(y))
    if model.rounds >= gate.next_refit:
        screening.refit(screen, model)
        gate.next_refit = model.rounds + 1 + model.rounds // _GROWTH
    return True


@inline
def admits_judged(screen: screening.Screen, suspect: int, number: int) -> bool:
    """`admits` for a round in which a working set has found this arm's y far off, or −1."""
    screen.alarms = 0.9 * screen.alarms * (screen.alarms > 1e-9) + (suspect >= 0)
    if suspect < 0 or screen.alarms >= screening.BELIEVED:
        return True
    screening.set_aside(screen, number, suspect, False)
    return False


@rare
def mark_outliers(gate: Gate, graph: Graph, y: Matrix, z: Matrix, out: Ints) -> None:
    """Pass the rows of y and z through the gate, and write the arm at fault in each, or −1."""
    for t in range(y.shape[0]):
        count = list_nonzero(z[t], 0.0, gate.arms, gate.rewards)
        admits(gate, graph, gate.arms[:count], gate.rewards[:count], y[t], t + 1)
        out[t] = gate.screen.suspect


@rare
def forget(gate: Gate) -> None:
    """Drop what the rounds so far have taught, but not the count of those set aside."""
    screening.forget(gate.screen, gate.model)
    gate.next_refit = gate.arms.size + 2


@rare
def add_shortfalls(gate: Gate, level: float, weights: Floats) -> bool:
    """Raise each arm's weight by what its plays have brought beyond it, if that stands out.

    Edges that are each too faint to keep may add up in the payoff, whose level the graph gives. A
    policy that took them for zero would not play their cause again, and so would never find them.
    Returns whether any weight was raised.
    """
    model, gaps, misses = gate.model, gate.model.x, gate.model.spare
    gaps[0] = level - model.coefficients[0]
    for arm in range(weights.size):
        gaps[arm + 1] = weights[arm] - model.coefficients[arm + 1]
    square = model.square
    for j in range(gaps.size):
        misses[j] = model.moment[j] - dot(model.gram[j], gaps, 0, gaps.size)
        square -= gaps[j] * (model.moment[j] + misses[j])
    # The graph's misses include what is sought, and the regression's own do not.
    variance = max(square, 0.0) / max(model.rounds, 1)
    variance = min(variance, model.variance) if gate.screen.spare > 0 else variance
    bar = 2.0 * math.log(gaps.size) * variance
    is_raised = False
    for j in range(1, gaps.size):
        if misses[j] > 0.0 and misses[j] ** 2 > bar * model.gram[j, j]:
            weights[j - 1] += misses[j] / model.gram[j, j]
            is_raised = True
    return is_raised
