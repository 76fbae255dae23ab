"""A stored run as CSV or JSON."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._model.edges import Edges
from .._tables.writing import edge_table, write_csv
from .._worlds.bound import RegretBound, regret_bound
from ..errors import InputError
from .run import Run


def settings(run: Run) -> dict[str, Any]:
    """The options of the run as its file holds them."""
    return run._config.as_json()


def bound_of(run: Run) -> RegretBound:
    """Theorem 1's bound for the run's first segment."""
    edges: Any = run.segments[0].edges
    return regret_bound(edges, run.means, run._config.s, run._config.T)


def _round_tables(run: Run) -> Iterator[pd.DataFrame]:
    start, slots = 1, range(run._config.s)
    columns = ["t", *(f"arm_{k}" for k in slots), *(f"reward_{k}" for k in slots), "regret"]
    yield pd.DataFrame(columns=columns)
    for block in run.iter_rounds():
        t = np.arange(start, start + len(block.regret))
        values = (t, *block.arms.T, *block.rewards.T, block.regret)
        yield pd.DataFrame(dict(zip(columns, values, strict=True)))
        start += t.size


def _graph_table(edges: Edges, names: Sequence[str] | None) -> pd.DataFrame:
    """List the edges, and each arm that has none as a self-loop of weight 0, so that it is kept."""
    lone = np.setdiff1d(np.arange(edges.n), np.append(edges.effects, edges.causes))
    loops = Edges(edges.n, lone, lone, np.zeros(lone.size))
    return pd.concat([edge_table(part, names) for part in (edges, loops)])


def export(run: Run, what: str, path: Path) -> None:
    """Write the "curve", the "rounds", or the edges of the "estimate" or the "truth"."""
    if what == "rounds":
        write_csv(_round_tables(run), path)
    elif what == "curve":
        write_csv(pd.DataFrame(run.curve._asdict()), path)
    elif edges := run._estimate if what == "estimate" else run.segments[0].edges:
        write_csv(_graph_table(edges, run._config.names), path)
    elif what == "estimate":
        raise InputError(f"The policy {run._config.policy} learns no graph. Export another table.")
    else:
        raise InputError("The run's world did not give its graph. Export another table.")
