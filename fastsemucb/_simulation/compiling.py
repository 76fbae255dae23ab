"""Filling the cache of compiled kernels before they are needed."""

import contextlib
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fastsemucb_kernels.bandit.steps import PolicyState
from fastsemucb_kernels.graph.ancestry import list_effects_on, sort_causes_first
from fastsemucb_kernels.graph.nilpotent_series import pass_on
from fastsemucb_kernels.learning.observing import observe_equivalent
from fastsemucb_kernels.learning.steps import restart, take_rounds, take_sparse_rounds
from fastsemucb_kernels.payoff.gate import forget, mark_outliers
from fastsemucb_kernels.runtime import ahead
from fastsemucb_kernels.simulation import leaps, rounds, world
from fastsemucb_kernels.simulation.noise import add_response
from fastsemucb_kernels.statistics.cholesky import whiten

from .._model import models, solving
from .._settings.config import Config, configure
from .._settings.specs import Spec, parse
from .._worlds.instance import draw_instance
from ..errors import InputError
from ..policies.base import STEPS
from ..policies.indices import IndexState
from . import briefing
from .engine import Engine


def _miniature(name: Spec | str, **options: object) -> Config:
    """A run that needs the same machine code. Arguments in brackets may not suit its size."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return configure(name, N=2, T=3, **options)


def warm_cache(configs: Iterable[Config]) -> None:
    """Compile once here, and not once in every worker."""
    shaping = ("structure", "refit", "leap")
    kinds = {(x.spec.name, *(getattr(x, k) for k in shaping)): x.spec for x in configs}
    for (_, *rest), spec in kinds.items():
        if spec.has_kernels:
            bare = spec if spec.factory else spec.name
            config = _miniature(bare, **dict(zip(shaping, rest, strict=True)))
            with contextlib.suppress(InputError):
                Engine(config, draw_instance(config)).prepare()


def fill_cache(policies: Iterable[str]) -> Path:
    """Compile all that these policies can call, in a run or from Python. Returns the folder."""
    names = [parse(policy).name for policy in policies]
    anywhere = [take_rounds, observe_equivalent, world.account, world.send]
    anywhere += [sort_causes_first, pass_on, list_effects_on, add_response, take_sparse_rounds]
    anywhere += [*solving.SPARSE_KERNELS, whiten, mark_outliers, forget, restart]
    kernels: dict[type, list[Any]] = {
        PolicyState: [*solving.kernels(solving.new_learner(models.check_model(2))), *anywhere]
    }
    for config in map(_miniature, names):
        policy = briefing.build(config, draw_instance(config))
        leaping = [leaps.leap, leaps.deliver] * bool(policy._LEAPS_ON)
        kernels.setdefault(type(policy.state), [*policy._kernels(), rounds.play, *leaping, *STEPS])
    kernels[IndexState] = [rounds.play, leaps.leap, *STEPS]
    if (folder := ahead.fill_cache(kernels)) is None:
        raise InputError("No folder for compiled code is writable. Set NUMBA_CACHE_DIR to one.")
    return folder
