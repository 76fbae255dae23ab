"""A whole policy from a user's index."""

import inspect
import math
import numbers
from collections.abc import Callable
from typing import Any, ClassVar

from fastsemucb_kernels.bandit.steps import choose_listed, choose_top
from fastsemucb_kernels.policies.sem_ucb import SemUCBState, try_the_unplayed
from fastsemucb_kernels.runtime import foreign
from fastsemucb_kernels.runtime.arrays import Floats, Ints
from fastsemucb_kernels.runtime.fields import N, scratch
from fastsemucb_kernels.runtime.jit import inline
from fastsemucb_kernels.runtime.vectors import multiply

from .. import _checks
from .._names import OWN
from ..errors import InputError
from .base import Policy
from .index_function import IndexFunction
from .planned import PlannedPolicy


class IndexState(SemUCBState):
    address: int = scratch()  # of the compiled loop over the arms
    arguments: int = scratch()
    numbers: Floats = scratch(arguments)
    #: These hold the counts, and the means, scatter and index, of a shortlist's arms.
    counts: Ints = scratch(N)
    gathered: Floats = scratch(3, N)

    def link(self, index: IndexFunction, whole: tuple[bool, ...]) -> None:
        vars(self)["_sizes"] = self._sizes | {"link": (index, whole)}
        self.address = index.address(whole)

    def __setstate__(self, content: Any) -> None:
        """An address holds only in the process that compiled it."""
        super().__setstate__(content)
        self.link(*self._sizes["link"])

    @inline
    def call(
        self, arms: Ints, counts: Ints, means: Floats, scatter: Floats, t: int, out: Floats
    ) -> None:
        sizes = self.core.choice.size, self.weights.size
        foreign.call(self.address, (arms, counts, means, scatter, t, *sizes, self.numbers, out))

    @inline
    def fill_index(self, arms: Ints, first: int, last: int, out: Floats) -> None:
        """The index is taken to be highest at one of the two ends."""
        tally, counts, size = self.tally, self.counts, arms.size
        means, scatter, later = self.gathered[0], self.gathered[1], self.gathered[2]
        for k in range(size):
            arm = arms[k]
            counts[k], means[k], scatter[k] = (
                tally.counts[arm],
                tally.means[arm],
                tally.scatter[arm],
            )
        self.call(arms, counts, means, scatter, first, out[:size])
        self.call(arms, counts, means, scatter, last, later[: size * (last > first)])
        for k in range(size):
            weight = self.weights[arms[k]]
            out[k] = max(weight * out[k], weight * (later if last > first else out)[k])
        self.put_unplayed_first(arms, out)

    @inline
    def choose_by_influence(self) -> int:
        core, tally, index = self.core, self.tally, self.core.ranking.scores
        self.weigh(core.rounds)
        if self.can_list():
            return choose_listed(self)
        self.call(self.counts[:0], tally.counts, tally.means, tally.scatter, core.rounds, index)
        multiply(index, self.weights)
        return try_the_unplayed(core, tally) if core.selective else choose_top(core)


class IndexPolicy(PlannedPolicy):
    """The base of what `index_policy` makes."""

    _STATE = IndexState
    _LEAPS_ON = "payoff"
    _LISTS = True
    _INDEX: ClassVar[IndexFunction]

    def __init__(self, *arguments: Any, identify: bool | None = None, **named: Any) -> None:
        given = {}
        for x in self._INDEX.arguments:
            if (value := named.pop(x.name, x.default)) is x.empty:
                raise InputError(f"The index {self._INDEX.name} needs {x.name}. Give it by name.")
            value = int(value) if isinstance(value, numbers.Integral) else value
            checked = _checks.number(x.name, value, -math.inf, math.inf)
            given[x.name] = value if isinstance(value, int) and abs(value) <= 2**53 else checked
        self._identify = None if identify is None else _checks.flag("identify", identify)
        self._numbers = list(given.values())
        super().__init__(*arguments, **named)
        self._options |= given | {"identify": self._identify}
        self._state.link(self._INDEX, tuple(isinstance(x, int) for x in self._numbers))

    def _new_state(self, *arguments: Any, **fields: Any) -> Any:
        usual = self._options["refit"] != "every"
        fields["identifies"] = usual if self._identify is None else self._identify
        fields |= {"arguments": len(self._numbers), "numbers": self._numbers}
        return super()._new_state(*arguments, **fields)

    @classmethod
    def _plain(cls) -> type[Policy]:
        return next(filter(is_index_policy, cls.__mro__))


def is_index_policy(kind: Any) -> bool:
    """Whether `index_policy` made this. A user's subclass of one may do more than its kernels."""
    return isinstance(kind, type) and IndexPolicy in kind.__bases__


def index_policy(index: Callable[..., float]) -> Any:
    """Make a policy class from a function that gives an optimistic mean for one arm.

    The policy learns the graph as `SemUCB` does, and plays the top s of influence × index. It takes
    the arguments of `SemUCB`, except `radius_scale`, and has all its methods. Numba compiles the
    function and its `@njit` helpers, with the globals that they have when a policy is built.
    Products and powers of whole numbers do not wrap: `T**2` and `2**-k` are as in Python. A file
    holds no code, so a saved policy is read by its own class's `load`.

    An arm of negative influence gets a negative score from a positive index, and is left out.
    Leaping assumes that one more round hardly moves the index. Beyond 2,000 arms, an idle arm's
    index is taken to have no peak between two rounds that are under 2% apart.

    An influence that rewards of 0 have hidden is guessed high, as by `SemUCB`. `identify` turns
    that on or off, whatever the `refit`.

    Args:
        index: It names what it needs of `mean`, `count` (at least 1) and `variance` (the mean
            squared deviation) of the arm's rewards, `t` (the rounds played), `s`, `n_arms` and the
            horizon `T`. Further parameters, with numbers as defaults, are the policy's arguments.

    Example:
        >>> import math
        >>> @index_policy
        ... def hoeffding(mean, count, t, c=0.5):
        ...     return mean + math.sqrt(c * math.log(t) / count)
        >>> hoeffding(n_arms=20, s=6, c=2.0).select()
        array([0])
    """
    shared = inspect.signature(PlannedPolicy).parameters
    function = IndexFunction(index, [*(x for x in shared if x not in ("n_arms", "s")), "identify"])
    only = inspect.Parameter.KEYWORD_ONLY
    own = [
        inspect.Parameter("identify", only, default=None),
        *(x.replace(kind=only) for x in function.arguments),
    ]
    names = {x: getattr(function.function, x) for x in ("__module__", "__qualname__", "__doc__")}
    members = {"name": OWN + function.name, "_INDEX": function, **names}
    members["__signature__"] = inspect.Signature([*shared.values(), *own])
    return type(function.name, (IndexPolicy,), members)
