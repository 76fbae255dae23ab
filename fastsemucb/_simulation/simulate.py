"""Running a simulation to its end, in memory or to a file, and resuming one."""

import contextlib
import dataclasses
import functools
import math
import os
import shlex
import time
import uuid
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Unpack

from .. import _checks, _memory
from .._progress import progress_bar
from .._runs import journal
from .._runs.run import Rounds, Run, empty_rounds
from .._runs.runfile import load_run, read_stored
from .._settings import leaping
from .._settings.config import Config, configure
from .._settings.options import OPTIONS, ModelOptions
from .._settings.specs import PolicyFactory, PolicySpec, Spec, own_name, parse, stored
from .._storage import files, hdf, locks
from .._storage.files import StrPath
from .._worlds.instance import draw_instance
from ..errors import InputError
from . import writer
from .engine import Engine, new_engine

#: Seconds between checkpoints, and the largest share of a run's time that they may take.
COMMIT_SECONDS, COMMIT_SHARE = 2.0, 0.05


def _play(
    engine: Engine,
    append: Callable[[Rounds], None],
    commit: Callable[[], None],
    progress: bool,
    time_limit: float = math.inf,
    commit_seconds: float = 0.0,
) -> None:
    """`commit_seconds` is what a checkpoint is expected to take."""
    engine.prepare()
    horizon, now = engine.config.T, time.monotonic()
    # A run that keeps no state would start over after every stop.
    deadline = now + time_limit if engine.can_resume else math.inf
    committed = next_report = now
    with progress_bar(progress, horizon, "round", engine.t) as report:
        while engine.t < horizon:
            engine.advance()
            if engine.is_full:
                append(engine.drain())
            now = time.monotonic()
            if now >= deadline:
                break
            if now >= next_report:
                report(engine.t)
                next_report = now + 0.1
            wait = max(COMMIT_SECONDS, commit_seconds / COMMIT_SHARE)
            if now >= committed + wait and engine.t < horizon:
                # A reader on Windows may delay a checkpoint, but should not end the run.
                with contextlib.suppress(files.FileInUseError):
                    commit()
                committed = time.monotonic()
                commit_seconds = committed - now
        commit()


def run_in_memory(config: Config, progress: bool = False) -> Run:
    count = config.T if config.record == "rounds" else 0
    size = count * journal.record_type(config.s).itemsize
    _memory.require(size, f"Recording {count:,} rounds", "Use record='curve', or a file.")
    engine, whole = new_engine(config, stored=False), empty_rounds(count, config.s)

    def append(block: Rounds) -> None:
        if count:
            whole.put(engine.t - len(block.regret), block)

    _play(engine, append, lambda: append(engine.drain()), progress)
    run = dataclasses.replace(engine.snapshot(None), _blocks=functools.partial(iter, [whole]))
    if count:
        vars(run)["rounds"] = whole
    return run


def _going_on_from(earlier: Path, config: Config) -> Engine | None:
    """Restore an engine from a file, if that gives the same bits as a fresh start."""
    with contextlib.suppress(InputError):
        run = load_run(earlier)
        if run._config.T >= config.T or not config.matches(run._config.replace(T=config.T)):
            return None
        with hdf.reading(earlier, "run") as file:
            engine, kept = Engine(config, run._instance), read_stored(file)
            if kept.layout == engine.store().layout:
                engine.restore(run, kept)
                return engine
    return None


def _advice(path: Path, unfinished: Run) -> str:
    """Say what to do about a run that is in the way. `resume` helps only if the lock is free."""
    try:
        with locks.locked(path):
            pass
    except InputError as refusal:
        return f"{refusal} For a new run, choose another name."
    return (
        f"{path} holds an unfinished run, at round {unfinished.summary['rounds']:,} of "
        f"{unfinished._config.T:,}. Choose another name, or continue it with:\n  "
        + shlex.join(["fastsemucb", "resume", str(path)])
    )


def start(
    config: Config,
    path: Path,
    force: bool = False,
    progress: bool = False,
    time_limit: float = math.inf,
    earlier: Path | None = None,
    announce: bool = True,
) -> Run:
    """Run to a file, and stop at a checkpoint after `time_limit` seconds.

    `earlier` is the same run with a shorter T and only its curve, to go on from if possible.
    Unless it is to `announce` the run, the file first appears at a checkpoint.
    """
    if not force and os.path.isfile(path):
        stopped = None
        with contextlib.suppress(InputError, OSError):
            stopped = load_run(path)
        if stopped and not stopped.complete:
            raise InputError(_advice(path, stopped))
    writer.check_disk_space(files.check_output(path, force), config)
    engine = (earlier and _going_on_from(earlier, config)) or new_engine(config)
    with locks.locked(path) as draft:
        files.check_output(path, force)
        with contextlib.closing(writer.Writer(path, draft, uuid.uuid4().hex, engine)) as out:
            began = time.monotonic()
            out.begin(announce)
            _play(engine, out.append, out.commit, progress, time_limit, time.monotonic() - began)
            return out.latest


def simulate(
    *,
    policy: str | PolicyFactory = "sem-ucb",
    out: StrPath | None = None,
    force: bool = False,
    progress: bool = False,
    **options: Unpack[ModelOptions],
) -> Run:
    """Play one policy on one instance, as the `sim` command does.

    Args:
        policy: A built-in name, with any arguments as in "sem-ucb(radius_scale=0.5)", a built-in
            class or a partial of one, or a factory `(n_arms, s, seed=seed)` of your own policy.
            That is also told T, lam, structure, order and more, if its signature names them.
        out: An HDF5 file to stream the run to. Without it the run stays in memory.
        force: Replace `out` if it exists.
        progress: Show a progress bar, if standard error is a terminal.
        options: `sim`'s flags under the same names, such as N, T, s, seed, noise and
            measurement_noise. `graph` and `means` are arrays or labelled pandas objects, and
            `graph` may be a SciPy sparse array or a NetworkX graph. `names` labels the arms, and
            `world` is a factory `(n_arms, s, seed=seed)` of your own world, or a partial of one.

    Example:
        >>> run = simulate(N=20, T=4000, seed=1)
        >>> run.graph_mse < 1e-8, run.rounds.arms.shape
        (True, (4000, 6))
    """
    _checks.switches(force=force, progress=progress)
    config = configure(policy, **options)
    if config.spec.is_own and (
        given := [name for name in config.unused() if options.get(name) is not None]
    ):
        warnings.warn(
            f"{config.policy} does not receive {', '.join(given)}. "
            "Name what it needs in its factory's signature.",
            stacklevel=2,
        )
    leaping.suggest([config])
    if out is None:
        return run_in_memory(config, progress)
    start(config, _checks.path("out", out), force, progress)
    return load_run(out)


def _again(kind: str, code: PolicySpec, used: Spec) -> Spec:
    """Check that this is what a run used. Its file keeps the arguments, so bare code will do."""
    given = parse(code)
    if (given.name, given.arguments, given.is_own) == (used.name, {}, used.is_own):
        given = given.with_arguments(used.arguments)
    if not given.is_named(used):
        raise InputError(f"This run used the {kind} {used.text}, not {given.text}.")
    return given


def _extended(
    run: Run, horizon: int | None, policy: PolicySpec | None, world: PolicyFactory | None
) -> Config | None:
    """The settings to continue with, or None if nothing is left to play."""
    config = run._config
    spec = config.spec
    if policy is not None:
        spec = dataclasses.replace(spec, factory=_again("policy", policy, spec).factory)
    if world is not None:
        if not config.world:
            raise InputError(f"This run used no world, not {own_name(world)}.")
        world = _again("world", world, stored(config.world)).factory
    horizon = config.T if horizon is None else OPTIONS["T"].check("T", horizon)
    if horizon < config.T:
        raise InputError(f"--T can only extend a run, and this one has T = {config.T}.")
    if run.complete and horizon == config.T:
        return None
    for kind, name, code in (("policy", spec.text, spec.build), ("world", config.world, world)):
        if name and code is None:
            raise InputError(
                f"This run used the {kind} {name}, and a run file holds no code. "
                f"Give that {kind} again with --{kind}."
            )
    leaping.check(config := config.replace(spec=spec, T=horizon, world=world))
    return config


def carry_on(
    path: Path,
    horizon: int | None,
    policy: str | PolicyFactory | None,
    progress: bool = False,
    time_limit: float = math.inf,
    world: PolicyFactory | None = None,
) -> None:
    """Continue a run in its file, and stop at a checkpoint after `time_limit` seconds."""
    if (
        not _extended(load_run(path), horizon, policy, world)
        and not locks.work_folder(path).exists()
    ):
        return
    with locks.locked(path) as draft:
        run = load_run(path)
        if (config := _extended(run, horizon, policy, world)) is None:
            writer.discard_journal(path)
            return
        engine = Engine(config, draw_instance(config) if world else run._instance)
        with hdf.reading(path, "run") as file:
            identity = file.attributes["id"]
            # A policy that is told T would have played other rounds from the start.
            if config.T == run._config.T or "T" not in config.spec.parameters:
                engine.restore(run, read_stored(file))
        with contextlib.closing(writer.Writer(path, draft, identity, engine)) as out:
            if engine.t:
                out.take_over(run)
            else:
                out.begin()
            del run
            _play(engine, out.append, out.commit, progress, time_limit)


def resume(
    path: StrPath,
    T: int | None = None,
    *,
    policy: str | PolicyFactory | None = None,
    world: PolicyFactory | None = None,
    progress: bool = False,
) -> Run:
    """Finish a run that was cut short, or extend one to a larger T. A finished run is left alone.

    On the same machine the result has the same bits as a run that was never interrupted.

    Args:
        path: The run file.
        T: A horizon at least as long as the run's.
        policy, world: The factory again, if the run used your own.
        progress: Show a progress bar, if standard error is a terminal.
    """
    _checks.switches(progress=progress)
    carry_on(_checks.path("path", path), T, policy, progress, world=world)
    return load_run(path)
