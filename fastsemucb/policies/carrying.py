"""What a policy's knowledge becomes when arms are added or removed.

`_storage/state.py` describes the arrays. Each function reads the `old` ones, and changes those that
are `known` afterwards. At first these are views of a fresh state, which has the new arms.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastsemucb_kernels.runtime.arrays import Floats
from fastsemucb_kernels.runtime.fields import ARM, ARM_OR_NONE, is_order

from .._model import equivalents
from .._storage.state import Arrays, Leaf
from .resizing import Change

#: These follow from the rest, and are found anew. A fresh plan brings the new arms in last, and an
#: arm that it passes over is tried as any is that has not been played.
_DERIVED = {
    *("plan", "chosen", "scores", "sampler_until", "sampler_size"),
    *("payoff_root", "belief_mean", "belief_root", "belief_deviations", "described", "refitted"),
    *("solved", "weighed", "source", "tau", "doubt", "trusted", "untried"),
    *("graph_influence", "projected_influence", "level_first_y", "level_first_z"),
    *("residual_rounds", "residual_rise", "residual_fall"),
}
#: These are no arrays by arm. The functions for graph policies carry them.
_APART = {
    *("y", "z", "variation", "rank", "unseen", "slots", "owners"),
    *("first_rounds", "first_next_check", "first_numbers", "first_y", "first_z"),
}
#: A span's slot holds these for an arm outside its window.
_UNKNOWN, _IDENTIFIED = -1, -2


def carry_by_arm(change: Change, old: Arrays, known: Arrays, leaves: Mapping[str, Leaf]) -> None:
    """Carry each array along its axes of arms, and renumber the arms that it names."""
    for name, leaf in leaves.items():
        is_choice = leaf.field.within in (ARM, is_order)
        if not (is_choice or name in _DERIVED or name in _APART or name.startswith("sparse_")):
            names_arms = leaf.field.within is ARM_OR_NONE
            values = change.renumbered(old[name]) if names_arms else old[name]
            known[name] = change.moved(values, known[name])
    if "detected" in known:
        _carry_detections(change, known)
    if "level_kept" in known and known["level_kept"] > 0:
        known["level_kept"][...] = -1
    if "screen_suspect" in known:
        known["screen_is_undecided"] &= known["screen_suspect"] >= 0
    if "screen_low" in known and change.removed.size:
        # Each y loses what the removed arms gave it, so its next value sets its range anew.
        known["screen_low"][...] = math.inf


def _carry_detections(change: Change, known: Arrays) -> None:
    ring, total = known["detected"], int(known["detections"])
    rows = ring[np.arange(max(total - len(ring), 0), total) % len(ring)]
    rows = rows[~np.isin(rows[:, 1], change.removed)]
    rows[:, 1] = change.renumbered(rows[:, 1])
    ring[: len(rows)], known["detections"][...] = rows, len(rows)


def has_payoff(known: Arrays) -> bool:
    """Return whether the payoff is regressed on the arms."""
    return len(known.get("payoff_moment", ())) > 1


def carry_payoff(
    change: Change, old: Arrays, known: Arrays, model: Any, forgets_level: bool
) -> None:
    """Keep what the regression says whatever the removed arms brought, and the level if it goes."""
    names = ("gram", "moment", "coefficients", "square", "energy", "rounds")
    sums = {name: old[f"payoff_{name}"].copy() for name in names}
    places = np.arange(change.before + 1)
    if forgets_level:
        # Without a constant, the level of sets of one size is a part of every arm's coefficient.
        _marginalise(sums, places == 0 if model.constant else places > 0)
        sums["gram"][0] = sums["gram"][:, 0] = sums["moment"][0] = 0.0
    for arm in change.removed:
        _marginalise(sums, places == arm + 1)
    for name, value in sums.items():
        known[f"payoff_{name}"] = change.moved(value, known[f"payoff_{name}"])
    # No round bears on a new arm's coefficient, and from a high one it is soon tried.
    known["payoff_coefficients"][change.new + 1] = old["payoff_coefficients"][1:].max()
    # Until the refit that this asks for, a root of zeros makes no prediction to judge a round by.
    known["payoff_news"][...] = math.inf
    if "next_refit" in known:
        known["next_refit"][...] = 0
    if forgets_level and "level_moving" in known:
        # The running mean holds the old level. If that still moves, the next alarm will say so.
        known["level_rounds"] *= not known["level_moving"]
        known["level_moving"][...], known["level_misses"][...] = False, 0.0


def _marginalise(sums: Arrays, direction: Any) -> None:
    """Leave only what holds whatever is added to all of these coefficients: a Schur complement."""
    gram, before = sums["gram"], sums["gram"].diagonal().copy()
    column, total = gram @ direction, sums["moment"] @ direction
    if (weight := column @ direction) <= 0.0:
        return
    explained = (column @ sums["coefficients"] + total) ** 2 / weight
    sums["energy"][...] = max(sums["energy"] - explained, 1e-14 * sums["energy"])
    sums["square"][...] = max(sums["square"] - total**2 / weight, 0.0)
    sums["rounds"][...] = max(sums["rounds"] - 1, 0)
    sums["moment"] -= column * (total / weight)
    gram -= np.outer(column, column) / weight
    # A reward that never varied has said nothing, and must not leave its rounding behind.
    np.fill_diagonal(gram, np.maximum(gram.diagonal(), 0.0) + 1e-13 * before)


def cut_paths(change: Change, known: Arrays, adjacency: Floats, gains: Floats) -> None:
    """Take from each coefficient the influence that passed through the removed arms.

    The regression's sums are of its residual, so the past rounds follow the coefficients.
    """
    system, kept = np.eye(change.before) - adjacency.T, change.kept
    before = np.linalg.solve(system, np.ones(change.before))
    after = np.linalg.solve(system[np.ix_(kept, kept)], np.ones(kept.size))
    known["payoff_coefficients"][1:] += gains[kept] * (after - before[kept])


def carry_equivalents(change: Change, old: Arrays, known: Arrays, forgets_level: bool) -> None:
    """Carry a shared factor's rounds. Their constant, if they have one, is the last column."""
    constant = np.arange(change.before, old["y"].shape[1])
    lost = np.append(constant if forgets_level else constant[:0], change.removed)
    sources = np.append(change.kept, constant)
    targets = np.append(np.arange(change.kept.size), constant - change.before + change.after)
    for name, rounds in zip("yz", equivalents.projected(old["y"], old["z"], lost), strict=True):
        known[name] = np.zeros((len(rounds), change.after + constant.size))
        known[name][:, targets] = rounds[:, sources]
    if old["variation"].size:
        known["variation"] = np.zeros(known["variation"].shape)
        known["variation"][np.ix_(targets, targets)] = old["variation"][np.ix_(sources, sources)]


def carry_span(change: Change, old: Arrays, known: Arrays) -> None:
    """New arms are unidentified, and so are any that only a removed arm's y told of."""
    if old["slots"].size:
        slots = change.moved(old["slots"], known["slots"])
        is_identified = (slots == _IDENTIFIED) & (known.get("sparse_span_slots", slots) == slots)
        known["slots"] = np.where(is_identified, _IDENTIFIED, _UNKNOWN)
        known["rank"] = np.array(np.count_nonzero(is_identified))
    elif old["unseen"].size and old["rank"]:
        unseen = old["unseen"] * (old["rank"] < change.before)
        known["unseen"] = change.moved(unseen, np.eye(change.after))
        if unseen[change.removed].any():
            known["unseen"] = _with_lost_directions(known)
        known["rank"] = np.array(change.after - round(known["unseen"].trace()))


def _with_lost_directions(known: Arrays) -> Floats:
    """Return the projector on the unseen directions, and on those that the rounds left now miss."""
    from scipy.linalg import null_space

    unseen = known["unseen"]
    if "z" not in known:
        return known["sparse_span_unseen"] if known["sparse_span_rank"] else np.eye(len(unseen))
    # A row of zeros serves where no round is left.
    missed = null_space(np.pad(known["z"][:, : len(unseen)], ((0, 1), (0, 0))), 1e-9)
    values, vectors = np.linalg.eigh(unseen + missed @ missed.T)
    basis = vectors[:, values > 1e-9]
    basis[np.square(basis).sum(axis=1) < 1e-13] = 0.0
    return np.asarray(basis @ basis.T)


def carry_first_rounds(change: Change, old: Arrays, known: Arrays, admits_zeros: bool) -> bool:
    """Return whether the checks of the model can go on, and if so carry their rounds.

    A new arm has a y of 0 in those rounds, which only a model that `admits_zeros` can explain.
    """
    count, room = int(old["first_rounds"]), len(known["first_y"])
    has_ended = old["first_next_check"] > len(old["first_y"])
    if has_ended or count >= room or (count and change.new.size and not admits_zeros):
        return False
    y = old["first_y"][:count]
    # These weights leave a constant as it is, so each row stays a round of any of the models.
    weights = np.linalg.pinv(np.c_[np.ones(count), y[:, change.removed]])[1:]
    for name in ("first_y", "first_z"):
        rounds = old[name][:count] - y[:, change.removed] @ (weights @ old[name][:count])
        known[name][:count, : change.kept.size] = rounds[:, change.kept]
    known["first_numbers"][:count], known["first_rounds"][...] = old["first_numbers"][:count], count
    due = max(old["first_next_check"], known["first_next_check"])
    known["first_next_check"][...] = min(due, room)
    return True
