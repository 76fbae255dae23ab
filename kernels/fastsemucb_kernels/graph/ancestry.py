"""Visiting arms by their rank, on a heap: a causal order, and the ancestors of one arm."""

from ..runtime.arrays import Floats, Indices, Ints
from ..runtime.fields import N, array
from ..runtime.jit import entry, inline
from ..runtime.state import State
from .sparse import Graph, row_of

#: A walk round a cycle that hardly decays is cut off after this many steps for each arm met.
_MOST_VISITS = 100


@inline
def _push(heap: Ints, size: int, value: int) -> int:
    """Add to a heap whose first entry is its largest. Returns its new size."""
    place = size
    while place > 0 and heap[(place - 1) // 2] < value:
        heap[place] = heap[(place - 1) // 2]
        place = (place - 1) // 2
    heap[place] = value
    return size + 1


@inline
def _pop(heap: Ints, size: int) -> int:
    """Remove the first entry. Returns the new size."""
    size, place = size - 1, 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and heap[child + 1] > heap[child]:
            child += 1
        if heap[child] <= heap[size]:
            break
        heap[place], place = heap[child], child
    heap[place] = heap[size]
    return size


@entry
def sort_causes_first(turned: Graph, waiting: Ints, heap: Ints, depths: Ints) -> int:
    """Fill the order of a graph that lists each arm's effects. Returns the arms that were placed.

    Of the arms that are ready, the last comes first. `waiting` counts each arm's causes, and ends
    positive on and behind a cycle. `depths` goes from zeros to the longest path into each arm.
    """
    size = placed = 0
    for arm in range(waiting.size - 1, -1, -1):
        if waiting[arm] == 0:
            size = _push(heap, size, arm)
    while size:
        arm = turned.order[placed] = heap[0]
        size, placed = _pop(heap, size), placed + 1
        for effect in row_of(turned, arm)[0][: turned.sizes[arm]]:
            depths[effect] = max(depths[effect], depths[arm] + 1)
            waiting[effect] -= 1
            if waiting[effect] == 0:
                size = _push(heap, size, int(effect))
    return placed


class Ancestry(State):
    """Room for one row of (I − A)⁻¹."""

    positions: Ints = array(N, stored=False)  # of each arm in the graph's order
    heap: Ints = array(N, stored=False)  # the positions of the arms whose `owed` is not 0
    queued: Indices = array(N, stored=False)
    slots: Indices = array(N, stored=False)  # where in `effects` each arm is, if `arms` agrees
    arms: Indices = array(N, stored=False)
    owed: Floats = array(N, stored=False)
    effects: Floats = array(N, stored=False)


@entry
def list_effects_on(graph: Graph, target: int, least: float, room: Ancestry) -> int:
    """List the total effects on one arm in `room.effects`, and return how many there are.

    The walk goes from effects to causes, latest first, so it meets each ancestor in an acyclic
    graph once. It does not go on from an effect of at most `least` in size.
    """
    count = steps = 0
    size, room.owed[target] = _push(room.heap, 0, room.positions[target]), 1.0
    while size:
        arm = graph.order[room.heap[0]]
        size, effect, steps = _pop(room.heap, size), room.owed[arm], steps + 1
        room.owed[arm], room.queued[arm] = 0.0, 0
        if room.slots[arm] >= count or room.arms[room.slots[arm]] != arm:
            room.slots[arm], room.arms[count], room.effects[count] = count, arm, 0.0
            count += 1
        room.effects[room.slots[arm]] += effect
        if abs(effect) > least and steps <= _MOST_VISITS * count:
            parents, weights = row_of(graph, arm)
            for m in range(graph.sizes[arm]):
                room.owed[parents[m]] += effect * weights[m]
                if not room.queued[parents[m]]:
                    room.queued[parents[m]] = 1
                    size = _push(room.heap, size, room.positions[parents[m]])
    return count
