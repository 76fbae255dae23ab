"""One run of a study, as a job for a worker."""

import math
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._model.solving import one_thread
from .._names import POLICIES
from .._simulation.config import Config, PolicyFactory, configure
from .._simulation.engine import Engine
from .._simulation.instance import draw_instance
from .._simulation.run import Curve
from .._simulation.runfile import load_run
from .._simulation.simulate import carry_on, run_in_memory, start

#: A run's summary and curve.
Outcome = tuple[dict[str, Any], Curve]


def warm_cache(configs: Iterable[Config]) -> None:
    """Compile once here, and not once in every worker."""
    for policy, structure in {(each.policy, each.structure) for each in configs}:
        if policy in POLICIES:
            config = configure(policy, N=2, T=3, structure=structure)
            Engine(config, draw_instance(config), None).compile()


def run_anew(config: Config, factory: PolicyFactory | None, path: Path | None) -> Outcome:
    if path is None:
        run = run_in_memory(config, factory)
    else:
        start(config, factory, path, force=True)
        run = load_run(path)
    return run.summary, run.curve


def run_or_resume(
    config: Config, factory: PolicyFactory | None, path: Path, time_limit: float = math.inf
) -> dict[str, Any]:
    if path.exists():
        carry_on(path, None, factory, time_limit=time_limit)
    else:
        start(config, factory, path, time_limit=time_limit)
    return load_run(path).summary


def advance_remotely(
    config: Config, factory: PolicyFactory | None, checkpoint: bytes | None, time_limit: float
) -> bytes:
    """Continue a run whose file travels as bytes, for a worker that shares no disk."""
    with tempfile.TemporaryDirectory() as folder, one_thread():
        path = Path(folder, "cell.h5")
        if checkpoint is not None:
            path.write_bytes(checkpoint)
        run_or_resume(config, factory, path, time_limit)
        return path.read_bytes()
