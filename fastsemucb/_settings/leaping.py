"""Which runs can leap, and which would be long without it."""

import collections
import warnings
from collections.abc import Iterable
from typing import Any

from fastsemucb_kernels.graph.sizes import DENSE_UP_TO

from .._names import POLICIES
from ..errors import InputError
from .specs import Spec

#: Stepping for longer than this earns a note.
PATIENCE_SECONDS = 600


class CannotLeapError(InputError):
    """Unlike other faults in a cell's settings, this one stops a whole sweep before it starts."""


def _clips_y(config: Any) -> bool:
    drawn = config.graph is None or config.draw_weights or config.changes
    signed = (drawn and config.min_weight < 0) or (
        config.graph is not None and (config.graph.weights < 0).any()
    )
    return bool(signed or config.is_noisy or "y_max" in config.spec.arguments)


def _obstacle(config: Any) -> str | None:
    spec = config.spec
    if config.world:
        return "your own world is played one round at a time"
    if (sums := spec.leaps_on) is None:
        able = ", ".join(name for name in POLICIES if Spec(name).leaps_on)
        return f"it needs each round's feedback, not sums of many. These can leap: {able}"
    if sums == "y" and _clips_y(config):
        return (
            "it clips each y under noise, negative weights or a given y_max, which sums cannot show"
        )
    if "penalty" in spec.parameters and config.penalty == "dtv":
        return "--penalty dtv needs each round's y, and a leap keeps only sums"
    if "refit" in spec.parameters and config.refit == "every" and spec.name != "sem-bayes":
        return "--refit every looks at each round"
    if config.drift or config.outliers:
        return "--drift and --outliers change single rounds"
    return "--delay holds back single rounds" if config.delay else None


def check(config: Any) -> None:
    single = "--record rounds asks for each round" if config.record == "rounds" else None
    if config.leap and (obstacle := _obstacle(config) or single):
        raise CannotLeapError(f"{config.policy} cannot --leap here: {obstacle}.")


def _stepping_seconds(config: Any) -> float:
    """On the low side, for settled rounds on a present-day core."""
    if config.N > DENSE_UP_TO and (config.lam is None or not config.learns_graph):
        return float(1e-6 * config.T * (2 + 0.03 * config.N * config.is_noisy))
    products = 1.5e-4 * config.N**2 * (config.is_noisy and "lam" in config.spec.parameters)
    return float(1e-6 * config.T * (0.1 + 0.004 * config.N + products))


def rough_seconds(config: Any) -> float:
    """For one run, right to within a factor of ten or so."""
    rounds = 0.02 if config.leap else _stepping_seconds(config)
    slow = 1 if config.spec.has_kernels and not config.world else 100
    is_sparse = config.may_be_sparse and config.lam is None and not config.is_noisy
    solving = 3e-8 * config.N**3 if config.learns_graph and not is_sparse else 5e-5 * config.N
    return float(0.002 + slow * rounds + solving)


def suggest(configs: Iterable[Any], jobs: int = 1) -> None:
    """Say so if runs that could leap will take long."""
    counts = collections.Counter(configs)
    costs = {x: _stepping_seconds(x) for x in counts if not (x.leap or _obstacle(x))}
    total = sum(cost * counts[x] for x, cost in costs.items())
    if (seconds := max([total / jobs, *costs.values()])) > PATIENCE_SECONDS:
        hours = seconds / 3600
        span = f"{hours:,.0f} hours" if hours >= 2 else f"{seconds / 60:.0f} minutes"
        warnings.warn(
            f"Playing every round will take roughly {span}. With --leap, late rounds are drawn "
            "in stretches, and a run takes seconds.",
            stacklevel=1,
        )
