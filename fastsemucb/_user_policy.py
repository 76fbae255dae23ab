"""A user's own Python policy, as the simulator drives it."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastsemucb_kernels.arrays import ints
from fastsemucb_kernels.jit import bind
from fastsemucb_kernels.world import History, Log, Truth, respond

from . import _checks
from ._config import Config, PolicyFactory
from ._state import Arrays
from .errors import InputError

_PREFIX = "user."


class UserPolicy:
    def __init__(self, factory: PolicyFactory, config: Config) -> None:
        self._config = config
        self._policy = factory(config.N, config.s, seed=config.seed)
        for method in ("select", "update"):
            if not callable(getattr(self._policy, method, None)):
                raise InputError(f"The policy {config.policy} has no {method} method. Add one.")

    @property
    def can_resume(self) -> bool:
        return hasattr(self._policy, "get_state") and hasattr(self._policy, "set_state")

    def play(self, truth: Truth, history: History, log: Log, row: int, stop: int) -> int:
        """Play the log's rows up to `stop`, or for a tenth of a second. Returns the next row."""
        config, deadline = self._config, time.monotonic() + 0.1
        step = bind(respond, truth, history, ints(1), log, 0)
        while row < stop:
            name = f"The set chosen by {config.policy}"
            arms = np.sort(_checks.arm_set(name, self._policy.select(), config.N))
            if arms.size > config.s:
                raise InputError(f"{name} has {arms.size} arms. It may have at most {config.s}.")
            step(truth, history, arms, log, row)
            self._policy.update(arms, log.rewards[row, : arms.size].copy(), log.y.copy())
            row += 1
            if time.monotonic() > deadline:
                break
        return row

    def arrays(self) -> Arrays:
        arrays = {}
        for key, value in (self._policy.get_state() if self.can_resume else {}).items():
            array = np.array(value, order="C")
            if array.dtype.kind not in "biuf" or not str(key).isidentifier():
                raise InputError(f"get_state must map identifiers to numbers, unlike its {key!r}.")
            arrays[_PREFIX + key] = array
        return arrays

    def restore(self, stored: Mapping[str, Any]) -> None:
        own = (name for name in stored if name.startswith(_PREFIX))
        self._policy.set_state({name.removeprefix(_PREFIX): stored[name][()] for name in own})
