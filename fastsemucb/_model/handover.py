"""Handing a working set's rounds to another learner, once it has been outgrown."""

from typing import Any

import numpy as np

from fastsemucb_kernels.learning.learner import Learner, Model, Timing

from . import sparse_rounds
from .solving import SOLVED, copied, is_refuted, is_too_dense, new_learner, solver_for, teach


def successor(learner: Learner, model: Model, timing: Timing) -> Learner:
    """Build a learner of another model, which goes on counting this one's solves."""
    result = new_learner(model, timing)
    for name in ("solves", "unconverged", "unstable"):
        setattr(result, name, getattr(learner, name))
    return result


def is_outgrown(learner: Learner) -> bool:
    """Return whether a working set has to make way, or may have to."""
    return is_too_dense(learner) or is_refuted(learner)


def solve_every_row(learner: Learner) -> None:
    """Find the graph of a working set that has only its factors and its buffer."""
    state = learner.working_set
    state.is_noisy[:], state.noisy = True, state.is_noisy.size
    solver_for(learner)()


def held_by(learner: Learner) -> tuple[Any, Any]:
    """Return y and z of the rounds that a working set can give to another learner.

    Those are its buffer, and if the folded rounds were exact, others that say the same.
    """
    from scipy.sparse import vstack

    y, z = sparse_rounds.of_buffer(learner)
    if not learner.working_set.folded_at:
        return y, z
    # Without its buffer and its graph, a solve finds what the factors alone say.
    past: Learner = learner.replace(**{x: copied(getattr(learner, x)) for x in SOLVED})
    state, n = past.working_set, y.shape[1]
    state.rounds.count = state.rounds.size = past.graph.sizes[:] = 0
    state.dense = False
    solve_every_row(past)
    if state.noisy:
        return y, z
    units = sparse_rounds.of_graph(past, np.flatnonzero(state.has_past[n:]))
    return vstack([units[0], y], "csr"), vstack([units[1], z], "csr")


def take_over(learner: Learner, old: Learner, y: Any, z: Any) -> None:
    """Teach a learner the rounds that are `held_by` an old one, and have it count as many."""
    teach(learner, y, z)
    learner.stats.rounds = learner.solved_at = old.stats.rounds
    learner.largest_reward = old.largest_reward


def end_checks(learner: Learner) -> None:
    """Have a working set go on with a model that it has refuted."""
    learner.working_set.refuted = learner.working_set.checks = False
