"""The result of a run, in memory or backed by its file."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsemucb_kernels.graph.sizes import DENSE_UP_TO
from fastsemucb_kernels.runtime.arrays import Floats, Indices, Ints

from .. import _earlier
from .._model.edges import Edges
from .._model.labelled import Labelled
from .._settings.config import Config
from .._version import __version__
from .._worlds.instance import Instance, Segment
from ..errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Rounds(NamedTuple):
    """Consecutive rounds."""

    arms: Indices
    rewards: Floats
    regret: Floats

    def put(self, start: int, block: "Rounds") -> None:
        rows = slice(start, start + len(block.regret))
        self.arms[rows], self.rewards[rows], self.regret[rows] = block


class Curve(NamedTuple):
    """Cumulative regret and graph error at a bounded number of rounds."""

    t: Ints
    regret: Floats
    graph_mse: Floats


def empty_rounds(rows: int, s: int) -> Rounds:
    return Rounds(np.empty((rows, s), np.int32), np.empty((rows, s)), np.empty(rows))


def block_rows(s: int) -> int:
    """Rounds that are buffered at a time."""
    return max(1, 2**18 // s)


@dataclass(frozen=True, eq=False, repr=False)
class Run(Labelled):
    """A simulated run, finished or not.

    `to_networkx()` gives the true graph, and `to_networkx("estimate")` the learned one.

    Attributes:
        complete: Whether all T rounds have been played.
        curve: `t`, cumulative `regret` and `graph_mse`. Its last round is the last one played.
        detections: The changes that the policy detected: the round, and the arm or None.
        summary: The figures that `sim --json` prints.
        path: The run's file, or None.
    """

    complete: bool
    curve: Curve
    _estimate: Edges | None
    detections: list[tuple[int, int | None]]
    summary: dict[str, Any]
    path: Path | None
    _config: Config
    _instance: Instance
    _blocks: Callable[[], Iterator[Rounds]] = field(default=lambda: iter(()))
    #: The release that wrote its file.
    _release: str = __version__

    _VECTORS = ("means", "baseline")
    _MATRICES = ("adjacency", "estimate")

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(_earlier.with_edges(fields, "estimate", "_estimate"))

    def _labels(self) -> tuple[str, ...] | None:
        names: tuple[str, ...] | None = self._config.names
        return names

    @property
    def config(self) -> dict[str, Any]:
        """The options of the run: `simulate(**run.config)` repeats it.

        A given `graph` is dense up to 2,000 arms, and a SciPy `csr_array` beyond.
        """
        options = self._config.options()
        if graph := options["graph"]:
            options["graph"] = graph.dense() if graph.n <= DENSE_UP_TO else graph.csr()
        return options

    @property
    def segments(self) -> tuple[Segment, ...]:
        """The `start`, `adjacency` and `means` of each stationary stretch."""
        return self._instance.segments

    @property
    def adjacency(self) -> Floats:
        """The true graph at the start. `adjacency[i, j]` is the effect of arm j on arm i."""
        return self.segments[0].adjacency

    @property
    def sparse_adjacency(self) -> "csr_array | None":
        """`adjacency` as a SciPy `csr_array`, or None if your own world does not give it."""
        return edges.csr() if (edges := self.segments[0].edges) else None

    @functools.cached_property
    def estimate(self) -> Floats | None:
        """The learned adjacency, or None if the policy learns none."""
        return self._estimate.dense() if self._estimate else None

    @property
    def sparse_estimate(self) -> "csr_array | None":
        """`estimate` as a SciPy `csr_array`, or None if the policy learns none."""
        return self._estimate.csr() if self._estimate else None

    @property
    def means(self) -> Floats:
        """The true mean rewards at the start."""
        return self.segments[0].means

    @property
    def baseline(self) -> Floats | None:
        """The level that enters each equation, or None if the world has none."""
        return self._instance.levels

    @property
    def regret(self) -> float:
        """Cumulative expected regret."""
        return float(self.summary["regret"])

    @property
    def graph_mse(self) -> float:
        """‖A − Â‖²/N² at the end, or NaN if the policy learns no graph."""
        return float(self.curve.graph_mse[-1])

    @property
    def solves(self) -> int:
        return int(self.summary["solves"])

    @property
    def seconds(self) -> float:
        """Time spent on the rounds and solves, without start-up, compilation or checkpoints."""
        return float(self.summary["seconds"])

    def iter_rounds(self) -> Iterator[Rounds]:
        """The recorded rounds in blocks, for runs too long to hold at once."""
        if self._config.record != "rounds":
            raise InputError("This run kept only its curve. Repeat it with --record rounds.")
        return self._blocks()

    @functools.cached_property
    def rounds(self) -> Rounds:
        """Each round's `arms` (padded with −1), `rewards` and `regret`."""
        blocks, start = self.iter_rounds(), 0
        whole = empty_rounds(self.summary["rounds"], self._config.s)
        for block in blocks:
            whole.put(start, block)
            start += len(block.regret)
        return whole

    def __repr__(self) -> str:
        config, played = self._config, self.summary["rounds"]
        return (
            f"<Run {config.policy} N={config.N} rounds={played}/{config.T} regret={self.regret:g}>"
        )
