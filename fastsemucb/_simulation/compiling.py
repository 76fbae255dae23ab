"""Filling the cache of compiled kernels before they are needed."""

import warnings
from collections.abc import Iterable
from pathlib import Path

from fastsemucb_kernels.learning.learner import observe_all, observe_equivalent
from fastsemucb_kernels.runtime import cache
from fastsemucb_kernels.runtime.ahead import compile_all
from fastsemucb_kernels.runtime.arrays import floats, ints
from fastsemucb_kernels.runtime.jit import request
from fastsemucb_kernels.runtime.linking import Request
from fastsemucb_kernels.simulation import world

from .._model import models, solving
from .._settings.config import Config, configure
from .._settings.specs import parse
from .._worlds.instance import draw_instance
from ..errors import InputError
from ..policies import players
from . import entrants
from .engine import Engine
from .environment import Environment


def _miniature(name: str, **options: object) -> Config:
    """A run that needs the same machine code. Arguments in brackets may not suit its size."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return configure(name, N=2, T=3, **options)


def _of_run(config: Config) -> list[Request]:
    return Engine(config, draw_instance(config)).requests()


def warm_cache(configs: Iterable[Config]) -> None:
    """Compile once here, and not once in every worker."""
    shaping = ("structure", "refit", "leap")
    kinds = {(x.spec.name, *(getattr(x, k) for k in shaping)) for x in configs if not x.spec.is_own}
    small = (_miniature(name, **dict(zip(shaping, rest, strict=True))) for name, *rest in kinds)
    compile_all([each for config in small for each in _of_run(config)], solving.cores())


def _of_no_policy() -> list[Request]:
    """Fitting and loading a graph, and a world that is played from Python."""
    config, learner = _miniature("random"), solving.new_learner(models.check_model(2))
    environment, arms, values = Environment(config, draw_instance(config)), ints(1), floats(1)
    return [
        *solving.requests(learner),
        request(observe_all, learner, floats(1, 1), floats(1, 1), arms, values),
        request(observe_equivalent, learner.stats, floats(1, 1), floats(1, 1)),
        request(world.account, values, arms, environment.history, arms, environment.log, 0),
    ]


def fill_cache(policies: Iterable[str]) -> Path:
    """Compile all that these policies can call, in a run or from Python. Returns the folder."""
    names = [parse(policy).name for policy in policies]
    if (folder := cache.folders()[1]) is None:
        raise InputError("No folder for compiled code is writable. Set NUMBA_CACHE_DIR to one.")
    requests = _of_no_policy()
    for config in (_miniature(name, refit=x) for name in names for x in ("auto", "every")):
        requests += _of_run(config)
        requests += entrants.built_in(config, draw_instance(config))._step_requests()
    for name in filter(players.leaps_on, names):
        requests += _of_run(_miniature(name, leap=True))
    compile_all(requests, solving.cores(), with_rare=True)
    if lost := [x.name for x in requests if not x.entry.is_stored(x.types)]:
        raise OSError(f"Could not write the code of {lost[0]} to {folder}. The disk may be full")
    return folder
