"""What every command does around its work: errors, warnings, signals and the compile notice."""

import contextlib
import functools
import os
import shlex
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any

import click

from fastsemucb import InputError, frontend

from . import output

_HINT = "fastsemucb.hint"


class BadInput(click.ClickException):
    exit_code = 2


def offer_on_stop(*words: object, when: Callable[[], bool] = lambda: True) -> None:
    """Name the command that continues this work, should it be cut short."""
    line = shlex.join(["fastsemucb", *map(str, words)])
    click.get_current_context().meta[_HINT] = lambda: f" Continue with:\n  {line}" * when()


def _hint(context: click.Context) -> str:
    return str(context.meta.get(_HINT, str)())


def _announce_compilation() -> None:
    click.echo("Compiling. Built-in kernels are cached for later runs.", err=True)


@contextlib.contextmanager
def _stopping_at_once(context: click.Context) -> Iterator[None]:
    """Exit on Ctrl-C or SIGTERM without unwinding. Outputs are safe against that at any moment."""

    def stop(number: int, _: object) -> None:
        os.write(2, f"\nStopped.{_hint(context)}\n".encode(errors="replace"))
        frontend.files.discard_temporary()
        os._exit(128 + number)

    # Otherwise the worker pool's janitor process complains of what it has to tidy up.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
    on_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if on_main else ()
    before = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _in_background(work: Callable[[], None]) -> None:
    """Python runs signal handlers on the main thread, so that thread must not sit in a kernel."""
    with futures.ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(work)
        # On Windows a wait without a limit would not let Ctrl-C through.
        while futures.wait([outcome], 0.1).not_done:
            pass
    outcome.result()


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        context = click.get_current_context()

        def show(message: object, *_: object, **__: object) -> None:
            # Any thread may warn.
            with context.scope(cleanup=False):
                output.notes([str(message)], "Warning")

        def work() -> None:
            notice = frontend.on_first_compilation(_announce_compilation)
            with context.scope(cleanup=False), warnings.catch_warnings(), notice:
                warnings.showwarning = show
                command(**arguments)

        try:
            quiet = output.only_json() if arguments.get("as_json") else contextlib.nullcontext()
            with _stopping_at_once(context), quiet:
                _in_background(work)
        except InputError as error:
            raise BadInput(str(error)) from None
        except BrokenPipeError:
            sys.exit(1)
        except (OSError, MemoryError) as error:
            raise click.ClickException(
                f"{str(error) or 'Out of memory'}.{_hint(context)}"
            ) from None

    return run
