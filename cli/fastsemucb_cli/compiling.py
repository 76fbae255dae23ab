"""The command that fills the cache."""

import click

from fastsemucb import frontend

from . import options
from .running import guarded


@click.command("compile")
@click.option(
    "--policies",
    type=options.ListOf(click.STRING),
    default=",".join(frontend.names.POLICIES),
    help=f"Of {', '.join(frontend.names.POLICIES)}.  [default: all]",
)
@guarded
def compile_kernels(policies: list[str]) -> None:
    """Compile the kernels now, as for a container image or a cluster.

    They go to NUMBA_CACHE_DIR if it is set, and otherwise beside the package.
    """
    click.echo(f"The compiled kernels are in {frontend.fill_cache(policies)}")
