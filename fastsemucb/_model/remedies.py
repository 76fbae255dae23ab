"""Choosing the options that the user left unset, once the feedback refutes the paper's model."""

from collections.abc import Collection, Generator, Mapping
from typing import Any, NamedTuple

import numpy as np

from fastsemucb_kernels.graph.sparse import new_graph
from fastsemucb_kernels.learning.learner import Learner
from fastsemucb_kernels.payoff.gate import Gate, mark_outliers
from fastsemucb_kernels.runtime.arrays import Floats, Ints
from fastsemucb_kernels.runtime.jit import bind

from . import misfit, solving
from .models import check_model


class Attempt(NamedTuple):
    """A fit with some of the unset options chosen, and what is still wrong with it."""

    chosen: dict[str, Any]
    learner: Learner
    problem: misfit.MisfitWarning | None


def unset(options: Mapping[str, Any]) -> set[str]:
    """Which of these arguments of `fit_graph` are ours to choose."""
    names = {"lam", "structure", "baseline", "gains", "signed", "projected"}
    # An order is a structure, and an unset λ follows the data only under "l1".
    names -= {"structure"} if options["order"] is not None else set()
    names -= {"lam"} if options["penalty"] != "l1" else set()
    return {name for name in names if options[name] is None}


def in_words(chosen: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in sorted(chosen.items()))


def attempt(options: Mapping[str, Any], chosen: dict[str, Any], y: Any, z: Any) -> Attempt:
    model = check_model(y.shape[1], **{**options, **chosen})
    learner = solving.solve_batch(model, y, z)
    return Attempt(chosen, learner, misfit.diagnose(model, learner, y, z, whole=True))


def choose(
    options: Mapping[str, Any], free: Collection[str], first: Attempt, y: Any, z: Any
) -> Attempt:
    """Apply each remedy among the `free` options, and then take back those that proved needless."""
    best = first
    while best.problem:
        # The bias may be that of a λ which the user chose, and is then no fault of the model.
        is_shrunk = "projected" in best.problem.remedy and options["lam"]
        if is_shrunk and not attempt({**options, "lam": 0.0}, best.chosen, y, z).problem:
            return best._replace(problem=None)
        chosen = best.chosen | {k: x for k, x in best.problem.remedy.items() if k in free}
        if chosen == best.chosen:
            # A working set's remedy is a guess, which has not helped.
            return first if best.learner.sparse else best
        best = attempt(options, chosen, y, z)
    for name, value in best.chosen.items() if len(best.chosen) > 1 else ():
        rest = {k: x for k, x in best.chosen.items() if k != name}
        for fewer in [rest, rest | {name: "dag"}] if value == "cyclic" else [rest]:
            simpler = attempt(options, fewer, y, z)
            # A working set may take a misfit for noise, but not where a wider model leaves none.
            has_lost = solving.is_exact(best.learner) and not simpler.learner.stats.exact
            if not (simpler.problem or has_lost):
                best = simpler
                break
    # Noise in a cycle always biases least squares, and its edges can take up any level, even where
    # too few rounds can show either.
    if best.chosen.get("structure") == "cyclic" and not best.learner.stats.exact:
        names = ["projected", *["baseline"] * misfit.has_levels(y)]
        if more := {x: True for x in names if x in free and x not in best.chosen}:
            return attempt(options, best.chosen | more, y, z)
    return best


def find_outliers(learner: Learner, y: Floats, z: Floats, rows: int) -> Generator[None, None, Ints]:
    """The arm at fault in each round that screening sets aside, or −1. It pauses every `rows`.

    A round is judged by those that went before it, so the first half is judged from the end.
    """
    rounds, n = y.shape
    # Where the learner fits every round exactly, there is none to find.
    if learner.stats.exact:
        return np.full(rounds, -1)
    marks, graph = np.zeros((2, rounds), np.int64), new_graph(np.arange(n), 0)
    for step, out in zip((1, -1), marks, strict=True):
        gate = Gate(n)
        for part in (slice(first, first + rows) for first in range(0, rounds, rows)):
            y_part, z_part = (np.ascontiguousarray(x[::step][part]) for x in (y, z))
            bind(mark_outliers)(gate, graph, y_part, z_part, out[part])
            yield
    return np.where(np.arange(rounds) < rounds // 2, marks[1, ::-1], marks[0])
