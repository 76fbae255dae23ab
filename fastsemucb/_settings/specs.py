"""The policy of a run as a value, and its text: "sem-ucb(radius_scale=0.5)" or "user:NAME"."""

import ast
import functools
import inspect
import math
import numbers
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import _checks
from .._names import OWN, POLICIES
from ..errors import InputError
from ..policies.base import policy_class
from ..policies.indices import is_index_policy

#: `factory(n_arms, s, seed=seed)` returns an object with `select` and `update`.
PolicyFactory = Callable[..., Any]
PolicySpec = str | PolicyFactory
_WORDS = {"true": True, "false": False, "inf": math.inf}
_FIXED = ("self", "n_arms", "s", "seed", "names")
#: What the simulator tells a policy whose signature names it.
TOLD = (
    *("T", "lam", "penalty", "structure", "refit"),
    *("order", "signed", "gains", "reward_range", "adjacency", "y_max"),
)


def name_of(factory: Any) -> str:
    return str(getattr(factory, "__name__", type(factory).__name__))


def own_name(factory: Any) -> str:
    return OWN + name_of(factory)


class _BareWords(ast.NodeTransformer):
    def visit_Name(self, node: ast.Name) -> ast.Constant:
        return ast.Constant(_WORDS.get(node.id, node.id))


def read_arguments(text: str) -> tuple[str, dict[str, Any]]:
    """The name before any brackets, and the arguments in them, which are read and never run."""
    name, bracket, rest = text.partition("(")
    try:
        call = ast.parse(f"policy({rest if bracket else ')'}", mode="eval").body
        if not isinstance(call, ast.Call) or call.args or not isinstance(call.func, ast.Name):
            raise ValueError
        given = {str(x.arg): ast.literal_eval(_BareWords().visit(x.value)) for x in call.keywords}
    except (SyntaxError, ValueError, TypeError, MemoryError, RecursionError):
        raise InputError(
            f"Cannot read the arguments of {text!r}. Write it like {name}(name=value, name=value)."
        ) from None
    return name.strip(), given


@functools.lru_cache(64)
def _signature(build: Any) -> Mapping[str, inspect.Parameter]:
    if kind := getattr(build, "class_type", None):
        build = kind.jit_methods["__init__"].py_func
    return inspect.signature(build).parameters


def _unwrapped(factory: Any) -> tuple[Any, dict[str, Any]]:
    """Return what is inside partials of keywords, and those keywords but for a seed."""
    bound: dict[str, Any] = {}
    while isinstance(factory, functools.partial) and not factory.args:
        factory, bound = factory.func, factory.keywords | bound
    return factory, {name: x for name, x in bound.items() if name != "seed"}


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return value if value.isidentifier() and value not in _WORDS else repr(value)
    return repr(np.asarray(value).tolist())


@dataclass(frozen=True)
class Spec:
    """A policy with its arguments."""

    #: A key of `POLICIES`, or what the user's factory is called.
    name: str
    #: Those that text can hold. A user's factory has them bound already.
    arguments: dict[str, Any] = field(default_factory=dict)
    is_own: bool = False
    #: None for a built-in policy, and for a user's that was read from a file.
    factory: PolicyFactory | None = None
    #: What a user's factory is told. A file keeps this, since it does not keep the signature.
    told: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        return OWN * self.is_own + _joined(self.name, self.arguments)

    @property
    def build(self) -> PolicyFactory | None:
        """This makes the policy. It is None until the code of a stored one is given again."""
        return self.factory if self.is_own else policy_class(self.name)

    @property
    def kind(self) -> Any:
        """The class or function inside any partials."""
        return _unwrapped(self.build)[0]

    @property
    def signature(self) -> Mapping[str, inspect.Parameter]:
        """Empty if there is none to be had."""
        build = self.kind
        try:
            return (_signature if isinstance(build, type) else _signature.__wrapped__)(build)
        except (TypeError, ValueError):
            return {}

    @property
    def parameters(self) -> Collection[str]:
        """The simulator gives the policy these parameters, unless an argument does."""
        return self.told if self.is_own else self.signature

    @property
    def has_kernels(self) -> bool:
        """Whether it is made of this package's kernels, which a file can continue bit for bit."""
        return not self.is_own or is_index_policy(self.kind)

    def is_made_of(self, base: type) -> bool:
        """Whether it has kernels, and its class derives from this one."""
        return self.has_kernels and issubclass(self.kind, base)

    @property
    def leaps_on(self) -> str | None:
        """This names the sums that it learns from when it leaps, or is None if it cannot."""
        return self.kind._LEAPS_ON if self.has_kernels else None

    def takes(self, name: str) -> bool:
        """Whether this may be given in brackets."""
        taken = self.signature
        is_open = not taken or any(x.kind is x.VAR_KEYWORD for x in taken.values())
        return name not in _FIXED and (name in taken or is_open)

    def with_arguments(self, given: dict[str, Any]) -> "Spec":
        for name in (x for x in given if not self.takes(x)):
            taken = ", ".join(x for x in self.signature if x not in _FIXED) or "none"
            raise InputError(f"{self.name} takes no {name!r} here. It takes {taken}.")
        if self.factory and given:
            return parse(functools.partial(self.factory, **given))
        return replace(self, arguments=self.arguments | given)

    def is_named(self, stored: "Spec") -> bool:
        """Whether a file of that policy is of this one. Older files call every partial that."""
        return stored.text in (self.text, own_name(self.factory))

    def without_code(self) -> "Spec":
        return replace(self, factory=None)


def _joined(name: str, arguments: dict[str, Any]) -> str:
    listed = ", ".join(f"{key}={_literal(value)}" for key, value in sorted(arguments.items()))
    return f"{name}({listed})" if listed else name


def _is_text(value: Any) -> bool:
    return isinstance(value, numbers.Real | np.bool_ | None) or (
        isinstance(value, str) and len(value) < 80
    )


def _is_ours(parameter: inspect.Parameter) -> bool:
    """An `order=2` or a `penalty=0.1` is the user's own, whatever we mean by the name."""
    is_number = isinstance(parameter.default, numbers.Real) and not isinstance(
        parameter.default, bool
    )
    return not is_number or parameter.name in ("T", "lam", "y_max")


def parse(policy: Any) -> Spec:
    """Read a policy as a user gave it. A built-in's partial goes by way of its text."""
    if isinstance(policy, Spec):
        return policy
    if isinstance(policy, str):
        _checks.one_of("policy", policy.partition("(")[0].strip(), POLICIES)
        name, given = read_arguments(policy)
        return Spec(name).with_arguments(given)
    if not callable(policy):
        raise InputError(
            f"policy must be a name, or a class or function that builds one, not {policy!r}."
        )
    inner, bound = _unwrapped(policy)
    name = getattr(inner, "name", "") if isinstance(inner, type) else ""
    if (
        isinstance(name, str)
        and name in POLICIES
        and inner is policy_class(name)
        and bound.get("names") is None
    ):
        return parse(_joined(name, {k: x for k, x in bound.items() if k != "names"}))
    spec = Spec(name_of(inner), {k: x for k, x in bound.items() if _is_text(x)}, True, policy)
    # The first two are n_arms and s, whatever they are called.
    named = [x for x in spec.signature.values() if x.name != "self"][2:]
    told = (
        x.name for x in named if x.kind in (x.KEYWORD_ONLY, x.POSITIONAL_OR_KEYWORD) and _is_ours(x)
    )
    # A bound argument wins. Only in our own kernels does it mean what the option of its name does.
    kept = spec.arguments if spec.has_kernels else ()
    return replace(spec, told=tuple(x for x in told if x in TOLD and (x in kept or x not in bound)))


def stored(text: str, told: Collection[str] = ()) -> Spec:
    """Read a policy from the `text` that a file holds."""
    if not text.startswith(OWN):
        return parse(text)
    try:
        name, given = read_arguments(text.removeprefix(OWN))
    except InputError:
        name, given = text.removeprefix(OWN), {}
    return Spec(name, given, is_own=True, told=tuple(told))


def bind_arguments(factory: Any, brackets: str) -> Any:
    """A factory with the arguments of a text like "(c=0.5)"."""
    spec = parse(factory)
    given = read_arguments(spec.name + brackets)[1]
    spec.with_arguments(given)
    return functools.partial(factory, **given) if given else factory
