"""What the policies that learn a graph share."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastsemucb_kernels.graph import update_effects
from fastsemucb_kernels.initialization import new_plan
from fastsemucb_kernels.learner import Learner
from fastsemucb_kernels.regression.statistics import CYCLIC
from fastsemucb_kernels.runtime.arrays import Floats, Ints
from fastsemucb_kernels.schedule import new_schedule
from fastsemucb_kernels.tally import new_tally

from .. import _checks
from .._model import equivalents, fit, graphs, solving
from .._names import REFITS
from .._storage.state import Arrays
from .base import Policy


class GraphPolicy(Policy):
    """A policy that learns the graph. `SemUCB` documents the arguments."""

    _KNOWN = Policy._KNOWN | {
        "plan": "plan",
        "observed": "learner.stats.meta.rounds",
        "variation": "learner.stats.variation",
        **{name: f"learner.meta.{name}" for name in ("solves", "unconverged", "unstable")},
    }

    def __init__(
        self,
        n_arms: int,
        s: int,
        lam: float = 1e-4,
        refit: str = "auto",
        seed: int = 0,
        *,
        penalty: str = "l1",
        structure: str = "upper",
        order: Sequence[int] | Ints | None = None,
        reward_range: tuple[float, float] = (0.0, 1.0),
        max_iter: int | None = None,
    ) -> None:
        super().__init__(n_arms, s, seed, reward_range)
        n, every = self._n, _checks.one_of("refit", refit, REFITS) == "every"
        self._learner = solving.new_learner(n, lam, penalty, structure, order, max_iter, every)
        self._options.update(
            lam=float(lam),
            refit=refit,
            penalty=penalty,
            structure=structure,
            order=None if order is None else self._learner.stats.order.tolist(),
            max_iter=int(self._learner.meta["max_iter"][0]),
        )
        rng = np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(3,)))
        self._state = self._new_state(
            core=self._new_core(),
            tally=new_tally(n),
            learner=self._learner,
            schedule=new_schedule(n, every),
            plan=new_plan(n, self._s, rng),
        )
        self._latest: tuple[int, Learner] | None = None
        self._effects: tuple[Any, Floats] | None = None
        self._warned_unstable = False

    def _new_state(self, **shared: Any) -> Any:
        raise NotImplementedError

    def _knowledge(self) -> Arrays:
        return super()._knowledge() | equivalents.extract(self._learner.stats)

    def _learn_from(self, knowledge: Mapping[str, Any]) -> None:
        equivalents.absorb(self._learner.stats, knowledge)
        if knowledge["observed"] >= self._n:
            self._learner.stats.meta["rounds"] = knowledge["observed"]
            self._learner.stats.variation[:] = knowledge["variation"]
            self._solver()
        super()._learn_from(knowledge)

    @functools.cached_property
    def _solver(self) -> solving.Solver:
        return solving.Solver(self._learner)

    def _solve(self) -> None:
        self._solver()
        if self._options["structure"] == "cyclic":
            self._check_stability(self._learner)

    def _check_stability(self, learner: Learner) -> None:
        damping = float(learner.meta["damping"][0])
        if damping < 1.0 and not self._warned_unstable:
            self._warned_unstable = True
            solving.warn_unstable(damping)

    def _solved(self) -> Learner:
        """A solve on all updates so far, made on a copy so that later choices stay the same."""
        with self._lock:
            if self._latest is None or self._latest[0] != self.rounds:
                self._latest = None
                self._latest = self.rounds, solving.solved_copy(self._learner)
                self._check_stability(self._latest[1])
            return self._latest[1]

    @property
    def adjacency(self) -> Floats:
        """Â from all updates so far. `adjacency[i, j]` is the effect of arm j on arm i."""
        with self._lock:
            return graphs.dense(self._solved().graph)

    @property
    def influence(self) -> Floats:
        """1ᵀ(I − Â)⁻¹."""
        with self._lock:
            return self._solved().graph.influence.copy()

    @property
    def total_effects(self) -> Floats:
        """(I − Â)⁻¹. Without cycles, only what changed since the last reading is recomputed."""
        with self._lock:
            return self._total_effects(self._solved())

    def _total_effects(self, learner: Learner) -> Floats:
        if learner.stats.meta["structure"][0] == CYCLIC:
            return fit.describe(learner).total_effects
        before, effects = self._effects or (None, np.zeros((self._n, self._n)))
        adjacency = graphs.dense(learner.graph)
        changed = np.ones(self._n, bool) if before is None else (adjacency != before).any(axis=1)
        update_effects(learner.graph, changed, effects)
        self._effects = adjacency, effects
        return effects.copy()

    @property
    def converged(self) -> bool:
        """Whether every solve so far, and the one behind `adjacency`, converged."""
        with self._lock:
            failed = self._learner.meta["unconverged"][0] or self._solved().meta["unconverged"][0]
            return not failed

    @property
    def solves(self) -> int:
        """The number of solves made for `select`."""
        with self._lock:
            return int(self._learner.meta["solves"][0])
