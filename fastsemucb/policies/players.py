"""One small interface for whatever drives a policy, built in or the user's own."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from fastsemucb_kernels.runtime.arrays import Floats, Ints

from .. import _checks
from .._model import graphs
from .._storage import own_state
from .._storage.state import Stored, Within, prefixed
from ..errors import InputError
from .base import Policy, policy_class
from .learning import GraphPolicy

_COUNTERS = ("solves", "unconverged", "unstable")


class Player(Protocol):
    #: What the compiled steps take, or None if the policy has none.
    state: Any
    #: That, or the user's jitclass, or None for one written in Python.
    compiled: Any

    def select(self) -> Ints: ...

    def update(self, arms: Ints, rewards: Floats, y: Floats) -> None: ...

    def defer(self) -> None:
        """The selected set has been played, and its feedback is late."""

    def kernels(self) -> list[Any]:
        """The kernels that `solve` and `estimate` will call, the largest first."""

    def solve(self) -> None:
        """Run the solve that the compiled steps are waiting for."""

    def review(self) -> None:
        """Warn of what compiled updates could not."""

    def tell(self, adjacency: Floats) -> None:
        """The true graph has changed. Only a policy documented as knowing it listens."""

    def estimate(self, final: bool) -> Floats | None:
        """The graph that the policy plays by, or if `final` one solved on all its rounds."""

    def counters(self, final: bool) -> dict[str, int]:
        """The solves behind that estimate, and those that were unconverged or unstable."""

    def detections(self) -> list[tuple[int, int | None]]: ...

    def store(self) -> Stored: ...

    def restore(self, stored: Stored) -> bool:
        """Returns False, with nothing changed, if the policy keeps no state."""


def parameters(name: str) -> Mapping[str, inspect.Parameter]:
    """What a built-in policy takes."""
    return inspect.signature(policy_class(name)).parameters


def leaps_on(name: str) -> str | None:
    """Whose sums a built-in policy learns from when it leaps, or None if it cannot."""
    return policy_class(name)._LEAPS_ON


class BuiltIn:
    def __init__(self, policy: Policy) -> None:
        self._policy, self.state, self.compiled = policy, policy.state, policy.state

    def select(self) -> Ints:
        return self._policy.select()

    def update(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        self._policy.update(arms, rewards, y)

    def defer(self) -> None:
        self._policy.defer()

    def kernels(self) -> list[Any]:
        return self._policy._kernels()

    def solve(self) -> None:
        self._policy._solve()

    def review(self) -> None:
        self._policy._review()

    def tell(self, adjacency: Floats) -> None:
        self._policy._tell(adjacency)

    def _learner(self, final: bool) -> Any:
        if not isinstance(self._policy, GraphPolicy):
            return None
        return self._policy._solved() if final else self._policy._playing()

    def estimate(self, final: bool) -> Floats | None:
        learner = self._learner(final)
        return graphs.dense(learner.graph) if learner else None

    def counters(self, final: bool) -> dict[str, int]:
        learner = self._learner(final)
        return {name: getattr(learner, name) if learner else 0 for name in _COUNTERS}

    def detections(self) -> list[tuple[int, int | None]]:
        return getattr(self._policy, "detections", [])

    def store(self) -> Stored:
        knowledge, fields, layout = self._policy._store()
        return Stored(prefixed("policy.", knowledge), prefixed("policy.", fields), layout)

    def restore(self, stored: Stored) -> bool:
        knowledge, fields = (Within(arrays, "policy.") for arrays in stored[:2])
        self._policy._restore(Stored(knowledge, fields, stored.layout))
        return True


class Own:
    """A user's policy, whose choices are checked."""

    state = None

    def __init__(self, factory: Callable[..., Any], name: str, n: int, s: int, seed: int) -> None:
        self._policy, self._n, self._s = factory(n, s, seed=seed), n, s
        self.compiled = self._policy if own_state.is_compiled(self._policy) else None
        self._name = f"The set chosen by {name}"
        for method in ("select", "update"):
            if not callable(getattr(self._policy, method, None)):
                raise InputError(f"The policy {name} has no {method} method. Add one.")

    def select(self) -> Ints:
        arms = np.sort(_checks.arm_set(self._name, self._policy.select(), self._n))
        if arms.size > self._s:
            raise InputError(f"{self._name} has {arms.size} arms. It may have at most {self._s}.")
        return arms

    def update(self, arms: Ints, rewards: Floats, y: Floats) -> None:
        self._policy.update(arms.copy(), rewards.copy(), y.copy())

    def defer(self) -> None:
        if hasattr(self._policy, "defer"):
            self._policy.defer()

    def kernels(self) -> list[Any]:
        return []

    def solve(self) -> None:
        pass

    def review(self) -> None:
        pass

    def tell(self, adjacency: Floats) -> None:
        pass

    def estimate(self, final: bool) -> None:
        return None

    def counters(self, final: bool) -> dict[str, int]:
        return dict.fromkeys(_COUNTERS, 0)

    def detections(self) -> list[tuple[int, int | None]]:
        return []

    def store(self) -> Stored:
        return Stored(prefixed("user.", own_state.of(self._policy)), {}, "none")

    def restore(self, stored: Stored) -> bool:
        if resumable := own_state.is_kept(self._policy):
            own_state.give(self._policy, Within(stored.knowledge, "user."))
        return resumable
