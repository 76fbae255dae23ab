"""What `fit_log` returns."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastsemucb_kernels.runtime.arrays import Floats

from .. import _checks, _frames, _labels
from .._model.edges import Edges
from .._model.labelled import Labelled
from .._tables.logs import Log
from .._tables.writing import edge_table
from ..errors import InputError
from .prediction import Predictor


@dataclass(frozen=True, eq=False)
class LogFit(Labelled):
    """The outcome of `fit_log`.

    Attributes:
        arms: The names, sorted. Arrays, and the policy's arm numbers, follow this order.
        model: The model that was fitted, in words.
        adjacency: `adjacency[i, j]` is the effect of arm j on arm i.
        influence: The total y that a unit reward of each arm brings. It is NaN for an arm that
            was never played.
        influence_low, influence_high: Its 95% interval, infinite where the log cannot tell.
        best: The best set by the estimates.
        certainty: The chance that `best` is the best set.
        chances: Each arm's chance of belonging to the best set.
        recommended: The set that the policy would play next. It explores.
        unidentified: Arms whose influence the log does not determine.
        unexplained: The share of y's variance that the rewards miss, averaged over arms.
        problems: Reasons not to trust the fit, in words. Empty if there are none.
        policy: The policy after the whole log, to save or to continue with. It has the `names`.
        gaps: How many rounds lacked a y, and so taught only the means.
        outliers: The labels of the rounds that hold an outlier.
        held_out: Like `unexplained`, for `predict` on rounds that were left out of a fit.
        has_graph: False if an arm that was played has no y. `adjacency` is then all zero.
    """

    arms: tuple[str, ...]
    adjacency: Floats
    influence: Floats
    recommended: tuple[str, ...]
    unidentified: tuple[str, ...]
    unexplained: float
    problems: tuple[str, ...]
    policy: Any
    model: str = ""
    best: tuple[str, ...] = ()
    certainty: float = math.nan
    #: Rows of low, high and chance.
    _doubt: Floats | None = field(default=None, repr=False)
    #: The weights that stand out, and their standard errors.
    _supported: tuple[Floats, Floats] | None = field(default=None, repr=False)

    gaps: int = 0
    outliers: tuple[str, ...] = ()
    held_out: float = math.nan
    _predictor: Predictor | None = field(default=None, repr=False)
    has_graph: bool = True

    _VECTORS = ("influence", "influence_low", "influence_high", "chances")
    _MATRICES = ("adjacency",)

    def _labels(self) -> tuple[str, ...]:
        return self.arms

    def _of_doubt(self, row: int, unknown: float) -> Floats:
        return np.full(len(self.arms), unknown) if self._doubt is None else self._doubt[row]

    @property
    def influence_low(self) -> Floats:
        return self._of_doubt(0, -math.inf)

    @property
    def influence_high(self) -> Floats:
        return self._of_doubt(1, math.inf)

    @property
    def chances(self) -> Floats:
        return self._of_doubt(2, math.nan)

    def predict(self, z: ArrayLike | Log) -> Floats:
        """The expected y for each row of z, which has 0 or NaN where an arm is not played.

        It holds at the log's last level and mean controls, and includes any late effects.
        Columns go in the order of `arms`, unless z is labelled, a mapping or a whole `Log`.
        """
        if self._predictor is None:
            raise InputError("This fit is from an earlier release. Fit the log again.")
        arms = _labels.Arms(len(self.arms), self.arms)
        given: Any = (
            pd.DataFrame(z.z, columns=z.arms) if isinstance(z, Log) else _frames.as_labelled(z)
        )
        if hasattr(given, "columns") and set(
            stems := _labels.stems(map(str, given.columns))
        ) == set(self.arms):
            given = given.set_axis(stems, axis=1)
        given = arms.vector("z", given, 0.0)
        rows = np.nan_to_num(_checks.finite("z", given, 1 if np.ndim(given) == 1 else 2, gaps=True))
        if rows.shape[-1] != arms.n:
            raise InputError(f"z has {rows.shape[-1]} columns, for {arms.n} arms.")
        if (unknown := np.isnan(self.influence) & np.atleast_2d(rows).any(axis=0)).any():
            raise InputError(
                f"The log never plays {arms.shown(int(unknown.argmax()))}: its effect is unknown."
            )
        return self._predictor(rows)

    @property
    def edges(self) -> pd.DataFrame:
        """Columns cause, effect and weight, the strongest first."""
        return edge_table(Edges.of_matrix(self.adjacency), self.arms)

    @property
    def supported_edges(self) -> pd.DataFrame:
        """The edges that stand out from noise, with each weight's standard `error`."""
        weights, errors = self._supported or (0 * self.adjacency, self.adjacency)
        return edge_table(Edges.of_matrix(weights), self.arms, error=errors)
