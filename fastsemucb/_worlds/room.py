"""The memory that a run will take, so that one which cannot fit is refused before it starts."""

import numpy as np

from fastsemucb_kernels.graph.sizes import DENSE_UP_TO
from fastsemucb_kernels.working_set.state import WIDTH

from .. import _memory
from .._model import solving
from .._model.edges import Edges
from .._settings.config import Config
from ..errors import InputError

#: Under noise a working set keeps a thousand rounds of this many arms, and its search costs N².
NOISY_UP_TO = 100_000


def is_sparse(config: Config) -> bool:
    needs_order = config.is_noisy and config.structure == "dag"
    return (
        config.may_be_sparse and config.lam is None and config.N > DENSE_UP_TO and not needs_order
    )


def _is_whole(config: Config) -> bool:
    return bool(config.structure == "dag" or config.spec.name == "sem-bayes")


def _learner_bytes(config: Config) -> int:
    n = int(config.N)
    if is_sparse(config):
        return solving.sparse_bytes(n) + 24_000 * n * config.is_noisy
    return solving.learner_bytes(n, _is_whole(config)) * config.learns_graph


def run_bytes(config: Config) -> int:
    n, count = int(config.N), len(config.changes) + 1
    edges = config.graph.weights.size if config.graph else config.edge_probability * n * n
    late = 8 * int(config.delay) * (n + 2 * int(config.s))
    world = 60 * n * n if n <= DENSE_UP_TO else 500 * n
    return int(world + count * (16 * n + 50 * edges) + late + _learner_bytes(config))


def check_room(config: Config) -> None:
    if config.learns_graph and not is_sparse(config):
        solving.check_room(config.N, _is_whole(config))
    elif config.learns_graph and config.is_noisy and config.N > NOISY_UP_TO:
        raise InputError(
            f"Under noise, {config.policy} learns graphs of up to {NOISY_UP_TO:,} arms. "
            "Lower --N, or use known-graph, cucb or random."
        )
    what = f"A run with N = {config.N} and {len(config.changes)} changes"
    _memory.require(run_bytes(config), what, "Lower --N, --changes or --delay.")


def check_hubs(config: Config, edges: Edges) -> None:
    """A working set cannot hold an arm with so many parents, and will need the shared factor."""
    if is_sparse(config) and np.diff(edges.starts).max() >= WIDTH:
        solving.check_room(config.N, _is_whole(config))
