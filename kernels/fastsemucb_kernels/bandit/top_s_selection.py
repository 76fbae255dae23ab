"""The top s of an index by a partial sort: line 8 of Algorithm 1."""

import numpy as np

from ..runtime.arrays import Floats, Ints
from ..runtime.fields import ARM, N, S, array, scratch
from ..runtime.jit import inline, kernel
from ..runtime.simd import LANES, above, load, lowest_bit, splat
from ..runtime.state import State


class Ranking(State):
    scores: Floats = array(N, known=True)  # the index
    #: The last result, ascending.
    top: Ints = array(S, start=S.map(np.arange), within=ARM, known="leaders")
    candidates: Ints = scratch(N)


@inline
def _worse(index: Floats, a: int, b: int) -> bool:
    return bool(index[a] < index[b] or (index[a] == index[b] and a > b))


@inline
def _sift(heap: Ints, index: Floats, node: int) -> None:
    while 2 * node + 1 < heap.size:
        child = 2 * node + 1
        if child + 1 < heap.size and _worse(index, heap[child + 1], heap[child]):
            child += 1
        if not _worse(index, heap[child], heap[node]):
            break
        heap[node], heap[child] = heap[child], heap[node]
        node = child


@kernel
def _last_to_qualify(index: Floats, candidates: Ints, count: int, heap: Ints) -> int:
    """The candidate that ranks at place `heap.size`. Overwrites `heap`."""
    for k in range(heap.size):
        heap[k] = candidates[k]
    for node in range(heap.size // 2 - 1, -1, -1):
        _sift(heap, index, node)
    for k in range(heap.size, count):
        if _worse(index, heap[0], candidates[k]):
            heap[0] = candidates[k]
            _sift(heap, index, 0)
    return int(heap[0])


@inline
def top_s(index: Floats, candidates: Ints, count: int, out: Ints) -> int:
    """Fill `out` with the best of `count` ascending candidates, and return how many it holds.

    They stay ascending. Ties go to the lower arm.
    """
    last, k = _last_to_qualify(index, candidates, count, out) if count > out.size else -1, 0
    for m in range(count):
        if k < out.size and (last < 0 or not _worse(index, candidates[m], last)):
            out[k] = candidates[m]
            k += 1
    return k


@inline
def rank(ranking: Ranking) -> None:
    """Set `top` to the s arms of highest index.

    No arm below all of the last result can be in the next, which leaves few to sort.
    """
    index, top, candidates = ranking.scores, ranking.top, ranking.candidates
    least = index[top[0]]
    for k in range(1, top.size):
        least = min(least, index[top[k]])
    n, count, i = index.size, 0, 0
    while i < n:
        bits = above(splat(least), load(index, i, n)) ^ ((1 << LANES) - 1)
        while bits and i + lowest_bit(bits) < n:
            candidates[count] = i + lowest_bit(bits)
            count += 1
            bits &= bits - 1
        i += LANES
    top_s(index, candidates, count, top)


@kernel
def rank_among(ranking: Ranking, arms: Ints) -> None:
    """Set `top` to the best s of these ascending arms."""
    if arms.size == ranking.scores.size:
        rank(ranking)
    else:
        top_s(ranking.scores, arms, arms.size, ranking.top)
