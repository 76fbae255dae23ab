"""A stored run as CSV."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from fastsemucb_kernels.arrays import Floats

from ._run import Run
from ._tables.writing import write_csv
from .errors import InputError


def edge_table(adjacency: Floats, names: Sequence[str] | None) -> pd.DataFrame:
    """The edges, strongest first."""
    effects, causes = np.nonzero(adjacency)
    labels = np.array(names, object) if names else np.arange(len(adjacency))
    edges = {
        "cause": labels[causes],
        "effect": labels[effects],
        "weight": adjacency[effects, causes],
    }
    return pd.DataFrame(edges).sort_values(
        "weight", ascending=False, kind="stable", ignore_index=True
    )


def _round_tables(run: Run) -> Iterator[pd.DataFrame]:
    start, slots = 1, range(run._config.s)
    columns = ["t", *(f"arm_{k}" for k in slots), *(f"reward_{k}" for k in slots), "regret"]
    yield pd.DataFrame(columns=columns)
    for block in run.iter_rounds():
        t = np.arange(start, start + len(block.regret))
        values = (t, *block.arms.T, *block.rewards.T, block.regret)
        yield pd.DataFrame(dict(zip(columns, values, strict=True)))
        start += t.size


def export(run: Run, what: str, path: Path) -> None:
    """Write the "curve", the "rounds", or the edges of the "estimate" or the "truth"."""
    if what == "rounds":
        write_csv(_round_tables(run), path)
    elif what == "curve":
        write_csv(pd.DataFrame(run.curve._asdict()), path)
    elif (adjacency := run.estimate if what == "estimate" else run.adjacency) is None:
        raise InputError(f"The policy {run._config.policy} learns no graph. Export another table.")
    else:
        write_csv(edge_table(adjacency, run._config.names), path)
