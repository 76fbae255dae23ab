"""The policy for real feedback."""

import copy
import functools
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from fastsemucb_kernels.bandit.shortlist import new_shortlist
from fastsemucb_kernels.bandit.tally import new_tally
from fastsemucb_kernels.graph.sparse import new_graph
from fastsemucb_kernels.learning.gaussian import new_gaussian
from fastsemucb_kernels.learning.learner import UPPER, Learner
from fastsemucb_kernels.learning.level import new_level
from fastsemucb_kernels.learning.payoff import new_payoff
from fastsemucb_kernels.learning.screening import new_screen
from fastsemucb_kernels.policies.sem_bayes import NO_GRAPH, PROJECTED, Fit, SemBayesState, refresh
from fastsemucb_kernels.runtime.arrays import Floats, Ints, floats, ints, record
from fastsemucb_kernels.runtime.jit import bind, request
from fastsemucb_kernels.runtime.linking import Request

from .._model import solving
from .._storage.state import Stored, flatten, layout_of
from ..errors import ModelWarning
from .base import Arms, ByArm, Policy, Seed
from .learning import GraphPolicy
from .regressions import PAYOFF

#: What releases before format 3 did not store.
_NEWER = {
    **{x: f"meta.{x}" for x in ("untried", "refitted", "trusted")},
    **{"hopes": "hopes", "belief_deviations": "belief.deviations"},
    **{f"level_{x}": f"level.{x}" for x in ("z", "y", "misses")},
    **{f"level_{x}": f"level.meta.{x}" for x in ("moving", "rounds", "spell", "last", "jitter")},
    **{f"screen_{x}": f"screen.{x}" for x in ("low", "high")},
    **{f"screen_{x}": f"screen.meta.{x}" for x in new_screen(0).meta.dtype.names},
}


class SemBayes(GraphPolicy):
    """Thompson sampling that works out from the feedback how far to trust the graph.

    It regresses Σy on [1, z], with the influence of a learned graph as the prior. A baseline, any
    kind of noise, or a wrong structure costs it little, and it needs no λ and no units. It
    follows a level that moves, and sets wild values of y aside, with a `ModelWarning` for the
    first. It is this package's own policy, with no regret theorem.

    A round is set aside if Σy is seven deviations from its prediction, or if one y alone is far
    outside its range so far. Two in a row count as a step, and many as a change of the world. If
    the level moves within the first 400 rounds, those are learned anew. After 800 rounds or more,
    the level is tried at rest again.

    Args:
        n_arms, s, seed, names, gaps: As for `SemUCB`.
        structure, order, gains, signed, allowed, max_iter: As for `fit_graph`. With an `order`
            the structure defaults to "upper", and otherwise to "dag".
        reward_range: Rewards outside it are refused. It plays no other part.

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
    _NEWER = _NEWER
    _LEAPS_ON = "payoff"
    _KNOWN = (
        GraphPolicy._KNOWN
        | PAYOFF
        | {x: x for x in ("caps", "offers")}
        | {"belief_mean": "belief.mean", "belief_root": "belief.root"}
        | {x: f"meta.{x}" for x in ("turns", "next_solve", "source", "tau", "quiet", "weighed")}
        | {f"rewards_{x}": f"meta.{x}" for x in ("centre", "between", "within")}
        | {"graph_influence": "learner.graph.influence", "graph_order": "learner.graph.order"}
        | {"projected_influence": "projected.graph.influence"}
        | _NEWER
    )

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
    ) -> None:
        super().__init__(n_arms, s, seed, reward_range, names, gaps)
        self._set_model(
            "auto",
            {"baseline": True},
            structure=("dag" if order is None else "upper") if structure is None else structure,
            order=order,
            gains=gains,
            signed=signed,
            allowed=allowed,
            max_iter=max_iter,
        )
        n, learner = self._n, self._learner
        report = copy.deepcopy(learner.report)
        fit = Fit(learner.meta.copy(), new_graph(self._model.order), report)
        fit.meta["projected"] = True
        self._projected = learner._replace(**fit._asdict())
        meta = record(
            ordered=self._model.structure == UPPER,
            next_solve=n + self._s + 2,
            weighed=0,  # the solve that `source` and `tau` were chosen after
            source=NO_GRAPH,
            tau=1.0,
            quiet=True,
            turns=0,  # arms that were tried in spite of their caps
            centre=0.0,
            between=1.0,
            within=1.0,
            untried=True,  # whether some arm has never been played
            refitted=True,  # whether the regression is newer than the posterior
            trusted=False,  # whether the prior is a graph that fits
        )
        self._state = SemBayesState(
            self._new_core(self._model.signed),
            new_tally(n),
            learner,
            fit,
            new_payoff(n, constant=True),
            new_level(n),
            new_screen(n),
            new_gaussian(n),
            new_shortlist(n, self._s, -math.inf),
            meta,
            prior=floats(n),
            caps=floats(n) + math.inf,
            hopes=floats(n),
            offers=ints(n),
            scratch=self._projected,
        )
        self._wild, self._has_warned = self._state.screen.meta["wild_round"], False

    def _review(self) -> None:
        if self._wild[0] and not self._has_warned:
            self._has_warned, arm = True, int(self._state.screen.meta["wild_arm"][0])
            warnings.warn(
                f"The y of arm {self.names[arm] if self.names else arm!r} in round {self._wild[0]} "
                "is far from what the other rounds imply, so that round was set aside. Later ones "
                "will be set aside without a warning.",
                ModelWarning,
                stacklevel=3,
            )

    def update(self, arms: Arms, rewards: ByArm, y: ByArm | None) -> None:
        Policy.update(self, arms, rewards, y)
        self._review()

    def update_many(self, arms: Any, rewards: Any, y: Any) -> None:
        super().update_many(arms, rewards, y)
        self._review()

    def _restore(self, stored: Stored) -> None:
        super()._restore(stored)
        self._has_warned = bool(self._wild[0])

    def _learn_from(self, knowledge: Mapping[str, Any]) -> None:
        """The first rounds are not among the knowledge. Older knowledge has a level at rest."""
        super()._learn_from(knowledge)
        screen, model = self._state.screen.meta, self._state.model.meta
        screen["rounds"] = max(screen["rounds"][0], model["rounds"][0])
        self._state.level.meta["kept"] = -1 if screen["rounds"][0] else 0

    def _solving_requests(self) -> list[Request]:
        return [request(refresh, self._state), *super()._solving_requests()]

    @functools.cached_property
    def _second_solver(self) -> solving.Solver:
        return solving.Solver(self._projected)

    def _solve(self) -> None:
        self._second_solver()
        self._solver()

    def _check(self, learner: Learner) -> None:
        """An unstable graph is only a poor prior."""

    def _playing(self) -> Learner:
        return self._projected if self._state.meta["source"][0] == PROJECTED else self._learner

    def _solved_anew(self) -> Learner:
        twin, fields = object.__new__(SemBayes), flatten(self._state)
        twin._rebuild(self._options, Stored({}, fields, layout_of(fields)))
        if self.rounds:
            twin._solve()
            bind(refresh, twin._state)(twin._state)
        learner, paid = twin._playing(), twin._state.model.gram.diagonal()[1:] > 0
        learner.graph.influence[paid] = twin._state.belief.mean[1:][paid]
        learner.meta["unconverged"] += twin._projected.meta["unconverged"] * (
            learner is twin._learner
        )
        return learner

    @property
    def influence(self) -> Floats:
        """The posterior mean. For an arm that has never paid it is the graph's guess."""
        self._review()
        return super().influence
