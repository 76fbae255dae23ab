"""The policy for real feedback."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from fastsemucb_kernels.bandit.opening import Opening
from fastsemucb_kernels.learning.learner import UPPER, Learner, Timing
from fastsemucb_kernels.payoff.screening import Screen
from fastsemucb_kernels.policies.sem_bayes import (
    FITTING,
    PROJECTED,
    SemBayesState,
    after_solve,
    refresh,
)
from fastsemucb_kernels.runtime.arrays import Floats, Ints
from fastsemucb_kernels.runtime.jit import bind

from .. import _checks, _memory
from .._model import solving
from .._names import REFITS
from .._storage.state import Stored, flatten, layout_of
from .base import Seed
from .detecting import Detecting
from .learning import GraphPolicy
from .review import Review

#: The regression takes so many bytes for each pair of arms.
_PAIR_BYTES = 48


class SemBayes(GraphPolicy, Detecting):
    """Thompson sampling that works out from the feedback how far to trust the graph.

    It regresses Σy on [1, z], with the influence of a learned graph as the prior. A baseline, any
    kind of noise, or a wrong structure costs it little, and it needs no λ and no units. It
    follows a level that moves, arms that come and go, and changes in the means or the graph, after
    which its counts, means and adjacency cover the rounds since. It sets rounds with an outlying z
    or y aside, with a `ModelWarning` for each. It is this package's own policy, with no regret
    theorem. The manual's page on the method states its rule.

    Args:
        n_arms, s, seed, names, gaps: As for `SemUCB`.
        structure, order, gains, signed, allowed, max_iter: As for `fit_graph`. With an `order`
            the structure defaults to "upper", and otherwise to "dag".
        reward_range: Rewards outside it are refused. If you know their range, giving it spares
            some exploration.
        keep_outliers: Set no round aside.
        refit: "spread" shares each solve out over the next rounds. The graph is only a prior, so
            "every" is the same as "auto".

    Example:
        >>> policy = SemBayes(n_arms=2, s=1)
        >>> for t in range(50):
        ...     (arm,), reward = policy.select(), 30 + t % 7
        ...     y = [500 + reward / (1 + arm), 200 + reward * arm]
        ...     policy.update([arm], [reward], y)
        >>> policy.influence.round(6), policy.select()
        (array([1. , 1.5]), array([1]))
    """

    name = "sem-bayes"
    _STATE = SemBayesState
    _LEAPS_ON = "payoff"
    _FOLLOWS_ARMS = True
    _ALSO_KNOWN: ClassVar = {
        "learner.graph.influence": "graph_influence",
        "learner.graph.order": "graph_order",
        "projected.graph.influence": "projected_influence",
    }

    def __init__(
        self,
        n_arms: int,
        s: int,
        seed: Seed = 0,
        *,
        structure: str | None = None,
        order: Sequence[int | str] | Ints | None = None,
        gains: bool = False,
        signed: bool = False,
        allowed: ArrayLike | None = None,
        reward_range: tuple[float, float] = (-math.inf, math.inf),
        max_iter: int | None = None,
        names: Iterable[object] | None = None,
        gaps: bool = False,
        keep_outliers: bool = False,
        refit: str = "auto",
    ) -> None:
        self._set_up(n_arms, s, seed, reward_range, names, gaps)
        what = f"{self.name}, which regresses on all {self._n} arms at once,"
        remedy = "Use sem-ts, sem-kl-ucb or sem-ucb, which hold only a graph's edges."
        _memory.require(
            _PAIR_BYTES * self._n**2 + solving.learner_bytes(self._n, True), what, remedy
        )
        self._options["refit"] = _checks.one_of("refit", refit, REFITS)
        self._set_model(
            # s + 1 more rounds determine the level and the first set, and one shows the noise.
            Timing("spread" if refit == "spread" else "auto", extra_rounds=self._s + 2),
            {"baseline": True},
            structure=("dag" if order is None else "upper") if structure is None else structure,
            order=order,
            gains=gains,
            signed=signed,
            allowed=allowed,
            max_iter=max_iter,
        )
        self._projected = solving.projection_of(self._learner)
        self._state = self._new_state(
            self._model.signed,
            learner=self._learner,
            projected=self._projected,
            opening=Opening(self._n, ordered=self._model.structure == UPPER),
            screen=Screen(self._n, lenient=_checks.flag("keep_outliers", keep_outliers)),
        )
        self._options["keep_outliers"] = self._state.screen.lenient
        self._screen = self._state.screen
        self._reviewer = Review(self._screen, self._arms)
        self._state.set_review(self._reviewer)

    def _kernels(self) -> list[Any]:
        return [refresh, after_solve, *super()._kernels()]

    @functools.cached_property
    def _second_solver(self) -> solving.Solver:
        return solving.Solver(self._projected)

    def _solve(self) -> None:
        (self._second_solver if self._state.projecting else self._solver)()
        bind(after_solve)(self._state)

    def _is_due(self) -> bool:
        return (self._projected if self._state.projecting else self._learner).due

    def _is_solving(self) -> bool:
        return super()._is_solving() or self._state.projecting

    def _check(self, learner: Learner) -> None:
        """An unstable graph is only a poor prior."""

    def _playing(self) -> Learner:
        """The prior may change between solves, so the last solve's own verdict picks the graph."""
        is_biased = self._state.sargan >= FITTING and self._projected.solves
        return self._projected if is_biased else self._learner

    def _solved_anew(self) -> Learner:
        twin, fields = object.__new__(SemBayes), flatten(self._state)
        twin._rebuild(self._options, Stored({}, fields, layout_of(self._state)))
        if self.rounds:
            # A solve in shares covers only the rounds before it began.
            for _ in range(1 + twin._is_solving()):
                twin._solve_fully()
            refresh(twin._state)
        learner = twin._projected if twin._state.source == PROJECTED else twin._learner
        paid = twin._state.model.gram.diagonal()[1:] > 0
        learner.graph.influence[paid] = twin._state.belief.mean[1:][paid]
        return learner.replace(unconverged=twin._learner.unconverged + twin._projected.unconverged)

    @property
    def influence(self) -> Floats:
        """The posterior mean. For an arm that has never paid it is the graph's guess."""
        return super().influence
