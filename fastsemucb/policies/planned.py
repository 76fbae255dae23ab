"""What SEM-UCB and its variants share: the initialization matrix, and one model to trust."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fastsemucb_kernels.bandit.initialization import effects_first, new_plan
from fastsemucb_kernels.graph.sizes import DENSE_UP_TO
from fastsemucb_kernels.learning.first_rounds import SPARE_ROUNDS, FirstRounds, checked_rounds
from fastsemucb_kernels.learning.learner import UPPER, Learner, Model, Timing
from fastsemucb_kernels.learning.steps import SPARSE_FROM, window_for
from fastsemucb_kernels.runtime.arrays import Ints

from .. import _checks
from .._model import handover, remedies
from .._names import REFITS
from .._storage.state import Arrays, Stored
from ..errors import InputError
from . import carrying
from .base import Seed, say
from .learning import GraphPolicy
from .resizing import USE_AVAILABLE, Change
from .review import ModelReview, end_checks

#: The range of the paper's rewards.
PAPERS_RANGE = (0.0, 1.0)


def _room(n: int, revisable: bool) -> int:
    """The first rounds that are kept. Past 32 MiB of y, only a check that can act is worth more."""
    return min(checked_rounds(n), max(2**22 // n, (n + SPARE_ROUNDS) * revisable))


class PlannedPolicy(GraphPolicy):
    """`SemUCB` documents the arguments."""

    #: Whether its index lets a bound spare some solves under refit="every".
    _CERTIFIED = False
    _reviewer: ModelReview

    def __init__(
        self,
        n_arms: int,
        s: int,
        lam: float | None = None,
        refit: str = "auto",
        seed: Seed = 0,
        *,
        penalty: str = "l1",
        structure: str | None = None,
        order: Sequence[int | str] | Ints | None = None,
        reward_range: tuple[float, float] | None = None,
        max_iter: int | None = None,
        baseline: bool | None = None,
        gains: bool | None = None,
        signed: bool | None = None,
        projected: bool | None = None,
        allowed: ArrayLike | None = None,
        names: Iterable[object] | None = None,
        gaps: bool = False,
        keep_outliers: bool = False,
    ) -> None:
        bounds = PAPERS_RANGE if reward_range is None else reward_range
        self._set_up(n_arms, s, seed, bounds, names, gaps)
        self._options["reward_range"] = None if reward_range is None else self._range
        self._options["keep_outliers"] = _checks.flag("keep_outliers", keep_outliers)
        self._options["refit"] = _checks.one_of("refit", refit, REFITS)
        n = self._n
        options = self._set_model(
            Timing(refit, self._CERTIFIED),
            {},
            lam=lam,
            penalty=penalty,
            structure=structure,
            order=order,
            max_iter=max_iter,
            baseline=baseline,
            gains=gains,
            signed=signed,
            projected=projected,
            allowed=allowed,
        )
        rng = np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(3,)))
        revisable, plan = self._is_revisable(options), new_plan(n, self._s, rng)
        # Among more arms a working set checks its own model, and nothing else may hold N × N.
        is_wide = self._model.sparse and n > DENSE_UP_TO
        gated = not is_wide and (not keep_outliers or (self._model.automatic and refit != "every"))
        self._state = self._new_state(
            self._model.signed,
            learner=self._learner,
            # In this order each round shows all of its new arm's edges, so none has to be kept.
            plan=effects_first(plan, self._model.order) if is_wide else plan,
            window=window_for(n, self._s) * is_wide,
            keeps_outliers=keep_outliers,
            gated=gated,
            screened=gated or not keep_outliers,
            revisable=revisable and not is_wide,
            first_rounds=FirstRounds(n, room=0 if is_wide else _room(n, revisable)),
            finds_unit=reward_range is None,
        )
        self._screen = self._state.gate.screen
        self._reviewer = ModelReview(self._screen, self._arms, options, self._model, self._timing)
        self._state.set_review(self._reviewer)

    def _is_revisable(self, options: dict[str, Any]) -> bool:
        return bool(remedies.unset(options) - {"lam"}) or not self._options["keep_outliers"]

    def _is_sparse(self, model: Model, given: dict[str, Any]) -> bool:
        """A policy that holds N × N for its checks may as well have the shared factor."""
        is_quicker = model.can_be_sparse and self._n >= SPARSE_FROM
        return model.sparse or (is_quicker and not self._is_revisable(given))

    def _solve(self) -> None:
        super()._solve()
        if handover.is_outgrown(self._learner):
            say(self._review())

    def _solved_anew(self) -> Learner:
        return self._reviewer.instead_of(super()._solved_anew())

    def _review(self) -> list[Warning]:
        said = super()._review()
        self._follow_review()
        return said

    def _check_model(self) -> list[Warning]:
        first = self._state.first_rounds
        if self._reviewer.is_proved(self._state):
            end_checks(first)
        if first.rounds < first.next_check:
            return []
        said = self._reviewer.check(self._state, self._solved(), may_change=True)
        # It may have dropped a round that the solve had.
        self._latest = self._latest if self._state.keeps_outliers else None
        self._follow_review()
        return said

    def _follow_review(self) -> None:
        """Take up the learner of a revised model."""
        if self._state.learner is not self._learner:
            self._model, self._learner = self._reviewer.model, self._state.learner
            self._options |= {"chosen": self._reviewer.chosen, "sparse": self._model.sparse}
            self._latest = self._effects = None
            vars(self).pop("_solver", None)

    def _options_after(self, change: Change) -> dict[str, Any]:
        """The kind of learner stays, whichever a new policy of that size would start with."""
        learning = {"chosen": self._reviewer.chosen, "sparse": self._model.sparse}
        return super()._options_after(change) | learning

    def _carried(self, change: Change, old: Arrays, twin: Self) -> Arrays:
        if bool(self._state.window) != bool(twin._state.window):
            raise InputError(
                f"This policy keeps its knowledge in another form beyond {DENSE_UP_TO:,} arms, so "
                f"it cannot go from {change.before:,} to {change.after:,}. {USE_AVAILABLE}"
            )
        known = super()._carried(change, old, twin)
        carrying.carry_span(change, old, known)
        admits_zeros = self._model.structure == UPPER and not self._model.baseline
        if "first_y" in old and not carrying.carry_first_rounds(change, old, known, admits_zeros):
            end_checks(twin._state.first_rounds)
        return known

    def _build_again(self, options: dict[str, Any]) -> None:
        super()._build_again(
            {name: x for name, x in options.items() if name not in ("chosen", "sparse")}
        )
        if "chosen" in options:
            self._reviewer.adopt(self._state, options["chosen"], options["sparse"])
            self._follow_review()

    def _restore(self, stored: Stored) -> None:
        super()._restore(stored)
        # If its first rounds were not stored, a refit on the next ones would lose all before them.
        if self._state.tally.sums.any() and "first_rounds" not in stored.knowledge:
            end_checks(self._state.first_rounds)
