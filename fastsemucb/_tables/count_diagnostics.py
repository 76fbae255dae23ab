"""Signs that a table holds something other than each unit's own counts."""

import itertools
import re
import shlex
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from fastsemucb_kernels.runtime.arrays import Floats

from ..errors import InputError
from .layout import key
from .reader import as_name

_DERIVED = re.compile(
    r"(?<![a-z])(totale?s?|sum|all|overall|gesamt|avg|average|mean|rate|percent|pct|cum|cumulative)"
    r"(?![a-z])"
)
_IDENTIFIER = re.compile(
    r"(.*[ _])?(index|date|code|fips|year|week|month|day|population|lat|long?)|.+[ _]id"
)
_ALL = "--only '*'"
#: Comparing every unit with every other is worth it up to this many.
_PAIRS_UP_TO = 300


def _moves(frame: pd.DataFrame) -> tuple[Floats, Floats]:
    """How often each unit rises, and how often it falls."""
    steps = frame.ffill().diff().to_numpy()
    return (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)


def _looks_cumulative(frame: pd.DataFrame) -> bool:
    """Counts fall about as often as they rise. Running totals fall only when corrected."""
    rises, falls = _moves(frame)
    most = np.sum((rises >= 9) & (falls <= 0.12 * rises)) > 0.5 * np.sum(rises >= 9)
    return bool(most or (rises.sum() >= 9 and falls.sum() <= 0.12 * rises.sum()))


def falls_often(frame: pd.DataFrame) -> bool:
    rises, falls = _moves(frame)
    return bool(falls.sum() >= max(5, 0.5 * rises.sum()))


def _is_close(column: Floats, other: Floats, share: float, rounding: float = 0.0) -> bool:
    used = column > 10 * rounding
    errors = (np.abs(column - other)[used] - rounding) / column[used]
    return bool(used.sum() >= 5 and np.median(errors) <= share and errors.mean() <= 4 * share)


def _totals(values: Floats) -> Iterator[tuple[int, str]]:
    sizes, (days, n) = values.sum(axis=0), values.shape
    for k in np.argsort(-sizes)[:12] if n > 2 else ():
        smaller = values[:, sizes < 0.99 * sizes[k]]
        if _is_close(values[:, k], values.sum(axis=1) - values[:, k], 0.03 if n > 3 else 0.01):
            yield k, "is the sum of the others, or nearly"
        elif 2 <= smaller.shape[1] <= min(_PAIRS_UP_TO, days // 2):
            parts = np.abs(nnls(smaller, values[:, k], maxiter=100 * n)[0] - 1) < 0.25
            if parts.sum() > 1 and _is_close(values[:, k], smaller[:, parts].sum(axis=1), 0.005):
                yield k, f"is the sum of {parts.sum()} others, or nearly"


def _averages(frame: pd.DataFrame) -> Iterator[tuple[int, str]]:
    if len(frame) < 20 or frame.shape[1] > _PAIRS_UP_TO:
        return
    means, values = frame.tail(400).rolling(7).mean().to_numpy()[6:], frame.tail(400).to_numpy()
    for own in (values[6:], values[3:-3]):
        for k, column in enumerate(own.T):
            j = int(np.abs(means - column[:, None]).sum(axis=0).argmin())
            if j != k and np.ptp(column) > 5 and _is_close(column, means[:, j], 0.001, 0.5):
                yield k, f"is a moving average of {frame.columns[j]!r}"


def _odd_columns(frame: pd.DataFrame, cumulative: bool) -> Iterator[tuple[int, str]]:
    daily = (frame.ffill().diff() if cumulative else frame).fillna(0.0)
    yield from _totals(daily.to_numpy())
    yield from _averages(daily)
    rises, falls = _moves(frame)
    # A word that every name has, as in "total_north" and "total_south", tells no unit apart.
    words = [set(_DERIVED.findall(name.casefold())) for name in frame.columns]
    shared = set.intersection(*words)
    fractions = (frame % 1 > 0).sum() / frame.count().clip(lower=1)
    for k, (name, column) in enumerate(frame.items()):
        if len(frame) >= 10 and (column.diff().iloc[1:] == 1).all():
            yield k, "only numbers the rows"
        elif len(frame) >= 10 and column.min() > 100 and column.max() - column.min() <= 1:
            yield k, "hardly varies"
        elif not cumulative and rises[k] >= 30 and falls[k] <= 0.03 * rises[k]:
            yield k, "hardly ever falls, like a running total"
        elif words[k] - shared:
            yield k, "is named like a total, an average or a rate"
        elif _IDENTIFIER.fullmatch(name.casefold()):
            yield k, "is named like an identifier"
        elif fractions[name] > 0.5 and (fractions == 0).mean() >= 0.5:
            yield k, "has fractions beside whole counts, like a rate or an average"


def _twins(names: pd.Index) -> Iterator[tuple[int, str]]:
    keys = sorted((key(unicodedata.normalize("NFKC", name)), k) for k, name in enumerate(names))
    for (first, one), (second, other) in itertools.pairwise(keys):
        if first == second:
            yield other, f"may be another spelling of {names[one]!r}"


def check_counts(frame: pd.DataFrame, cumulative: bool | None, only: Sequence[str]) -> None:
    """Refuse what may be running totals, or no unit, unless the user has said what it is.

    `cumulative` and `only` are the arguments with which the table was read.
    """
    rising = _looks_cumulative(frame)
    if rising and cumulative is None:
        raise InputError(
            "The counts hardly ever fall, so they may be running totals. If they are, add "
            "--cumulative to take their differences. If not, add --no-cumulative."
        )
    odd: dict[str, str] = {}
    for k, reason in () if "*" in only else (*_odd_columns(frame, rising), *_twins(frame.columns)):
        if frame.columns[k] not in map(as_name, only):
            odd.setdefault(frame.columns[k], reason)
    if odd:
        reasons = " ".join(f"{name!r} {reason}." for name, reason in list(odd.items())[:8])
        drop, keep = (" ".join(f"--{x} {shlex.quote(y)}" for y in odd) for x in ("exclude", "only"))
        raise InputError(
            f"Not everything in the table looks like a unit. {reasons} Leave out what is none, "
            f"with {drop}. If the rest are units, say so with {keep if only else _ALL}."
        )
