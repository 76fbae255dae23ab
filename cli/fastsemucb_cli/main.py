"""The command group. Commands import the library only when they run, so `--help` is quick."""

import atexit
import gc
from typing import Any

import click

from fastsemucb import __version__

from . import compiling, logs, output, real_data, runs, sections, studies


class _Commands(sections.Group):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        output.allow_any_encoding()
        # Imports make many objects and no garbage. Searching them, on the way in and again at exit,
        # would take a sixth of a short command.
        thresholds = gc.get_threshold()
        gc.set_threshold(200_000, *thresholds[1:])
        atexit.register(gc.freeze)
        try:
            return super().main(*args, **kwargs)
        finally:
            gc.set_threshold(*thresholds)


@click.group(
    cls=_Commands,
    sections={
        "Main commands": [runs.sim, studies.compare, studies.sweep, logs.fit],
        "Commands for stored results": [runs.info, runs.plot, runs.export, runs.resume],
        "Other commands": [
            studies.tune,
            real_data.replay,
            real_data.covid,
            compiling.compile_kernels,
        ],
    },
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="fastsemucb")
def main() -> None:
    """SEM-UCB: bandits whose rewards spread over an unknown causal graph.

    Start with: fastsemucb sim --N 200 --T 100000
    """
