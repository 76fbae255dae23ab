"""A log of plays, long or wide."""

import difflib
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastsemucb_kernels.runtime.arrays import Floats, Ints

from .. import _checks, _memory
from .._labels import natural
from .._storage.files import StrPath
from ..errors import InputError
from . import round_order
from .layout import among, key
from .log_columns import Column, read_column
from .numbers import parse_numbers
from .reader import Table, as_name, read_table

_LAYOUTS = "A log has the columns round, arm, z and y, or z_NAME and y_NAME for each arm."
_GAPS = " If gaps are expected, add --gaps."
_LONG = ("round", "arm", "z", "y")
_WIDE = re.compile(r"([zy])(?:\s*_\s*|[\s.\-]+)(.+)", re.IGNORECASE | re.DOTALL)
_SUMMARY = re.compile(r"(?i)(grand |sub-? ?)?(totale?s?|sum(me)?|gesamt|average|avg|mean)\W*")


@dataclass(frozen=True, eq=False)
class Log:
    """Feedback under the arms' own names.

    Attributes:
        arms: The names: a wide log's in column order, and a long log's in the order that every
            round lists them, or sorted if the rounds differ.
        y: (rounds, arms). NaN in a gap, and zero for an arm that has no y at all.
        z: (rounds, arms). Zero where an arm was not played.
        played: (rounds, arms). A reward of 0 still counts as played.
        notes: What was passed over or assumed in reading.
        gaps: How many rounds lack a y.
        rounds: The log's own label of each round, if it has any.
    """

    arms: tuple[str, ...]
    y: Floats
    z: Floats
    played: NDArray[np.bool_]
    notes: tuple[str, ...] = ()
    gaps: int = 0
    rounds: tuple[str, ...] = ()
    _others: tuple[Column, ...] = field(default=(), repr=False)
    #: The arms that have no y at all, and those that are only measured and cannot be played.
    _unmeasured: tuple[str, ...] = field(default=(), repr=False)
    _outcomes: tuple[str, ...] = field(default=(), repr=False)

    def _label(self, t: int) -> str:
        return self.rounds[t] if len(self.rounds) == len(self.y) else str(t + 1)

    def to_frame(self) -> pd.DataFrame:
        """Return the long layout, with rounds counted from 1."""
        rounds = range(1, len(self.y) + 1)
        index = pd.MultiIndex.from_product([rounds, self.arms], names=_LONG[:2])
        y = np.where([arm in self._unmeasured for arm in self.arms], np.nan, self.y)
        values = {"z": np.where(self.played, self.z, np.nan).ravel(), "y": y.ravel()}
        return pd.DataFrame(values, index).reset_index()


class _Laid(NamedTuple):
    """A table's numbers, and the place of each of its rows among them."""

    names: list[str]
    y: Floats
    z: Floats
    labels: list[str]
    used: list[int]
    rounds: Ints
    arms: Ints
    #: The names that have no column for z.
    outcomes: tuple[str, ...] = ()


def _check_no_summaries(table: Table, column: int, is_round: bool = True) -> None:
    """In another column than the rounds', such a word may be a category, if others recur too."""
    codes, texts = pd.factorize(table.cells[:, column])
    named = np.array([bool(_SUMMARY.fullmatch(text)) for text in texts])
    if named.any() and (is_round or set(np.bincount(codes)[~named]) == {1}):
        row = int(named[codes].argmax())
        problem = "names a total of the others or their mean, and no round. Delete the row."
        raise table.error(row, column, f"{texts[codes[row]]!r} {problem}")


def _rounds(table: Table, column: int) -> tuple[Ints, list[str]]:
    _check_no_summaries(table, column)
    codes, labels = table.names(column)
    try:
        places = round_order.places(labels, table.decimal, table.notes)
    except round_order.AmbiguousOrderError as error:
        code, problem = error.args
        row = int(np.argmax(codes == code))
        raise table.error(row, column, f"{labels[code]!r} {problem}") from None
    return places[codes], [labels[k] for k in np.argsort(places)]


def _numbers(
    table: Table, y: list[int], z: list[int], rounds: Ints, arms: Ints, gaps: bool
) -> Floats:
    """An arm may lack every y. --gaps is advised only if it would leave a round to learn from."""
    values = parse_numbers(table, y + z, y + z)
    lacking = np.isnan(values[:, : len(y)])
    measured = np.zeros((arms.max() + 1, len(y)), bool)
    np.logical_or.at(measured, arms, ~lacking)
    if not measured.any():
        raise table.error(0, y[0], "the number is missing, as is every y. Fill them in.")
    lacking &= measured[arms]
    if lacking.any() and not gaps:
        advice = _GAPS * bool(np.bincount(rounds, lacking.any(axis=1)).min() == 0)
        row, column = np.argwhere(lacking)[0]
        parse_numbers(table.only_rows([row]), [y[column]], (), None, f"Fill it in.{advice}")
    return values


def _check_spellings(
    table: Table, column: int, names: list[str], rounds: Ints, arms: Ints, gaps: bool
) -> None:
    """Two names that are alike, and never in one round, are one arm."""
    counts = np.bincount(arms)
    for rare in np.argsort(counts, kind="stable")[:20].tolist():
        beside = set(arms[np.isin(rounds, rounds[arms == rare])].tolist())
        others = {key(name): name for k, name in enumerate(names) if k not in beside}
        # With gaps, one arm may well take the place of another with a similar name.
        fills = (
            counts[rare] == 1 < rounds.max() and (counts == rounds.max()).sum() == len(others) == 1
        )
        likeness = 1.0 if gaps else 0.0 if fills else 0.7
        for alike in difflib.get_close_matches(key(names[rare]), others, 1, likeness):
            raise table.error(
                int(np.argmax(arms == rare)),
                column,
                f"{names[rare]!r} stands where other rounds have {others[alike]!r}. "
                "Spell an arm one way.",
            )


def _from_long(table: Table, headers: list[str], gaps: bool) -> _Laid:
    columns = [
        table.require([header], f"Name it with --{kind}-column. {_LAYOUTS}")
        for kind, header in zip(_LONG, headers, strict=True)
    ]
    if len(set(columns)) < len(columns):
        raise InputError("The round, the arm, z and y each need a column of their own.")
    (rounds, labels), (arms, names) = _rounds(table, columns[0]), table.names(columns[1])
    n, count = len(names), len(labels)
    table.check_distinct(rounds * n + arms, columns[1], "round and arm")
    _memory.require(64 * count * n, f"{table.path}", "Check its columns.")
    if count * n > rounds.size:
        _check_spellings(table, columns[1], names, rounds, arms, gaps)
    if count * n > rounds.size and not gaps:
        short = rounds == np.argmax(np.bincount(rounds) < n)
        row, absent = int(np.argmax(short)), names[np.setdiff1d(np.arange(n), arms[short])[0]]
        raise table.error(
            row,
            columns[1],
            f"round {table.cells[row, columns[0]]} is missing a row for arm {absent!r}. Every "
            "round needs every arm's y: add the row, with z empty if the arm was not played."
            + _GAPS
            * bool(np.bincount(rounds).max() == n),
        )
    places = round_order.ranks([natural(name) for name in names])
    if count * n == rounds.size:
        listed = arms[np.argsort(rounds, kind="stable")].reshape(count, n)
        places = np.argsort(listed[0]) if (listed == listed[0]).all() else places
    values = np.full((count, n, 2), np.nan)
    values[rounds, places[arms]] = _numbers(table, columns[3:], columns[2:3], rounds, arms, gaps)[
        :, ::-1
    ]
    names = [names[k] for k in np.argsort(places)]
    return _Laid(names, values[..., 1], values[..., 0], labels, columns, rounds, places[arms])


def _check_no_totals(table: Table, values: Floats, column: int) -> None:
    """Refuse a row of totals, which would determine the slopes and so not show as an outlier."""
    # Other summaries, such as means, may stand under it.
    for row in (0, *range(len(values))[-3:]):
        own, others = values[row], np.nan_to_num(values[:row] if row else values[1:])
        sums, rounding = others.sum(axis=0), 0.5 * (own == np.round(own))
        fits = np.isnan(own) | (np.abs(own - sums) <= 1e-3 * np.abs(sums) + rounding)
        # Few numbers, or ones that cancel, may add up by chance.
        large = np.abs(own) > 2 * np.abs(others).max(axis=0, initial=0)
        if fits.all() and (large & (np.count_nonzero(others, axis=0) > 3)).any():
            raise table.error(row, column, "this row is the total of the others. Delete it.")


def _from_wide(table: Table, round_header: str | None, outcome: str | None, gaps: bool) -> _Laid:
    found: dict[str, dict[str, int]] = {"y": {}, "z": {}}
    for column, title in enumerate(table.header):
        if match := _WIDE.fullmatch(title):
            kind, name = match[1].lower(), as_name(match[2])
            if found[kind].setdefault(name, column) != column:
                raise InputError(f"{table.path} has two columns named {title!r}. Rename one.")
    if outcome:
        column = table.require([outcome], "Check --y-column.")
        found["y"] = {x: k for x, k in found["y"].items() if k == column} or {
            as_name(table.header[column]): column
        }
    names = list(found["y"])
    for name in [name for name in found["z"] if name not in names]:
        alike = [own for own in names if own.casefold() == name.casefold()]
        if len(alike) == 1 and alike[0] not in found["z"]:
            found["z"][alike[0]] = found["z"].pop(name)
    outcomes = tuple(name for name in names if name not in found["z"])
    unmeasured = [name for name in found["z"] if name not in names]
    place = f"{table.path}, row {table.header_line}"
    if not (names and found["z"]):
        lacking = f"z_{names[0]}" if names else f"y_{unmeasured[0]}"
        remedy = "" if names else " If there is one outcome, name it with --y-column."
        raise InputError(f"{place}: the column {lacking} is missing. {_LAYOUTS}{remedy}")
    for name in unmeasured:
        as_long = [x for x in outcomes if abs(len(x) - len(name)) < 2]
        for near in difflib.get_close_matches(name, as_long, 1, 0.75):
            raise InputError(
                f"{place}: the column z_{near} is missing, and so is y_{name}. Spell an arm one "
                "way, or if these are two, make their names differ more."
            )
    if outcomes:
        table.notes.append(f"Taken as never played, for want of a z: {', '.join(outcomes)}.")
    y, z, rows = list(found["y"].values()), list(found["z"].values()), np.arange(len(table.cells))
    names += unmeasured
    n, places = len(names), {name: k for k, name in enumerate(names)}
    values = np.full((rows.size, 2 * n), np.nan)
    filled = [*range(len(y)), *(n + places[name] for name in found["z"])]
    _check_no_summaries(table, 0, is_round=False)
    values[:, filled] = _numbers(table, y, z, rows, 0 * rows, gaps)
    _check_no_totals(table, values, y[0])
    label = (
        table.require([round_header], "Check --round-column.")
        if round_header
        else table.find("round")
    )
    rounds, labels = np.arange(len(values)), list[str]()
    if label is not None:
        rounds, labels = _rounds(table, label)
        table.check_distinct(rounds, label, "round")
        values = values[np.argsort(rounds)]
    used = y + z + ([] if label is None else [label])
    return _Laid(names, values[:, :n], values[:, n:], labels, used, rounds, 0 * rounds, outcomes)


def read_log(
    path: StrPath | pd.DataFrame,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    round_column: str | None = None,
    arm_column: str | None = None,
    z_column: str | None = None,
    y_column: str | None = None,
    gaps: bool = False,
    controls: Collection[str] = (),
) -> Log:
    """Read a long log (round, arm, z, y) or a wide one (z_NAME, y_NAME).

    z is empty where the arm was not played. An arm may have no z at all, or no y.

    Args:
        path, decimal, encoding, sheet: As for `read_counts`.
        round_column, arm_column, z_column, y_column: Your own headers for those columns. In a
            wide log, `y_column` is the one outcome.
        gaps: Whether a y, or an idle arm's whole row, may be missing.
        controls: Columns that `fit_log` will be given, so that no note calls them unused.
    """
    given = dict(zip(_LONG, (round_column, arm_column, z_column, y_column), strict=True))
    headers = [_checks.text(f"{kind}_column", header) or kind for kind, header in given.items()]
    named, gaps = among(*headers), _checks.flag("gaps", gaps)
    table = read_table(
        path, lambda x: named(x) or bool(_WIDE.fullmatch(x)), encoding, decimal, sheet
    )
    table.check_not_empty()
    table.check_no_units()
    is_long = arm_column or z_column or table.find("arm") is not None
    if is_long or not any(_WIDE.fullmatch(title) for title in table.header):
        laid = _from_long(table, headers, gaps)
    else:
        laid = _from_wide(table, round_column, y_column, gaps)
    wanted = [
        table.require([x], "Check --control, --category and --ignore.")
        for x in _checks.texts("controls", controls)
    ]
    table.note_unused(laid.used + wanted)
    spare = (k for k, title in enumerate(table.header) if title and k not in laid.used)
    blank, names = np.isnan(laid.y).all(axis=0), np.array(laid.names, object)
    y, unplayed = np.where(blank, 0.0, laid.y), np.isnan(laid.z).all(axis=0)
    if blank.any():
        table.notes.append(
            f"These have no y, so total y leaves them out: {', '.join(names[blank])}."
        )
    return Log(
        tuple(laid.names),
        np.ascontiguousarray(y),
        np.nan_to_num(laid.z),
        ~np.isnan(laid.z),
        tuple(table.notes),
        int(np.isnan(y).any(axis=1).sum()),
        tuple(laid.labels),
        tuple(read_column(table, k, laid.rounds, laid.arms) for k in spare),
        tuple(names[blank]),
        # A long log has no other way to show an outcome than as the unplayed arm with a y.
        tuple(names[unplayed & ~blank]) if (blank & ~unplayed).any() else laid.outcomes,
    )
