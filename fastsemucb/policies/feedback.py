"""Feedback as users give it, turned into the arrays that the kernels take."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fastsemucb_kernels.runtime.arrays import LARGEST, Floats, Ints

from .. import _checks, _frames, _labels
from .._checks import as_dense
from ..errors import InputError, ModelWarning


class Batch(NamedTuple):
    starts: Ints  # where each round begins in `arms` and `rewards`, and where the last ends
    arms: Ints
    rewards: Floats
    y: Floats


class Reader(NamedTuple):
    arms: _labels.Arms
    reward_range: tuple[float, float]
    gaps: bool

    def _by_labels(self, played: Ints, rewards: Any, labels: Any) -> Any:
        names, numbers = self.arms.names, played.tolist()
        if names:
            return _labels.aligned(rewards, [names[arm] for arm in numbers], "rewards", "arms")
        if labels.dtype.kind not in "iu":
            return rewards
        if not _labels.only_count(labels):
            return _labels.aligned(rewards, numbers, "rewards", "arms")
        if numbers != sorted(numbers) == list(labels):
            raise InputError(
                "The index of rewards could be the arms' numbers or mere positions. Pass a dict "
                "for numbers, or an array for positions."
            )
        return rewards

    def _rewards(self, played: Ints, rewards: Any) -> Floats:
        if isinstance(rewards := _frames.as_vector(rewards), Mapping):
            found = self.arms.by_number("rewards", rewards)
            if set(found) != set(played.tolist()):
                raise InputError("rewards must have the arms that were played as its keys.")
            rewards = [found[arm] for arm in played.tolist()]
        elif (labels := _labels.of(rewards)) is not None:
            rewards = self._by_labels(played, rewards, labels)
        own = _checks.finite("rewards", rewards, 1)
        if own.size != played.size:
            raise InputError(
                f"rewards has {own.size} values for {played.size} arms. Give one each."
            )
        low, high = self.reward_range
        for arm, reward in zip(played.tolist(), own.tolist(), strict=True):
            if not low <= reward <= high:
                raise InputError(
                    f"The reward {reward!r} of arm {self.arms.shown(arm)} is outside [{low:g}, "
                    f"{high:g}]. State the range of your rewards with reward_range=(low, high)."
                )
        return own

    def _y(self, y: Any) -> Floats:
        n, y = self.arms.n, _dense(y)
        y = [None] * n if y is None else self.arms.vector("y", y, math.nan)
        if isinstance(y, list | tuple):
            y = [math.nan if value is None else value for value in y]
        overall = _checks.finite("y", y, 1, gaps=True)
        if overall.size != n:
            raise InputError(f"y has {overall.size} values. Give one for each of the {n} arms.")
        if not self.gaps and (missing := np.flatnonzero(np.isnan(overall))).size:
            raise InputError(
                f"y[{self.arms.shown(missing[0])}] is nan. Values must be finite, not NaN or "
                "missing. If gaps are expected, build the policy with gaps=True."
            )
        return overall

    def entries(self, y: Any) -> tuple[Ints, Floats] | None:
        """Return the arms and values that a sparse y stores, or None if `round` must read it."""
        if not _checks.is_sparse(y) or y.shape != (self.arms.n,) or y.dtype.kind not in "biuf":
            return None
        stored = y.tocoo(copy=True)
        stored.sum_duplicates()
        values = stored.data.astype(np.float64)
        return (stored.col.astype(np.int64), values) if (abs(values) <= LARGEST).all() else None

    def play(self, arms: Any, rewards: Any) -> tuple[Ints, Floats]:
        played = self.arms.numbers("arms", arms)
        return played, self._rewards(played, rewards)

    def round(self, arms: Any, rewards: Any, y: Any) -> tuple[Ints, Floats, Floats]:
        return *self.play(arms, rewards), self._y(y)

    def check_round(self, t: int, *feedback: Any) -> tuple[Ints, Floats, Floats]:
        try:
            return self.round(*feedback)
        except InputError as error:
            raise InputError(f"Row {t} of the batch, counting from 0: {error}") from None

    def _from_lists(self, *parts: Any) -> Batch:
        rows = [_rows(*pair) for pair in zip(("arms", "rewards", "y"), parts, strict=True)]
        _check_lengths(*rows)
        rounds = [self.check_round(t, *one) for t, one in enumerate(zip(*rows, strict=True))]
        arms, rewards, y = ([one[k] for one in rounds] for k in range(3))
        return Batch(
            np.cumsum([0, *map(len, arms)], dtype=np.int64),
            np.concatenate([np.zeros(0, np.int64), *arms]),
            np.concatenate([np.zeros(0), *rewards]),
            np.reshape(y, (len(y), self.arms.n)),
        )

    def _table(self, what: str, value: Any, columns: Any) -> Floats:
        table = _checks.real(what, _labels.aligned(value, columns, what, "the arms"), 2)
        if table.shape[1] != self.arms.n:
            raise InputError(f"{what} has {table.shape[1]} columns, for {self.arms.n} arms.")
        return table

    def batch(self, arms: Any, rewards: Any, y: Any) -> Batch:
        """Its values are still to be checked."""
        arms, rewards, y = map(_dense, (arms, rewards, y))
        rewards, y = (_frames.on_axes_of(arms, x) for x in (rewards, y))
        arms, rewards, y = map(_frames.as_labelled, (arms, rewards, y))
        rows = next(
            (x for x in (_labels.of(part, 0) for part in (arms, rewards)) if x is not None), None
        )
        rewards = _labels.aligned(rewards, rows, "the rows of rewards", "arms", 0)
        y = _labels.aligned(y, rows, "the rows of y", "the other arguments", 0)
        kind = _kind(arms)
        if kind == "b":
            columns: Any = self.arms.names or _labels.of(arms)
            if columns is None or (not self.arms.names and columns.dtype.kind in "iu"):
                columns = range(self.arms.n)
            played = self._table("arms", arms, columns) != 0
            own, places = self._table("rewards", rewards, columns), np.nonzero(played)[1]
        elif kind in "iu" and _kind(rewards) in "biuf" and _kind(y) in "biuf":
            columns = self.arms.names or range(self.arms.n)
            padded = _checks.as_array("arms", arms, 2)
            played, own = padded != -1, _checks.real("rewards", rewards, 2)
            places = padded[played]
        else:
            return self._from_lists(arms, rewards, y)
        overall = self._table("y", y, columns)
        _check_lengths(played, own, overall)
        if own.shape != played.shape:
            raise InputError(f"arms has shape {played.shape} and rewards {own.shape}. Match them.")
        starts = np.append(0, played.sum(axis=1)).cumsum(dtype=np.int64)
        return Batch(starts, np.ascontiguousarray(places, np.int64), own[played], overall)


def review_gaps(arms: _labels.Arms, state: Any) -> list[Warning]:
    """Say, once, that a policy has stopped waiting for whole rounds."""
    absence = state.core.absence
    if absence.unreported < 0 or absence.is_told:
        return []
    absence.is_told = True
    text = (
        "no y. Until one comes, the policy learns only the means of the rewards."
        if absence.silence
        else f"gaps in y, as for arm {arms.shown(absence.unreported)}. While that lasts, a missing "
        "y is taken as the arm's reward plus its usual rest, so effects on that arm go uncounted."
    )
    return [ModelWarning(f"The last {absence.streak} rounds have had {text}")]


def _dense(value: Any) -> Any:
    return as_dense(value) if _checks.is_sparse(value) else value


def _kind(value: Any) -> str:
    """The kind of a rectangular array's elements, or "O"."""
    if hasattr(value, "columns") and all(dtype.kind == "b" for dtype in value.dtypes):
        return "b"
    try:
        return str(_checks.as_array("", value, 2).dtype.kind)
    except InputError:
        return "O"


def _rows(what: str, value: Any) -> list[Any]:
    is_frame = hasattr(value, "iterrows")
    return [row for _, row in value.iterrows()] if is_frame else _checks.listed(what, value)


def _check_lengths(arms: Any, rewards: Any, y: Any) -> None:
    if not len(arms) == len(rewards) == len(y):
        raise InputError(
            f"arms, rewards and y have {len(arms)}, {len(rewards)} and {len(y)} rows. "
            "Give each a row for every round."
        )
