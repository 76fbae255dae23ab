"""A kernel's state as a flat mapping of named arrays: the form in which it is stored.

A file holds the state twice. `state/` is the kernels' private fields, and is used only if its
layout is that of the installed kernels. `knowledge/` is part of the format, and has these arrays:

every policy
    rounds, pending: updates so far, and plays whose feedback is late
    chosen, choice, scores, leaders: the size of this round's set or −1, the set, the last index
        and its top s
    generator: the four words of an SFC64 generator
    counts, sums, means, scatter: of each arm's observations; scatter sums squared deviations
graph policies
    y, z: up to 2N + 2 equivalent rounds, which give the regression the same objective as all real
        ones. With a baseline they have a last column that stands for the constant.
    observed, variation: the number of real rounds, and under dtv Σ max(y[i] − y[j], 0)
    solves, unconverged, unstable: counts of solves
sem-ucb, sem-ts, sem-ts-cd
    plan: the arms of each initialization round, padded with −1
sem-ts, sem-ts-cd
    rank, unseen: the rank of the z seen, and the projector on the directions that they miss
sem-ts-cd
    mean_*, residual_*, y_size: the two CUSUM tests, and the running sizes that scale them
    detections, detected, owed, passes, next_pass: the count and ring of detections, and the
        forced plays
sem-bayes, regress-ts, lin-ts
    payoff_*: the regression of Σy, with the constant first: Gram matrix, its root, coefficients,
        and the sums of their residual
    belief_*, described: the posterior's mean, a triangular root, and the deviations it divides
sem-bayes
    source, tau, quiet, weighed, graph_*, projected_influence: the prior behind the posterior
    rewards_*, caps, hopes, untried, offers, turns, next_solve: the pooled prior of the means, and
        the trial of new arms
    level_*, screen_*, trusted, refitted: the running means and alarms of the level, each y's range
        and what was set aside, and the posterior's status
known-graph, dfl-csr, ftrl
    influence; neighbours; losses, marginals: what they were told, and FTRL's L and x
the world
    streams, regret, carry, best_rounds: a generator for each arm and one for noise, and the
        running totals
    round, held_rounds, held_products: in a leapt run, the round that the state is of, and the
        number and Σ xxᵀ of the rounds whose y is still due
    level, upset_stream: under drift or outliers, where the walk is, and their generator
    sent, late_*, own.*: a ring of feedback in flight, and a user's world's `get_state()`
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xxhash
from numpy.typing import NDArray

from ..errors import InputError

Arrays = dict[str, NDArray[Any]]
#: Raise this when a private field changes its meaning, but keeps its name, type and shape.
REVISION = 1


class Stored(NamedTuple):
    """All that a policy or a run needs to continue."""

    #: In the documented form, which any later kernel can start from.
    knowledge: Mapping[str, NDArray[Any]]
    #: The kernels' own fields. They give the same bits, but only to the same `layout`.
    state: Mapping[str, NDArray[Any]]
    layout: str


class Within(Mapping[str, NDArray[Any]]):
    """The arrays whose names start with a prefix, without it."""

    def __init__(self, arrays: Mapping[str, NDArray[Any]], prefix: str) -> None:
        self._arrays, self._prefix = arrays, prefix

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._arrays[self._prefix + name]

    def __contains__(self, name: object) -> bool:
        return f"{self._prefix}{name}" in self._arrays

    def __iter__(self) -> Iterator[str]:
        return (x.removeprefix(self._prefix) for x in self._arrays if x.startswith(self._prefix))

    def __len__(self) -> int:
        return sum(1 for _ in self)


def prefixed(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> Arrays:
    return {prefix + name: array for name, array in arrays.items()}


def _walk(state: Any, prefix: str) -> Iterator[tuple[str, NDArray[Any]]]:
    for name, value in zip(state._fields, state, strict=True):
        if name == "scratch":
            continue
        if isinstance(value, tuple):
            yield from _walk(value, f"{prefix}{name}.")
        elif value.dtype.names:
            for scalar in value.dtype.names:
                yield f"{prefix}{name}.{scalar}", value[scalar].reshape(())
        else:
            yield prefix + name, value


def flatten(state: Any) -> Arrays:
    """Views of all that the state carries from one step to the next."""
    return dict(_walk(state, ""))


def layout_of(arrays: Mapping[str, NDArray[Any]], revision: int | None = None) -> str:
    fields = sorted((name, array.dtype.str, array.shape) for name, array in arrays.items())
    return xxhash.xxh3_64_hexdigest(repr((revision or REVISION, fields)).encode())


def restore(
    state: Any, stored: Mapping[str, Any], n: int, places: Mapping[str, str] | None = None
) -> None:
    """Copy stored arrays into a fresh state of the same settings, for n arms.

    `places` maps the stored names to copy to their fields. The default is every field.
    """
    fields = flatten(state)
    for name, place in (places or {name: name for name in fields}).items():
        target, value = fields[place], stored[name] if name in stored else None  # noqa: SIM401
        if value is None or value.shape != target.shape or value.dtype != target.dtype:
            raise InputError(f"The stored state is damaged: {name} is missing or misshapen.")
        if not _is_in_bounds(place.rpartition(".")[2], value, target, state, n):
            raise InputError(f"The stored state is damaged: {name} is out of range.")
        # Leaving equal elements alone keeps untouched pages out of memory.
        np.copyto(target, value, where=target != value)


def _is_in_bounds(field: str, value: Any, fresh: NDArray[Any], state: Any, n: int) -> bool:
    """Kernels check no bounds, so whatever they index with is checked here."""
    if fresh.dtype.kind != "i" or not fresh.size:
        return True
    if field in ("offsets", "structure", "layout"):
        return bool(np.array_equal(value, fresh))
    if field in ("order", "position", "sequence"):
        return bool(np.array_equal(np.sort(value), np.arange(fresh.size)))
    if field == "plan":
        return bool(np.array_equal(value < 0, fresh < 0) and value.max() < n)
    if field == "chosen":
        return bool(-1 <= value <= state.core.choice.size)
    if field == "queued":
        return bool(0 <= value < state.learner.stats.block.shape[1])
    if field == "kept":
        return bool(-1 <= value <= len(state.level.first_y))
    if field in ("suspect", "wild_arm"):
        return bool(-1 <= value < n)
    if field in ("rows", "first"):
        return bool(0 <= value <= n)
    if field in ("parents", "sizes"):
        return bool(value.min() >= 0 and value.max() < len(fresh))
    if field in ("choice", "top", "candidates", "members", "arms"):
        return bool(value.min() >= 0 and value.max() < n)
    return bool(value.min() >= -1)
