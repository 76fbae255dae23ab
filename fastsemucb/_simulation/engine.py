"""One policy meeting one instance, round by round. It knows nothing of files."""

import bisect
import math
from pathlib import Path

import numpy as np

from fastsemucb_kernels.runtime.ahead import prepare
from fastsemucb_kernels.runtime.arrays import Floats
from fastsemucb_kernels.runtime.entries import clock

from .._model.solving import copied
from .._runs.run import Curve, Rounds, Run
from .._settings.config import Config
from .._storage.state import Stored, Within, prefixed
from .._worlds.bound import floor_of_run
from .._worlds.instance import Instance
from . import briefing
from .environment import Environment
from .leaper import Leaper
from .stepper import Stepper


def curve_step(t: int) -> int:
    """The spacing of curve points near round t: 1, 2, 5, 10, …, and at most 1% of t.

    The points do not depend on T, so an extended run has the curve of a longer one.
    """
    scale = 10 ** max(len(str(t)) - 3, 0)
    return int(scale * (5 if t >= 500 * scale else 2 if t >= 200 * scale else 1))


class Engine:
    """Its results do not depend on how the rounds are cut into calls."""

    def __init__(self, config: Config, instance: Instance, stored: bool = True) -> None:
        self.config, self.instance, self.t = config, instance, 0
        self._player = briefing.player(config, instance)
        self._world = Environment(config, instance)
        self._log, self._history, self._segment = self._world.log, self._world.history, 0
        self._curve: list[tuple[int, float, float]] = []
        self._seconds = 0.0
        self._mse = (-1, -1, math.nan)
        self._stepper = Stepper(config, self._player, self._world)
        self._leaper = Leaper(config, self._player, self._world) if config.leap else None
        self._is_stored = stored
        self._before_the_end: Stored | None = None
        self._floor = floor_of_run(config, instance)
        self._enter(0)

    def _enter(self, segment: int) -> None:
        self._segment = segment
        self._world.enter(segment)
        if self._leaper:
            self._leaper.enter(self.instance.segments[segment])

    def _leap(self, leaper: Leaper, stop: int) -> None:
        """A longer run would neither cut a stretch at T nor deliver there.

        So what is stored is the state before that, and an extension goes on from it.
        """
        if stop <= self.config.T:
            self.t += leaper.play(stop - self.t)
        if stop > self.config.T or self.t == self.config.T:
            if self._is_stored:
                knowledge, fields, layout = self.store()
                copies = ({k: copied(x) for k, x in part.items()} for part in (knowledge, fields))
                self._before_the_end = Stored(next(copies), next(copies), layout)
            while self.t < self.config.T:
                self.t += leaper.play(self.config.T - self.t)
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
        return self._log.row == self._log.rows

    def drain(self) -> Rounds:
        """The rounds played since the last call. The next `advance` overwrites them."""
        rows, self._log.row = self._log.row, 0
        return Rounds(self._log.arms[:rows], self._log.rewards[:rows], self._log.regret[:rows])

    def _next_point(self, t: int) -> int:
        """The curve's first round after t."""
        step, start = curve_step(t), self.instance.segments[self._segment].start
        point = t + step - t % step
        # Relearning can be over within one step, so rounds 1, 2, 4, … of a segment count too.
        early = start - 1 + (1 << (t - start + 1).bit_length())
        return min(point, early) if self._segment and early - start < step else point

    def advance(self) -> None:
        """Play at least one round, and solve only before the first."""
        started, t, changes = clock(), self.t, self.config.changes
        if t and self._next_point(t - 1) == t:
            self._curve.append((t, self._history.regret, self._graph_mse()))
        if self._segment < len(changes) and changes[self._segment] == t + 1:
            if self._leaper:
                self._leaper.deliver()
            self._enter(self._segment + 1)
            # A policy that was given a graph as an argument is not told the true one.
            if "adjacency" not in self.config.spec.arguments:
                self._player.tell(self.instance.segments[self._segment].adjacency)
        stop = self._next_point(t)
        if self._segment < len(changes):
            stop = min(stop, changes[self._segment] - 1)
        if self._leaper:
            self._leap(self._leaper, stop)
        else:
            self.t += self._stepper.play(t, min(stop, self.config.T) - t)
        self._seconds += clock() - started

    def _error_of(self, estimate: Floats | None) -> float:
        if estimate is None:
            return math.nan
        truth, step = (
            self.instance.segments[self._segment].adjacency,
            max(1, 2**20 // len(estimate)),
        )
        parts = (estimate[k : k + step] - truth[k : k + step] for k in range(0, len(truth), step))
        return float(sum(np.square(part, out=part).sum() for part in parts) / truth.size)

    def _graph_mse(self) -> float:
        """The error of the estimate that the policy is playing by."""
        if self._mse[:2] != (key := (self._player.counters(False)["solves"], self._segment)):
            self._mse = (*key, self._error_of(self._player.estimate(False)))
        return self._mse[2]

    def snapshot(self, path: Path | None) -> Run:
        """The run so far. Once it is complete, its estimate is solved on all rounds."""
        config, complete = self.config, self.t == self.config.T
        started = clock()
        estimate = self._player.estimate(complete)
        self._seconds += (clock() - started) * complete
        mse = self._error_of(estimate)
        t, regret, graph_mse = zip(*self._curve, (self.t, self._history.regret, mse), strict=True)
        summary = {
            "policy": config.policy,
            "refit": self._player.refit,
            "N": config.N,
            "T": config.T,
            "s": config.s,
            "seed": config.seed,
            "leap": config.leap,
            "rounds": self.t,
            "regret": self._history.regret,
            "regret_floor": self._floor,
            "best_set": self._world.best.tolist(),
            "best_set_share": self._history.best_rounds / max(self.t, 1),
            "graph_mse": None if math.isnan(mse) else mse,
            **self._player.counters(complete),
            "seconds": self._seconds,
        }
        curve = Curve(np.array(t, np.int64), np.array(regret), np.array(graph_mse))
        detections = self._player.detections()
        config = config.replace(spec=config.spec.without_code())
        return Run(complete, curve, estimate, detections, summary, path, config, self.instance)

    def store(self) -> Stored:
        """All that `restore` needs beyond the snapshot."""
        if self._before_the_end:
            return self._before_the_end
        stored, known = self._player.store(), self._world.store()
        if self._leaper:
            known |= self._leaper.store() | {"round": np.array(self.t)}
        return stored._replace(knowledge={**prefixed("world.", known), **stored.knowledge})

    def restore(self, run: Run, stored: Stored) -> None:
        """Continue from a snapshot. If the user's code keeps no state, start over instead."""
        if not self.can_resume:
            return
        self._player.restore(stored)
        self._world.restore(known := Within(stored.knowledge, "world."))
        self.t, self._seconds = run.summary["rounds"], run.seconds
        if self._leaper:
            self._leaper.restore(known)
            self.t = int(known["round"])
        # The last point marks where the snapshot was taken. `advance` adds it again if it belongs.
        points = zip(*(column.tolist() for column in run.curve), strict=True)
        self._curve = [point for point in points if point[0] < self.t]
        if segment := bisect.bisect_right(self.config.changes, self.t):
            self._enter(segment)
