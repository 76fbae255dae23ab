"""What Python does about feedback that the kernels have marked: report it, and revise the model."""

import collections
import warnings
from collections.abc import Generator, Iterator, Mapping
from typing import Any

import numpy as np

from fastsemucb_kernels.bandit.graph_steps import PlannedState
from fastsemucb_kernels.learning.first_rounds import SPARE_ROUNDS, FirstRounds
from fastsemucb_kernels.learning.learner import Learner, Model, Timing
from fastsemucb_kernels.learning.steps import restart
from fastsemucb_kernels.payoff import gate
from fastsemucb_kernels.payoff.screening import Screen
from fastsemucb_kernels.runtime.arrays import Ints

from .._labels import Arms
from .._model import handover, misfit, remedies, solving
from .._model.models import check_model
from ..errors import InputError, ModelWarning
from .feedback import review_gaps

#: Under a deadline, one step takes a check through this many rounds, and a check makes at most this
#: many passes over its rounds.
_PIECE, _PASSES = 64, 12
#: Of some first rounds: what is wrong with the model, and each one's outlying arm or −1.
Findings = tuple[misfit.MisfitWarning | None, Ints]


class Review:
    """A review reports gaps and outliers. It holds no policy, so a state may hold it."""

    def __init__(self, screen: Screen, arms: Arms) -> None:
        self._screen, self._arms = screen, arms

    def __call__(self, state: Any, may_change: bool = False) -> list[Warning]:
        """Return what the user should be told. In a compiled loop the model may not change."""
        return review_gaps(self._arms, state) + self._outliers()

    def _outliers(self) -> list[Warning]:
        screen = self._screen
        count, screen.reported = screen.set_aside - screen.reported, screen.set_aside
        if not count:
            return []
        value, arm = "z" if screen.outlier_reward else "y", self._arms.shown(screen.outlier_arm)
        more = f", as {'was' if count == 2 else 'were'} {count - 1:,} more" * (count > 1)
        text = (
            f"The {value} of arm {arm} in round {screen.outlier_round} is far from what the other "
            f"rounds imply, so that round was set aside{more}. keep_outliers=True keeps all rounds."
        )
        return [ModelWarning(text)]


class ModelReview(Review):
    """This review also checks the model, each time that the first rounds have doubled."""

    def __init__(
        self, screen: Screen, arms: Arms, options: Mapping[str, Any], model: Model, timing: Timing
    ) -> None:
        """`options` are the arguments of `fit_graph`, as the user gave them."""
        super().__init__(screen, arms)
        self._options, self._timing = dict(options), timing
        self._free = remedies.unset(options) - ({"lam"} if timing.refit == "every" else set())
        self.chosen: dict[str, Any] = {}
        self.model = model
        #: The check under way: the round at which it ends, its pieces, and its findings.
        self._pending: tuple[int, Iterator[None], list[Findings]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pending": None}

    def __call__(self, state: PlannedState, may_change: bool = False) -> list[Warning]:
        said = super().__call__(state)
        while handover.is_outgrown(state.learner):
            said += self._succeed(state, may_change)
        if state.first_rounds.rounds < state.first_rounds.next_check:
            return said
        learner = state.learner
        if not (self._timing.refit == "spread" and (learner.solves or learner.stage)):
            return said + self.check(state, solving.solved_copy(learner), may_change)
        # Under a deadline the check takes the graph at hand, and goes a piece further each round.
        # It ends in a round that is fixed beforehand, so that a copy which starts it anew agrees.
        first = state.first_rounds
        end = first.numbers[first.next_check - 1] + _PASSES * (1 + first.next_check // _PIECE)
        if not self._pending or self._pending[0] != end:
            found: list[Findings] = []
            self._pending = (
                end,
                _into(found, self._examine(state, learner, first.next_check, _PIECE)),
                found,
            )
        _, pieces, found = self._pending
        next(pieces, None)
        if state.core.rounds < end:
            return said
        self._pending = None
        collections.deque(pieces, 0)
        return said + self._conclude(state, None, found[0], may_change)

    def check(self, state: PlannedState, solved: Learner, may_change: bool) -> list[Warning]:
        """Make the check that is due, at once, with a solve on all rounds."""
        count = state.first_rounds.rounds
        findings = misfit.at_once(self._examine(state, solved, count, count))
        return self._conclude(state, solved, findings, may_change)

    def is_proved(self, state: PlannedState) -> bool:
        """Return whether the state's working set fits every round, so that no check is left."""
        return solving.is_exact(state.learner) and state.core.rounds >= self._arms.n

    def _successor(self, old: Learner, y: Any, z: Any) -> remedies.Attempt:
        """Choose the options for the rounds of an outgrown working set, and fit them."""
        problem = misfit.diagnose(self.model, old, y, z, whole=True)
        best = remedies.Attempt(self.chosen, old, problem)
        best = remedies.choose(self._options, self._free, best, y, z)
        if best.learner is old and solving.is_too_dense(old):
            model = self.model._replace(sparse=False)
            dense = solving.solve_batch(model, y, z)
            best = remedies.Attempt(self.chosen, dense, misfit.diagnose(model, dense, y, z, False))
            best = remedies.choose(self._options, self._free, best, y, z)
        return best

    def instead_of(self, solved: Learner) -> Learner:
        """Return this solve, or if it is of an outgrown working set, that of its successor."""
        if not handover.is_outgrown(solved):
            return solved
        best = self._successor(solved, *handover.held_by(solved))
        if best.problem:
            warnings.warn(best.problem, stacklevel=5)
        return best.learner

    def _succeed(self, state: PlannedState, may_change: bool) -> list[Warning]:
        old, said = state.learner, list[Warning]()
        y, z = handover.held_by(old)
        # A policy that keeps its first rounds will check its model on those, by the shared factor.
        if state.first_rounds.room:
            chosen, sparse = self.chosen, False
        else:
            chosen, fitted, problem = self._successor(old, y, z)
            sparse, said = fitted.sparse, [problem] if problem else []
            if fitted is old:
                handover.end_checks(old)
                return said
        if chosen != self.chosen:
            said.insert(0, self._change(state, chosen, may_change, sparse))
        elif may_change:
            self.adopt(state, chosen, sparse)
        else:
            raise InputError(
                "The graph is too dense or too noisy for a working set, and a compiled loop "
                "cannot change its learner. Build the policy with lam=1e-4."
            )
        handover.take_over(state.learner, old, y, z)
        if solving.is_refuted(state.learner):
            handover.end_checks(state.learner)
        return said

    def adopt(self, state: PlannedState, chosen: dict[str, Any], sparse: bool) -> None:
        """Give the state a learner of this model, which has seen no rounds."""
        model = check_model(self._arms.n, **self._options | chosen)
        self.chosen, self.model = chosen, model._replace(sparse=sparse)
        state.put("learner", handover.successor(state.learner, self.model, self._timing))
        state.core.selective = self.model.signed

    def _examine(
        self, state: PlannedState, learner: Learner, count: int, rows: int
    ) -> Generator[None, None, Findings]:
        """Look at `count` first rounds, with a pause after the work on so many rows."""
        first = state.first_rounds
        y, z, faults = first.y[:count], first.z[:count], np.full(count, -1)
        problem = yield from misfit.in_pieces(self.model, learner, y, z, count == first.room, rows)
        # The gate had too few earlier rounds to judge the very first ones by.
        if not state.keeps_outliers:
            faults = yield from remedies.find_outliers(learner, y, z, rows)
            faults[self._arms.n + SPARE_ROUNDS :] = -1
        return problem, faults

    def _conclude(
        self, state: PlannedState, solved: Learner | None, findings: Findings, may_change: bool
    ) -> list[Warning]:
        first, (problem, faults), said = state.first_rounds, findings, []
        marks = faults >= 0
        kept = np.flatnonzero(np.append(~marks, np.ones(first.rounds - marks.size, bool)))
        y, z, chosen = first.y[kept], first.z[kept], self.chosen
        if problem or marks.any():
            if solved is None or marks.any():
                start = remedies.attempt(self._options, chosen, y, z)
            else:
                start = remedies.Attempt(chosen, solved, problem)
            chosen, _, problem = remedies.choose(self._options, self._free, start, y, z)
        is_new = chosen != self.chosen
        if is_new:
            said.append(self._change(state, chosen, may_change))
        if marks.any():
            self._drop(state, faults, kept)
            said += super().__call__(state)
        if is_new or marks.any():
            restart(state.learner)
            solving.teach(state.learner, y, z)
        said += _unit(state) if first.next_check <= self._arms.n + SPARE_ROUNDS else []
        if problem or marks.size == first.room:
            end_checks(first)
        else:
            first.next_check = min(2 * marks.size, first.room)
        return [*said, problem] if problem else said

    def _change(
        self, state: PlannedState, chosen: dict[str, Any], may_change: bool, sparse: bool = False
    ) -> Warning:
        options = remedies.in_words(chosen) or "the paper's options"
        if not may_change:
            raise InputError(
                "The feedback refutes the model, and a compiled loop cannot change it. "
                f"Build the policy with {options}."
            )
        self.adopt(state, chosen, sparse)
        return ModelWarning(
            f"The feedback refutes the model, so from round {state.core.rounds + 1:,} on the "
            f"policy uses {options}."
        )

    def _drop(self, state: PlannedState, faults: Ints, kept: Ints) -> None:
        first, screen, row = state.first_rounds, self._screen, np.argmax(faults >= 0)
        if screen.set_aside == screen.reported:
            screen.outlier_round, screen.outlier_arm = first.numbers[row], faults[row]
            screen.outlier_reward = False
        screen.set_aside += int(np.count_nonzero(faults >= 0))
        for rows in (first.numbers, first.y, first.z):
            rows[: kept.size] = rows[kept]
        first.rounds = kept.size
        gate.forget(state.gate)


def end_checks(first: FirstRounds) -> None:
    first.y[: first.rounds + 1] = first.z[: first.rounds + 1] = 0.0
    first.rounds, first.next_check = first.room, first.room + 1


def _into(found: list[Findings], pieces: Generator[None, None, Findings]) -> Iterator[None]:
    found.append((yield from pieces))


def _unit(state: PlannedState) -> list[Warning]:
    """The kernels follow small rewards by themselves, but cannot say so."""
    if (largest := state.core.unit) == 1.0:
        return []
    text = (
        f"No reward has passed {largest:.2g}, so the policy takes the largest reward as their "
        "unit, in place of 1. Give reward_range to set it yourself."
    )
    return [ModelWarning(text)]
