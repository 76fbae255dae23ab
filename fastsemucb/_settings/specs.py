"""Naming the policy of a run: "sem-ucb", "sem-ucb(radius_scale=0.5)" or "user:NAME"."""

import ast
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks
from .._names import POLICIES
from ..errors import InputError
from ..policies import players
from ..policies.base import Policy, policy_class

#: `factory(n_arms, s, seed=seed)` returns an object with `select` and `update`.
PolicyFactory = Callable[..., Any]
PolicySpec = str | PolicyFactory
_WORDS = {"true": True, "false": False, "inf": math.inf}


def is_own(name: str) -> bool:
    return name.startswith("user:")


def own_name(factory: Any) -> str:
    return "user:" + str(getattr(factory, "__name__", type(factory).__name__))


class _BareWords(ast.NodeTransformer):
    def visit_Name(self, node: ast.Name) -> ast.Constant:
        return ast.Constant(_WORDS.get(node.id, node.id))


def split(text: str) -> tuple[str, dict[str, Any]]:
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
    taken = [x for x in players.parameters(name) if x not in ("n_arms", "s", "seed", "names")]
    if unknown := [x for x in given if x not in taken]:
        raise InputError(f"{name} takes no {unknown[0]!r} here. It takes {', '.join(taken)}.")
    return name, given


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return value if value.isidentifier() and value not in _WORDS else repr(value)
    return repr(np.asarray(value).tolist())


def _joined(name: str, arguments: dict[str, Any]) -> str:
    listed = ", ".join(f"{key}={_literal(value)}" for key, value in sorted(arguments.items()))
    return f"{name}({listed})" if listed else name


def _built_in_name(factory: Any) -> str | None:
    """The name of a built-in class, or of a partial of one."""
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


def policy_name(policy: Any) -> str:
    if not (isinstance(policy, str) or callable(policy)):
        raise InputError(
            f"policy must be a name, or a class or function that builds one, not {policy!r}."
        )
    text = policy if isinstance(policy, str) else _built_in_name(policy)
    return own_name(policy) if text is None else _joined(*split(text))


def factory_of(policy: PolicySpec) -> PolicyFactory | None:
    """The user's factory, or None for a built-in policy."""
    return None if isinstance(policy, str) or _built_in_name(policy) else policy
