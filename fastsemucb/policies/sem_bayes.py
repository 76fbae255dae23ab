"""The policy for real feedback."""

import copy
import functools
import math
from collections.abc import Iterable, Sequence

from numpy.typing import ArrayLike

from fastsemucb_kernels.bandit.tally import new_tally
from fastsemucb_kernels.graph.sparse import new_graph
from fastsemucb_kernels.learning.learner import UPPER, Learner
from fastsemucb_kernels.learning.payoff import new_payoff
from fastsemucb_kernels.learning.payoff_posterior import new_belief
from fastsemucb_kernels.policies.sem_bayes import NO_GRAPH, PROJECTED, Fit, SemBayesState, refresh
from fastsemucb_kernels.runtime.arrays import Floats, Ints, floats, ints, record
from fastsemucb_kernels.runtime.jit import bind, request
from fastsemucb_kernels.runtime.linking import Request

from .._model import solving
from .._storage.state import Stored, flatten, layout_of
from .base import Seed
from .learning import GraphPolicy
from .regressions import PAYOFF


class SemBayes(GraphPolicy):
    """Thompson sampling that works out from the feedback how far to trust the graph.

    It regresses Σy on [1, z], with the influence of a learned graph as the prior. A baseline, any
    kind of noise, or a wrong structure costs it little, and it needs no λ and no units. It is
    this package's own policy, with no regret theorem.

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
    _KNOWN = (
        GraphPolicy._KNOWN
        | PAYOFF
        | {x: x for x in ("caps", "offers")}
        | {"belief_mean": "belief.mean", "belief_root": "belief.root"}
        | {x: f"meta.{x}" for x in ("turns", "next_solve", "source", "tau", "quiet", "weighed")}
        | {f"rewards_{x}": f"meta.{x}" for x in ("centre", "between", "within")}
        | {"graph_influence": "learner.graph.influence", "graph_order": "learner.graph.order"}
        | {"projected_influence": "projected.graph.influence"}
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
        )
        self._state = SemBayesState(
            self._new_core(self._model.signed),
            new_tally(n),
            learner,
            fit,
            new_payoff(n, constant=True),
            new_belief(n),
            meta,
            prior=floats(n),
            caps=floats(n) + math.inf,
            offers=ints(n),
            scratch=self._projected,
        )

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
        return super().influence
