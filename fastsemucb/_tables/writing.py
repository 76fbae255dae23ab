"""Writing CSV in which a user's text stays text."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fastsemucb_kernels.runtime.arrays import Floats

from .._model.edges import Edges
from .._storage.files import replacing

#: A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def _is_formula(text: str) -> bool:
    return text.lstrip("'").startswith(_FORMULA)


def as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run."""
    return f"'{value}" if isinstance(value, str) and _is_formula(value) else value


def from_text(text: str) -> str:
    """Undo `as_text`."""
    return text[1:] if text.startswith("'") and _is_formula(text) else text


def edge_table(edges: Edges, names: Sequence[str] | None, **more: Floats) -> pd.DataFrame:
    """The edges, strongest first."""
    labels = np.array(names, object) if names else np.arange(edges.n)
    columns = {
        "cause": labels[edges.causes],
        "effect": labels[edges.effects],
        "weight": edges.weights,
        **{name: x[edges.effects, edges.causes] for name, x in more.items()},
    }
    return pd.DataFrame(columns).sort_values(
        "weight", key=abs, ascending=False, kind="stable", ignore_index=True
    )


def write_csv(tables: pd.DataFrame | Iterable[pd.DataFrame], path: Path) -> None:
    """Write a table, or the blocks of one, as UTF-8."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        for count, block in enumerate([tables] if isinstance(tables, pd.DataFrame) else tables):
            safe, texts = block.rename(columns=as_text), [*block.columns]
            for place, dtype in enumerate(safe.dtypes):
                if dtype.kind == "O":
                    safe.isetitem(place, safe.iloc[:, place].map(as_text))
                    texts += [*safe.iloc[:, place].unique()]
            # Left to itself, the csv module quotes a line feed but not a carriage return.
            # Nor does it know that a list of edges takes # for the start of a comment.
            is_risky = any("\r" in str(text) or str(text).startswith("#") for text in texts)
            quoting = csv.QUOTE_NONNUMERIC if is_risky else csv.QUOTE_MINIMAL
            safe.to_csv(
                stream, index=False, header=count == 0, lineterminator="\n", quoting=quoting
            )
