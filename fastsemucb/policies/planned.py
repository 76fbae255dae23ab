"""What SEM-UCB and its variants share: the initialization matrix, and one model to trust."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsemucb_kernels.bandit.initialization import new_plan
from fastsemucb_kernels.learning.first_rounds import WILD
from fastsemucb_kernels.learning.learner import Learner
from fastsemucb_kernels.learning.schedule import Schedule
from fastsemucb_kernels.runtime.arrays import Ints

from .. import _checks
from .._model import misfit
from .._model.solving import copied
from .._names import REFITS
from ..errors import ModelWarning
from .base import Policy, Seed
from .learning import GraphPolicy

#: The rounds that one piece of a check takes in.
_PIECE = 64
_watched: ContextVar[list[Policy] | None] = ContextVar("watched", default=None)


@contextlib.contextmanager
def watching() -> Iterator[list[Policy]]:
    """Lists the policies built meanwhile. A user's code may keep nothing of one but its state."""
    token = _watched.set(found := list[Policy]())
    try:
        yield found
    finally:
        _watched.reset(token)


class PlannedPolicy(GraphPolicy):
    """`SemUCB` documents the arguments."""

    def __init__(
        self,
        n_arms: int,
        s: int,
        lam: float | None = None,
        refit: str = "auto",
        seed: Seed = 0,
        *,
        penalty: str = "l1",
        structure: str = "upper",
        order: Sequence[int | str] | Ints | None = None,
        reward_range: tuple[float, float] = (0.0, 1.0),
        max_iter: int | None = None,
        baseline: bool = False,
        gains: bool = False,
        signed: bool = False,
        projected: bool = False,
        allowed: ArrayLike | None = None,
        names: Iterable[object] | None = None,
        gaps: bool = False,
    ) -> None:
        self._set_up(n_arms, s, seed, reward_range, names, gaps)
        self._options["refit"] = _checks.one_of("refit", refit, REFITS)
        n, every = self._n, refit == "every"
        self._set_model(
            refit,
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
        self._state = self._new_state(
            self._model.signed,
            learner=self._learner,
            schedule=Schedule(n, every=every, jitter=self._jitter()),
            plan=new_plan(n, self._s, rng),
        )
        #: The fit is checked once the learner has kept this many rounds.
        self._next_check = min(n + 20, len(self._learner.first_rounds.y))
        self._checking: Iterator[ModelWarning | None] | None = None
        if (watched := _watched.get()) is not None:
            watched.append(self)

    def _learn_from(self, knowledge: Mapping[str, Any]) -> None:
        super()._learn_from(knowledge)
        # A policy that was stored without a span took every arm as identified.
        if "rank" not in knowledge:
            self._state.span.rank = len(self._state.span.unseen)

    def _review(self) -> None:
        """Kernels that solve by themselves do not check the model."""
        first = self._learner.first_rounds
        if self._checking or first.wild_round or first.rounds >= self._next_check:
            self._solved()

    def _check(self, learner: Learner) -> None:
        """Under a deadline the check goes a piece further with each share of a solve."""
        super()._check(learner)
        first = learner.first_rounds
        if first.wild_round:
            arm = self.names[first.wild_arm] if self.names else first.wild_arm
            found, first.wild_round = first.wild_round, 0
            warnings.warn(
                f"In round {found:,}, the y of arm {arm} is over {WILD:,.0f} times the usual. If "
                "that is a typo, the graph is wrong for good. sem-bayes sets such rounds aside.",
                ModelWarning,
                stacklevel=1,
            )
        if not self._checking and first.rounds >= self._next_check and not learner.stage:
            rounds, room = first.rounds, len(first.y)
            if not learner.report.converged.all():
                return
            graph, rows = (
                (copied(learner.graph), _PIECE) if learner.spread else (learner.graph, rounds)
            )
            y, z = first.y[:rounds], first.z[:rounds]
            self._checking = misfit.in_pieces(self._model, graph, y, z, rounds == room, rows)
            self._next_check = room + 1 if rounds == room else min(2 * rounds, room)
        for problem in self._checking or ():
            if problem:
                self._next_check = len(first.y) + 1
                warnings.warn(
                    f"{problem} sem-bayes needs no such choice.", type(problem), stacklevel=1
                )
            elif learner.spread:
                return
        self._checking = None
