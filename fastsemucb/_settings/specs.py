"""The policy of a run as a value, and its text: "sem-ucb(radius_scale=0.5)" or "user:NAME"."""

import ast
import functools
import inspect
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import _checks
from .._names import POLICIES
from ..errors import InputError
from ..policies.base import Policy, policy_class

#: `factory(n_arms, s, seed=seed)` returns an object with `select` and `update`.
PolicyFactory = Callable[..., Any]
PolicySpec = str | PolicyFactory
_OWN = "user:"
_WORDS = {"true": True, "false": False, "inf": math.inf}


def name_of(factory: Any) -> str:
    return str(getattr(factory, "__name__", type(factory).__name__))


def own_name(factory: Any) -> str:
    return _OWN + name_of(factory)


class _BareWords(ast.NodeTransformer):
    def visit_Name(self, node: ast.Name) -> ast.Constant:
        return ast.Constant(_WORDS.get(node.id, node.id))


def _split(text: str) -> tuple[str, dict[str, Any]]:
    """A built-in policy's name and its arguments, which are read as literals and never run."""
    name, bracket, rest = text.partition("(")
    _checks.one_of("policy", name := name.strip(), POLICIES)
    try:
        call = ast.parse(f"policy({rest if bracket else ')'}", mode="eval").body
        if not isinstance(call, ast.Call) or call.args or not isinstance(call.func, ast.Name):
            raise ValueError
        given = {str(x.arg): ast.literal_eval(_BareWords().visit(x.value)) for x in call.keywords}
    except (SyntaxError, ValueError, TypeError, MemoryError, RecursionError):
        raise InputError(
            f"Cannot read the policy {text!r}. Write it like {name}(name=value, name=value)."
        ) from None
    taken = [x for x in Spec(name).parameters if x not in ("n_arms", "s", "seed", "names")]
    if unknown := [x for x in given if x not in taken]:
        raise InputError(f"{name} takes no {unknown[0]!r} here. It takes {', '.join(taken)}.")
    return name, given


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return value if value.isidentifier() and value not in _WORDS else repr(value)
    return repr(np.asarray(value).tolist())


@dataclass(frozen=True)
class Spec:
    """A built-in policy with its arguments, or one of the user's own."""

    #: A key of `POLICIES`, or what the user's factory is called.
    name: str
    arguments: dict[str, Any] = field(default_factory=dict)
    is_own: bool = False
    #: None for a built-in policy, and for a user's that was read from a file.
    factory: PolicyFactory | None = None

    @property
    def text(self) -> str:
        return _OWN + self.name if self.is_own else _joined(self.name, self.arguments)

    @property
    def build(self) -> PolicyFactory | None:
        """What makes the policy. It is None until the code of a stored one is given again."""
        return self.factory if self.is_own else policy_class(self.name)

    @property
    def parameters(self) -> Collection[str]:
        """The arguments that the simulator may give it."""
        return () if self.is_own else inspect.signature(policy_class(self.name)).parameters

    @property
    def has_kernels(self) -> bool:
        """Whether it is made of this package's kernels, which a file can continue bit for bit."""
        return isinstance(self.build, type) and issubclass(self.build, Policy) and not self.is_own

    @property
    def leaps_on(self) -> str | None:
        """Whose sums it learns from when it leaps, or None if it cannot."""
        return getattr(self.build, "_LEAPS_ON", None) if self.has_kernels else None

    def without_code(self) -> "Spec":
        return replace(self, factory=None)


def _joined(name: str, arguments: dict[str, Any]) -> str:
    listed = ", ".join(f"{key}={_literal(value)}" for key, value in sorted(arguments.items()))
    return f"{name}({listed})" if listed else name


def _as_text(factory: Any) -> str | None:
    """Of a built-in class, or of a partial of one."""
    bound: dict[str, Any] = {}
    while isinstance(factory, functools.partial) and not factory.args:
        factory, bound = factory.func, factory.keywords | bound
    name = getattr(factory, "name", None)
    if not (isinstance(factory, type) and issubclass(factory, Policy) and name in POLICIES):
        return None
    # The run's seed overrules a bound one, as it would in any factory.
    bound.pop("seed", None)
    if bound.get("names") is not None:
        return None
    return _joined(name, bound) if factory is policy_class(name) else None


def parse(policy: Any) -> Spec:
    """From what a user gave. A partial goes by way of its text, as a resumed run will."""
    if isinstance(policy, Spec):
        return policy
    if not (isinstance(policy, str) or callable(policy)):
        raise InputError(
            f"policy must be a name, or a class or function that builds one, not {policy!r}."
        )
    if (text := policy if isinstance(policy, str) else _as_text(policy)) is None:
        return Spec(name_of(policy), is_own=True, factory=policy)
    return Spec(*_split(text))


def stored(text: str) -> Spec:
    """From the `text` in a file."""
    return Spec(text.removeprefix(_OWN), is_own=True) if text.startswith(_OWN) else parse(text)
