"""What the policies that learn a graph share."""

import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fastsemucb_kernels.graph.nilpotent_series import update_effects
from fastsemucb_kernels.graph.sparse import fill_residuals, squared_error
from fastsemucb_kernels.learning.learner import CYCLIC, Learner, Model, Timing
from fastsemucb_kernels.payoff.screening import Screen
from fastsemucb_kernels.runtime.arrays import Floats

from .._model import equivalents, fit, graphs, handover, models, solving
from .._model.edges import Edges
from .._storage.state import Arrays
from ..errors import InputError
from . import carrying
from .base import Policy
from .resizing import USE_AVAILABLE, Change
from .review import Review

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: These read a learned graph.
GRAPH_KERNELS: list[Any] = [fill_residuals, squared_error]


class GraphPolicy(Policy):
    """A policy that learns the graph."""

    _VECTORS = (*Policy._VECTORS, "influence")
    #: Whether it will play no more and never be stored, so that a last solve needs no copy.
    _is_spent = False
    _MATRICES = ("adjacency", "total_effects")
    _NEEDS_WHOLE_Y = True
    _screen: Screen
    _reviewer: Review

    def _set_model(self, timing: Timing, fixed: dict[str, Any], **given: Any) -> dict[str, Any]:
        """`given` are the arguments of the class, and `fixed` what it decides itself.

        Returns those arguments, in plain types.
        """
        model = models.check_model(self._n, **fixed, **given, names=self.names)
        self._model = model._replace(
            sparse=timing.refit == "auto" and self._is_sparse(model, given)
        )
        # Policies with a deadline and different seeds solve in different rounds.
        rng = np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(5,)))
        self._timing = timing._replace(
            jitter=rng.uniform(0.7, 1) if timing.refit == "spread" else 1
        )
        self._learner = solving.new_learner(self._model, self._timing)
        self._latest: tuple[int, Learner] | None = None
        self._effects: tuple[Any, Floats] | None = None
        self._warned_unstable = False
        self._options |= (options := models.as_options(self._model, **given))
        return options

    def _is_sparse(self, model: Model, given: dict[str, Any]) -> bool:
        """Return whether to start with a working set."""
        return model.sparse

    def _knowledge(self) -> Arrays:
        if self._model.sparse:
            return super()._knowledge()
        # A solve on all rounds has them in its factor already.
        rounds, solved = self._latest or (-1, self._learner)
        learner = solved if rounds == self.rounds else self._learner
        return super()._knowledge() | equivalents.extract(learner)

    def _learn_from(self, knowledge: Mapping[str, Any]) -> None:
        if not self._model.sparse:
            equivalents.absorb(self._learner, knowledge)
            if knowledge["observed"] >= self._n:
                self._solve_fully()
        super()._learn_from(knowledge)
        if self._model.sparse:
            handover.solve_every_row(self._learner)
        self._screen.reported = self._screen.set_aside

    def _carried(self, change: Change, old: Arrays, twin: Self) -> Arrays:
        if self._model.sparse:
            if not solving.is_exact(solved := self._solved()):
                raise InputError(
                    "Under noise, a policy that learns by a working set would lose its graph if "
                    f"its arms changed. {USE_AVAILABLE}"
                )
            rounds = equivalents.eliminated(*handover.held_by(solved), change.removed)
            handover.take_over(twin._learner, solved, *map(change.sparse_rounds, rounds))
        known = super()._carried(change, old, twin)
        if not self._model.sparse:
            carrying.carry_equivalents(change, old, known, self._forgets_level(change))
        if change.removed.size and carrying.has_payoff(known) and old["observed"]:
            learner = self._solved()
            adjacency = learner.damping * graphs.dense(learner.graph)
            carrying.cut_paths(change, known, adjacency, learner.graph.gains)
        return known

    def _review(self) -> list[Warning]:
        return self._reviewer(self._state, may_change=True)

    def _check_model(self) -> list[Warning]:
        """The check that is due, if any. The simulator asks after a solve, when it costs none."""
        return []

    def _kernels(self) -> list[Any]:
        return [*solving.kernels(self._learner), *GRAPH_KERNELS]

    @functools.cached_property
    def _solver(self) -> Callable[[], None]:
        return solving.solver_for(self._learner)

    def _solve(self) -> None:
        self._solver()
        self._check(self._learner)

    def _is_due(self) -> bool:
        return self._learner.due

    def _is_solving(self) -> bool:
        """Whether a solve in shares is under way."""
        return self._learner.stage > 0

    def _solve_fully(self) -> None:
        self._solve()
        while self._is_solving():
            self._solve()

    def _check(self, learner: Learner) -> None:
        """Warn, once, of what is wrong with a solve."""
        if self._model.structure == CYCLIC and not self._warned_unstable:
            damping = learner.damping
            if damping < 1.0:
                self._warned_unstable = True
                solving.warn_unstable(damping)

    def _playing(self) -> Learner:
        """The estimate that the policy is playing by."""
        return self._learner

    def _solved_anew(self) -> Learner:
        return solving.solved_copy(self._learner, self._is_spent)

    def _solved(self) -> Learner:
        """A solve on all updates so far, made on a copy so that later choices stay the same."""
        with self._lock:
            if self._latest is None or self._latest[0] != self.rounds:
                self._latest = None
                self._latest = self.rounds, self._solved_anew()
                self._check(self._latest[1])
            return self._latest[1]

    @property
    def adjacency(self) -> Floats:
        """Â from all updates so far. `adjacency[i, j]` is the effect of arm j on arm i."""
        with self._lock:
            return graphs.dense(self._solved().graph)

    @property
    def sparse_adjacency(self) -> "csr_array":
        """`adjacency` as a SciPy sparse array, in memory that follows the edges."""
        with self._lock:
            return Edges.of_graph(self._solved().graph).csr()

    @property
    def influence(self) -> Floats:
        """1ᵀ(I − Â)⁻¹F."""
        with self._lock:
            return self._solved().graph.influence.copy()

    @property
    def total_effects(self) -> Floats:
        """(I − Â)⁻¹F. Without cycles, only what changed since the last reading is recomputed."""
        with self._lock:
            learner = self._solved()
            if self._model.structure == CYCLIC or learner.sparse:
                return fit.describe(learner).total_effects
            now = graphs.dense(learner.graph)
            before, effects = self._effects or (None, np.zeros(now.shape))
            changed = np.ones(self._n, bool) if before is None else (now != before).any(axis=1)
            update_effects(learner.graph, changed, effects)
            self._effects = now, effects
            return effects * learner.graph.gains

    @property
    def converged(self) -> bool:
        """Whether every solve so far, and the one behind `adjacency`, converged."""
        with self._lock:
            failed = self._learner.unconverged or self._solved().unconverged
            return not failed

    @property
    def set_aside(self) -> int:
        """The number of rounds that were set aside as outliers. They still count in `rounds`."""
        with self._lock:
            return int(self._screen.set_aside)

    @property
    def solves(self) -> int:
        """The number of solves made for `select`."""
        with self._lock:
            return self._learner.solves
