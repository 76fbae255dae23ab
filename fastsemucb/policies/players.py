"""What the simulator plays, whoever wrote it, and the questions that it may ask."""

import functools
import math
from typing import Any

import numpy as np

from fastsemucb_kernels.graph.sparse import Graph, squared_error
from fastsemucb_kernels.runtime.arrays import Floats, Ints
from fastsemucb_kernels.runtime.jit import bind
from fastsemucb_kernels.simulation.world import Buffer

from .. import _checks
from .._model.edges import Edges
from .._storage import own_state
from .._storage.state import Stored, Within, prefixed
from ..errors import InputError
from .base import Policy, say
from .learning import GraphPolicy

_COUNTERS = ("solves", "unconverged", "unstable")


class Player:
    """Any object with `select` and `update`. Its choices are checked."""

    #: What the kernels take, or None if the policy is not made of them.
    state: Any = None
    #: When it solves, or None if it learns no graph.
    refit: str | None = None

    def __init__(self, policy: Any, name: str, n: int, s: int) -> None:
        self._policy, self._n, self._s, self._name = policy, n, s, f"The set chosen by {name}"
        for method in ("select", "update"):
            if not callable(getattr(policy, method, None)):
                raise InputError(f"The policy {name} has no {method} method. Add one.")

    @functools.cached_property
    def compiled(self) -> Any:
        """A compiled loop takes this. It is None if the policy is written in Python."""
        return self._policy if own_state.is_compiled(self._policy) else self.state

    @property
    def can_defer(self) -> bool:
        """Whether it wants to be told of feedback that is late."""
        return hasattr(self._policy, "defer")

    @property
    def can_resume(self) -> bool:
        return bool(self.state) or own_state.is_kept(self._policy)

    def select(self, buffer: Buffer) -> int:
        arms = np.sort(_checks.arm_set(self._name, self._policy.select(), self._n))
        if arms.size > self._s:
            raise InputError(f"{self._name} has {arms.size} arms. It may have at most {self._s}.")
        buffer.chosen[: arms.size] = arms
        return arms.size

    def update(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        self._policy.update(arms.copy(), rewards.copy(), y.copy())

    def defer(self) -> None:
        if self.can_defer:
            self._policy.defer()

    def kernels(self) -> list[Any]:
        """List the kernels that `solve` and `estimate` will call, the largest first."""
        return []

    def solve(self) -> None:
        """Run the solve that the kernels are waiting for, if any."""

    def review(self) -> None:
        """Warn of what compiled updates could not."""

    def tell(self, edges: Edges) -> None:
        """The true graph has changed. Only a policy documented as knowing it listens."""

    def learner(self, final: bool) -> Any:
        """Return the learner behind `estimate`, if any. Another may take its place at a solve."""
        return None

    def estimate(self, final: bool) -> Edges | None:
        """The graph that the policy plays by, or if `final` one solved on all its rounds."""
        learner = self.learner(final)
        return Edges.of_graph(learner.graph) if learner else None

    def error(self, truth: Graph | None, final: bool) -> float:
        """‖A − Â‖²/N² of that estimate, or NaN."""
        if not (learner := self.learner(final)) or truth is None:
            return math.nan
        return bind(squared_error)(learner.graph, truth, np.zeros(self._n)) / self._n**2

    def retire(self) -> None:
        """Tell the policy that it will play no more, and will not be stored."""

    def counters(self, final: bool) -> dict[str, int]:
        """The solves behind that estimate, and those that were unconverged or unstable."""
        learner = self.learner(final)
        return {name: getattr(learner, name, 0) for name in _COUNTERS}

    def detections(self) -> list[tuple[int, int | None]]:
        return []

    def store(self) -> Stored:
        return Stored(prefixed("user.", own_state.of(self._policy)), {}, "none")

    def restore(self, stored: Stored) -> None:
        own_state.give(self._policy, Within(stored.knowledge, "user."))


class KernelPlayer(Player):
    """This plays one of the package's own policies, whose kernels need no checks."""

    def __init__(self, policy: Policy) -> None:
        super().__init__(policy, policy.name, policy.n_arms, policy.s)
        self.state, self._learns = policy.state, isinstance(policy, GraphPolicy)
        self.refit = policy._options.get("refit", "auto") if self._learns else None

    def select(self, buffer: Buffer) -> int:
        arms = self._policy.select()
        buffer.chosen[: arms.size] = arms
        return len(arms)

    def kernels(self) -> list[Any]:
        return list(self._policy._kernels())

    def solve(self) -> None:
        if self._learns and self._policy._is_due():
            self._policy._solve()
            if not self._policy._is_solving():
                say(self._policy._check_model())

    def review(self) -> None:
        say(self._policy._review())

    def retire(self) -> None:
        self._policy._is_spent = True

    def tell(self, edges: Edges) -> None:
        self._policy._tell(edges)

    def learner(self, final: bool) -> Any:
        if not self._learns:
            return None
        if not final:
            return self._policy._playing()
        say(self._policy._check_model())
        return self._policy._solved()

    def detections(self) -> list[tuple[int, int | None]]:
        return getattr(self._policy, "detections", [])

    def store(self) -> Stored:
        knowledge, fields, layout = self._policy._store()
        return Stored(prefixed("policy.", knowledge), prefixed("policy.", fields), layout)

    def restore(self, stored: Stored) -> None:
        knowledge, fields = (Within(arrays, "policy.") for arrays in stored[:2])
        self._policy._restore(Stored(knowledge, fields, stored.layout))
