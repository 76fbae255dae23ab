"""One policy meeting one instance, round by round. It knows nothing of files."""

import bisect
import contextlib
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fastsemucb_kernels.graph.nilpotent_series import update_effects, update_influence
from fastsemucb_kernels.graph.sparse import Graph
from fastsemucb_kernels.learning.steps import SPARSE_FROM
from fastsemucb_kernels.runtime.ahead import prepare
from fastsemucb_kernels.runtime.entries import clock
from fastsemucb_kernels.simulation import rounds

from .._model import graphs, solving
from .._model.solving import copied
from .._runs.run import Curve, Rounds, Run
from .._settings.config import Config
from .._storage.state import Stored, Within, prefixed
from .._worlds.bound import floor_of_run
from .._worlds.instance import Instance, draw_instance
from .._worlds.room import check_room
from ..policies.learning import GRAPH_KERNELS
from ..policies.planned import PlannedPolicy
from . import briefing
from .environment import Environment
from .leaper import Leaper
from .recovery import Recovery
from .stepper import Stepper


class Engine:
    """An engine plays one run. Its results do not depend on how rounds are cut into calls."""

    def __init__(self, config: Config, instance: Instance, stored: bool = True) -> None:
        self.config, self.instance = config, instance
        self._player = briefing.player(config, instance)
        self._world = Environment(config, instance)
        self._buffer, self._history, self._segment = self._world.buffer, self._world.history, 0
        self._curve = self._buffer.curve
        self._errors, self._noted = np.empty(self._curve.points.size), 0
        self._seconds = self._cpu_seconds = 0.0
        self._payoffs: list[float] = []
        self._recovery = Recovery(self._player)
        self._mse: tuple[Any, int, float] = (-1, -1, math.nan)
        self._stepper = Stepper(config, self._player, self._world, self._recovery.note)
        self._leaper = Leaper(config, self._player, self._world) if config.leap else None
        self._is_stored = stored
        self._before_the_end: Stored | None = None
        self._enter(0)
        truth = self._world.truth
        self._floor = (
            floor_of_run(config, instance, truth.network.graph.influence) if truth else None
        )

    def _enter(self, segment: int) -> None:
        self._segment = segment
        self._edges = self.instance.segments[segment].edges
        self._world.enter(segment)
        self._recovery.enter(self._edges)
        if truth := self._world.truth:
            self._graph: Graph | None = truth.network.graph
            # A run that is restored has passed over some segments.
            for k in range(len(self._payoffs), segment + 1):
                influence = truth.network.graph.influence if k == segment else None
                self._payoffs.append(self.instance.best_payoff(k, self.config.s, influence))
        else:
            self._graph = self._edges.graph(self.instance.order) if self._edges else None
        if self._leaper:
            self._leaper.enter(self.instance.segments[segment])

    @contextlib.contextmanager
    def _timed(self) -> Iterator[None]:
        started, wall, cpu = clock(), time.perf_counter(), time.process_time()
        yield
        seconds = clock() - started
        # The processor's clock cannot leave out the compiler, so the other then stands in.
        has_compiled = time.perf_counter() - wall > seconds + 1e-3
        self._seconds += seconds
        self._cpu_seconds += seconds if has_compiled else time.process_time() - cpu

    def _play(self, player: Leaper | Stepper, stop: int) -> None:
        before = self.t
        player.play(stop - before)
        self._recovery.note(before)

    def _leap(self, leaper: Leaper, stop: int) -> None:
        """A longer run would neither cut a stretch at T nor deliver there.

        So what is stored is the state at the curve's last point, and an extension goes on from it.
        """
        last = int(self._curve.points[-2]) if self._curve.points.size > 1 else 0
        if self.t < last:
            self._play(leaper, min(stop, last))
        if self.t >= last:
            self._note_error()
            if self._is_stored:
                knowledge, fields, layout = self.store()
                copies = ({k: copied(x) for k, x in part.items()} for part in (knowledge, fields))
                self._before_the_end = Stored(next(copies), next(copies), layout)
            while self.t < self.config.T:
                self._play(leaper, self.config.T)
            leaper.deliver()

    def prepare(self) -> None:
        """Have the kernels that the run will call ready."""
        solving = self._player.kernels()
        loop = (self._leaper or self._stepper).kernels()
        prepare([*solving[:1], *loop, *solving[1:]], type(self._player.state))

    @property
    def can_resume(self) -> bool:
        """Whether `store` holds all that the policy and the world need to go on."""
        return self._player.can_resume and self._world.can_resume

    @property
    def is_full(self) -> bool:
        """Whether `drain` must be called before the next `advance`."""
        return self._buffer.row == self._buffer.rows

    def drain(self) -> Rounds:
        """The rounds played since the last call. The next `advance` overwrites them."""
        rows, self._buffer.row = self._buffer.row, 0
        return Rounds(
            self._buffer.arms[:rows], self._buffer.rewards[:rows], self._buffer.regret[:rows]
        )

    @property
    def t(self) -> int:
        """The rounds played."""
        return self._curve.t

    def advance(self) -> None:
        """Play at least one round, and solve only before the first."""
        with self._timed():
            self._advance()

    def _advance(self) -> None:
        changes = self.config.changes
        if self._segment < len(changes) and changes[self._segment] == self.t + 1:
            if self._leaper:
                self._leaper.deliver()
            self._enter(self._segment + 1)
            # A policy that was given a graph as an argument is not told the true one.
            if self._edges and "adjacency" not in self.config.spec.arguments:
                self._player.tell(self._edges)
        stop = changes[self._segment] - 1 if self._segment < len(changes) else self.config.T
        if self._leaper:
            self._leap(self._leaper, stop)
        else:
            self._play(self._stepper, stop)
        self._note_error()

    def _note_error(self) -> None:
        """Give the curve's new points the error of the estimate that the policy plays by."""
        if self._noted < (count := self._curve.count):
            learner = self._player.learner(False)
            if self._mse[:2] != (key := (learner and (learner, learner.solves), self._segment)):
                self._mse = (*key, self._player.error(self._graph, False))
            self._errors[self._noted : count], self._noted = self._mse[2], count

    def snapshot(self, path: Path | None) -> Run:
        """The run so far. Once it is complete, its estimate is solved on all rounds."""
        config, complete = self.config, self.t == self.config.T
        with self._timed() if complete else contextlib.nullcontext():
            if complete and not self._is_stored:
                self._player.retire()
            estimate = self._player.estimate(complete)
        scores, regret = graphs.edge_scores(estimate, self._edges), self._history.regret
        mse = self._player.error(self._graph, complete)
        count = np.searchsorted(self._curve.points, self.t)
        columns = self._curve.points, self._curve.regret, self._errors
        ends = self.t, regret, mse
        curve = Curve(*(np.append(x[:count], end) for x, end in zip(columns, ends, strict=True)))
        summary = {
            "policy": config.policy,
            "refit": self._player.refit,
            "N": config.N,
            "T": config.T,
            "s": config.s,
            "seed": config.seed,
            "leap": config.leap,
            "rounds": self.t,
            "regret": regret,
            "relative_regret": self.instance.relative_regret(regret, self.t, self._payoffs),
            "regret_floor": self._floor,
            "best_set": self._world.best.tolist(),
            "best_set_share": self._history.best_rounds / max(self.t, 1),
            "graph_mse": None if math.isnan(mse) else mse,
            "edges": self._edges and self._edges.weights.size,
            **scores,
            "recovered_at": self._recovery.round(self.t, scores["edge_distance"] == 0),
            **self._player.counters(complete),
            "seconds": self._seconds,
            "cpu_seconds": None if math.isnan(self._cpu_seconds) else self._cpu_seconds,
        }
        detections = self._player.detections()
        config = config.replace(spec=config.spec.without_code())
        return Run(complete, curve, estimate, detections, summary, path, config, self.instance)

    def store(self) -> Stored:
        """Return all that `restore` needs beyond the snapshot."""
        if self._before_the_end:
            return self._before_the_end
        stored, known = self._player.store(), self._world.store() | self._recovery.store()
        if self._leaper:
            known |= self._leaper.store() | {"round": np.array(self.t)}
        return stored._replace(knowledge={**prefixed("world.", known), **stored.knowledge})

    def restore(self, run: Run, stored: Stored) -> None:
        """Continue from a snapshot. If the user's code keeps no state, start over instead."""
        if not self.can_resume:
            return
        self._player.restore(stored)
        self._world.restore(known := Within(stored.knowledge, "world."))
        curve, self._seconds = self._curve, run.seconds
        self._cpu_seconds = math.nan if (cpu := run.summary["cpu_seconds"]) is None else cpu
        curve.t = int(known["round"]) if self._leaper else run.summary["rounds"]
        if self._leaper:
            self._leaper.restore(known)
        if segment := bisect.bisect_right(self.config.changes, self.t):
            self._enter(segment)
        self._recovery.restore(known)
        places = np.searchsorted(run.curve.t, curve.points[curve.points <= self.t])
        curve.count = self._noted = places.size
        curve.regret[: places.size] = run.curve.regret[places]
        self._errors[: places.size] = run.curve.graph_mse[places]
        # The error at a run's end is that of a final solve, which chose no round.
        if self.t == run.summary["rounds"] == curve.points[places.size - 1]:
            self._noted -= 1
            self._note_error()


def new_engine(config: Config, stored: bool = True) -> Engine:
    """Draw the instance of a run that starts from nothing, and build its engine.

    Drawing calls kernels too. On a first run they are compiled beside the policy's, on all cores.
    """
    check_room(config)
    is_small = config.N < SPARSE_FROM
    if is_small and config.spec.is_made_of(PlannedPolicy) and not (config.world or config.leap):
        kernels = [*solving.KERNELS, update_influence, update_effects, *GRAPH_KERNELS]
        prepare([kernels[0], rounds.play, *kernels[1:]], config.spec.kind._STATE)
    return Engine(config, draw_instance(config), stored)
