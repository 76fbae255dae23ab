"""A kernel's state as a flat mapping of named arrays: the form in which it is stored.

A file holds the state twice. `state/` is the kernels' private fields, and is used only if its
layout is that of the installed kernels. `knowledge/` is part of the format, and has these arrays:

every policy
    rounds, pending: updates so far, and plays whose feedback is late
    chosen, choice, scores, leaders: the size of this round's set or −1, the set, the last index
        and its top s
    unit: the size of the rewards, where that stands in for their range
    away: the last play for which each arm was not available
    absence_*: under gaps and in sem-bayes, each arm's resting y, and how long y has had gaps
    generator: the four words of an SFC64 generator
    counts, sums, means, scatter: of each arm's observations; scatter sums squared deviations
graph policies
    y, z: up to 2N + 2 equivalent rounds, which give the regression the same objective as all real
        ones. With a baseline they have a last column that stands for the constant.
    observed, variation: the number of real rounds, and under dtv Σ max(y[i] − y[j], 0)
    solves, unconverged, unstable: counts of solves
    largest_reward: in size, which gives an unset λ its unit
    unit_*: the gains that sem-bayes has found to be far from 1, and their errors
    sparse_*: in place of y and z, a working set's buffer of rounds, each row's candidates and
        triangular factor, the arms that it has identified, and when it next solves and searches
sem-ucb, sem-kl-ucb, sem-ts, sem-ts-cd, users' indices
    plan: the arms of each initialization round, padded with −1
    first_*: the first rounds, until the last check of the model, and when the next is due
    screen_*, level_*, payoff_*, next_refit: unless outliers are kept, as below, for screening
    rank, unseen: the rank of the z seen, and the projector on the directions that they miss
    slots, owners: beyond 2,000 arms, which are identified, and which that projector covers
sem-ts-cd, sem-bayes
    mean_*; residual_*, y_size, exempt; slope_*, misfit_*: the change tests, and what scales them
    detections, detected, owed, passes, next_pass: the count and ring of detections, and the
        forced plays
every Thompson policy on the graph or the payoff
    sampler_*: the extremes of the rewards, how long the set is kept, and when checks are due
sem-bayes, regress-ts, lin-ts
    payoff_*: the regression of Σy, with the constant first: Gram matrix, its root, coefficients,
        and the sums of their residual
    belief_*, described: the posterior's mean, a triangular root, and the deviations it divides
sem-bayes
    source, tau, weighed, doubt, graph_*, projected_influence: the prior behind the posterior
    caps, capped, hopes, untried, offers, plays, turns, largest_influence: the trial of new arms
    restarted_at, jumped_at, quiet_at: the last restart, alarm of the level, and exact round
    solved, solved_counts: the times that the graphs were solved for, and the counts at the last
    level_*, screen_*, trusted, refitted, is_quiet: the running means and alarms of the level, the
        sizes of past misses and what was set aside, and the posterior's status
known-graph, dfl-csr, ftrl
    influence; neighbours; losses, marginals: what they were told, and FTRL's L and x
the world
    streams, regret, carry, best_rounds: a generator for each arm and one for noise, and the
        running totals
    round, held_rounds, held_products: in a leapt run, the round that the state is of, and the
        number and Σ xxᵀ of the rounds whose y is still due
    held_arms, held_seated: beside a working set, the arms that x has, and their number
    level, upset_stream: under drift or outliers, where the walk is, and their generator
    sent, late_*, own.*: a ring of feedback in flight, and a user's world's `get_state()`
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xxhash
from numpy.typing import NDArray

from fastsemucb_kernels.runtime.fields import Field
from fastsemucb_kernels.runtime.state import State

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


class Leaf(NamedTuple):
    """A stored scalar or array."""

    place: str
    known: str | None
    optional: bool
    field: Field
    owner: State
    view: NDArray[Any]

    @property
    def filled(self) -> NDArray[Any]:
        return self.owner.filled(self.field, self.view)


def _leaves(
    state: State, place: str, prefix: str | None, optional: bool, seen: set[int]
) -> Iterator[Leaf]:
    for field, value in state.parts():
        if not state.resolve(field.stored) or id(value) in seen:
            continue
        own = field.name if field.known is True else field.known
        name = None if prefix is None or own is False else prefix + own
        where, lacking = place + field.name, optional or field.optional
        if isinstance(value, State):
            seen.add(id(value))
            yield from _leaves(value, f"{where}.", name, lacking, seen)
        else:
            yield Leaf(where, name, lacking, field, state, value)


def layout_of(state: State, revision: int | None = None) -> str:
    leaves = (x for x in _leaves(state, "", "", False, set()) if x.view.size)
    fields = sorted((x.place, x.view.dtype.str, x.view.shape) for x in leaves)
    return xxhash.xxh3_64_hexdigest(repr((revision or REVISION, fields)).encode())


def flatten(state: State) -> Arrays:
    """Views of all that the state carries from one step to the next."""
    return {x.place: x.filled for x in _leaves(state, "", "", False, set()) if x.view.size}


def knowledge_of(state: State) -> Arrays:
    """Views of its fields that are part of the format."""
    return {x.known: x.filled for x in _leaves(state, "", "", False, set()) if x.known}


def known_leaves(state: State, also: Mapping[str, str]) -> dict[str, Leaf]:
    """Return the fields that are part of the format, by their names. `also` names more places."""
    leaves = _leaves(state, "", "", False, set())
    return {name: x for x in leaves if (name := x.known or also.get(x.place))}


def _is_in_range(leaf: Leaf, value: NDArray[Any]) -> bool:
    if (within := leaf.field.within) is None or not value.size:
        return True
    if callable(within):
        return bool(within(value, leaf.view))
    low, high = map(leaf.owner.resolve, within)
    return bool(low <= value.min() and value.max() <= high)


def restore(
    state: State,
    stored: Mapping[str, Any],
    known: bool = False,
    also: Mapping[str, str] | None = None,
) -> None:
    """Copy what `flatten` gave into a fresh state of the same settings, and check each range.

    If `known`, it is what `knowledge_of` gave, and `also` maps more fields to their stored names.
    """
    leaves = list(_leaves(state, "", "", False, set()))
    for leaf in leaves:
        name = (leaf.known or (also or {}).get(leaf.place)) if known else leaf.place
        if name is None or not leaf.view.size or (known and leaf.optional and name not in stored):
            continue
        target, value = leaf.filled, stored[name] if name in stored else None  # noqa: SIM401
        if value is None or value.shape != target.shape or value.dtype != target.dtype:
            raise InputError(f"The stored state is damaged: {name} is missing or misshapen.")
        if not _is_in_range(leaf, value):
            raise InputError(f"The stored state is damaged: {name} is out of range.")
        # Leaving equal elements alone keeps untouched pages out of memory.
        np.copyto(target, value, where=target != value)
    for leaf in {id(x.owner): x for x in leaves}.values():
        if not leaf.owner.is_sound():
            raise InputError(f"The stored state is damaged: {leaf.place} is out of range.")
