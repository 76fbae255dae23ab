"""The cost of one round."""

import contextlib
import copy
import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import njit

import fastsemucb as fs
import reference
from fastsemucb._settings.config import configure
from fastsemucb._simulation.engine import Engine
from fastsemucb._worlds.instance import draw_instance
from fastsemucb._worlds.truth import truth_of
from fastsemucb.compiled import select, update
from fastsemucb_kernels.bandit.tally import Tally, record_all
from fastsemucb_kernels.bandit.top_s_selection import Ranking, rank
from fastsemucb_kernels.bandit.ucb_index import ucb_index
from fastsemucb_kernels.runtime.arrays import Floats, Words, floats
from fastsemucb_kernels.runtime.draws import new_streams
from fastsemucb_kernels.runtime.jit import inline
from fastsemucb_kernels.runtime.threads import one_thread
from fastsemucb_kernels.runtime.vectors import mix_rows
from fastsemucb_kernels.simulation.world import Truth, draw_rewards
from measure import Target, side_by_side, timed

N, S = 200, 6
#: Rounds before the timing starts, and rounds timed. Every solve in between is counted.
SETTLING, TIMED = 1_000_000, 2_000_000


@inline
def respond(truth: Truth, streams: Words, arms: Any, rewards: Floats, y: Floats) -> None:
    draw_rewards(truth, streams, arms, rewards)
    mix_rows(y, truth.network.response, arms, rewards)


@njit
def minimal_loop(
    truth: Truth, streams: Words, tally: Any, ranking: Any, y: Floats, first: int, last: int
) -> None:
    """Draw rewards, form y and take a top-s UCB, with the product's own tuned kernels."""
    rewards = np.empty(S)
    for t in range(first, last):
        ucb_index(
            tally,
            truth.network.graph.influence,
            math.sqrt((S + 1) * math.log(t + 1)),
            ranking.scores,
        )
        rank(ranking)
        respond(truth, streams, ranking.top, rewards, y)
        record_all(tally, ranking.top, rewards)


@njit
def users_loop(state: Any, truth: Truth, streams: Words, y: Floats, rounds: int) -> None:
    chosen, rewards = np.empty(S, np.int64), np.empty(S)
    for _ in range(rounds):
        count = select(state, chosen)
        respond(truth, streams, chosen[:count], rewards[:count], y)
        update(state, chosen[:count], rewards[:count], y)


def compiled_rounds() -> Iterator[Target]:
    config = configure(N=N, T=SETTLING + TIMED, record="curve")
    instance = draw_instance(config)
    truth, y = truth_of(instance, 0, config), floats(N)

    def streams() -> Words:
        return new_streams(np.random.SeedSequence(0, spawn_key=(1,)), N + 1)

    def built_in() -> float:
        engine = Engine(config, instance)

        def play(until: int) -> None:
            while engine.t < until:
                engine.advance()
                if engine.is_full:
                    engine.drain()

        play(SETTLING)
        return timed(lambda: play(config.T)) / TIMED

    def minimal() -> float:
        play = functools.partial(minimal_loop, truth, streams(), Tally(N), Ranking(N, S), y)
        play(0, SETTLING)
        return timed(lambda: play(SETTLING, config.T)) / TIMED

    def users() -> float:
        play = functools.partial(users_loop, fs.SemUCB(N, S).state, truth, streams(), y)
        play(SETTLING)
        return timed(lambda: play(TIMED)) / TIMED

    ours, floor, own = side_by_side(built_in, minimal, users)
    yield Target("a settled round under `auto`", ours, "minimal compiled loop", floor, 3)
    yield Target("the same from a user's `@njit` loop", own, "built-in loop", ours, 1.2)


class NumpyUCB:
    """A graph-blind top-s UCB step."""

    def __init__(self) -> None:
        self.sums, self.counts, self.t = np.zeros(N), np.ones(N), 1

    def select(self) -> Any:
        index = self.sums / self.counts + np.sqrt((S + 1) * math.log(self.t) / self.counts)
        return np.argpartition(index, -S)[-S:]

    def update(self, arms: Any, rewards: Floats, y: Floats) -> None:
        self.sums[arms] += rewards
        self.counts[arms] += 1
        self.t += 1


def recorded(
    n: int, horizon: int, noise: float = 0.0, kind: Any = fs.SemUCB
) -> list[tuple[Any, Floats, Floats]]:
    """The feedback of a run, so that each side is timed on the same rounds and no environment."""
    run = fs.simulate(policy=kind.name, N=n, T=horizon, noise=noise)
    y, _ = reference.feedback(run.adjacency, *run.rounds[:2])
    errors = noise * np.random.default_rng(0).standard_normal(y.shape)
    y += errors @ reference.total_effects(run.adjacency).T
    rows = zip(run.rounds.arms.astype(np.int64), run.rounds.rewards, y, strict=True)
    return [(arms[arms >= 0], rewards[arms >= 0], overall) for arms, rewards, overall in rows]


def replay(policy: Any, feedback: list[tuple[Any, Floats, Floats]]) -> float:
    """Seconds for a round of `select` and `update`."""

    def play() -> None:
        for arms, rewards, y in feedback:
            policy.select()
            policy.update(arms, rewards, y)

    return timed(play) / len(feedback)


def python_rounds() -> Iterator[Target]:
    feedback, settled = recorded(N, 200_000), fs.SemUCB(N, S)
    replay(settled, feedback[:100_000])
    ours, theirs = side_by_side(
        lambda: replay(copy.copy(settled), feedback[100_000:]),
        lambda: replay(NumpyUCB(), feedback[100_000:]),
    )
    yield Target("`select` and `update` from Python, `auto`", ours, "NumPy top-s UCB", theirs, 1)


def every_round(n: int, threads: bool = True, noise: float = 0.0) -> Target:
    """All rounds from N + 1 to 4,000. The reference solves in 20 of them, evenly spread."""
    feedback = recorded(n, 4000, noise)
    sampled, errors = set(np.linspace(n, 3999, 20).astype(int).tolist()), []

    def ours() -> float:
        policy = fs.SemUCB(n, S, refit="every")
        replay(policy, feedback[:n])
        with contextlib.nullcontext() if threads else one_thread():
            return replay(policy, feedback[n:])

    def theirs() -> float:
        policy, times = reference.SemUCB([arms for arms, _, _ in feedback[:n]], S, 1e-4), []
        for t, one in enumerate(feedback):
            if t in sampled:
                times.append(replay(policy, [one]))
            else:
                policy.update(*one)
        return float(np.mean(times))

    checked, exact = fs.SemUCB(n, S, refit="every"), reference.SemUCB([None] * n, S, 1e-4)
    for t, one in enumerate(feedback):
        checked.select()
        if t in sampled:
            exact.select()
            errors.append(np.abs(checked.adjacency - exact.adjacency).max())
        checked.update(*one)
        exact.update(*one)
    fast, slow = side_by_side(ours, theirs, repeats=3)
    size = f"N = {n}" if threads else f"N = {n}, one thread"
    size += ", with noise" * bool(noise)
    what = f"a round under `every`, {size} (error in Â {max(errors):.0e})"
    if max(errors) > 1e-6:
        what += " **wrong**"
    limit = None if noise else 100 if n == 200 else 20
    return Target(what, fast, "SciPy reference", slow, limit, True)


def every_rounds() -> Iterator[Target]:
    yield from map(every_round, (20, 50, 200))
    yield every_round(200, threads=False)
    yield every_round(200, noise=0.05)


def step_times(kind: Any, refit: str, feedback: list[tuple[Any, Floats, Floats]]) -> Floats:
    """Of each round. A pause of the machine hits one repeat."""
    repeats = []
    for _ in range(3):
        policy = kind(N, S, refit=refit)
        repeats.append([replay(policy, [one]) for one in feedback])
    return np.min(repeats, axis=0)


def deadlines() -> Iterator[Target]:
    for kind, noise in itertools.product((fs.SemUCB, fs.SemBayes), (0.0, 0.05)):
        feedback = recorded(N, 20_000, noise, kind)
        spread, whole = (step_times(kind, x, feedback).max() for x in ("spread", "auto"))
        what = f"slowest step of `{kind.__name__}` under `spread`{', with noise' * bool(noise)}"
        yield Target(what, spread, "under `auto`", whole, 0.2)


def calls() -> Iterator[Target]:
    idle = njit(lambda given: 0)

    def each(given: Any) -> float:
        return timed(lambda: [idle(given) for _ in range(20_000)]) / 20_000

    sides = (functools.partial(each, x) for x in (fs.SemUCB(N, S).state, floats(N)))
    ours, theirs = side_by_side(*sides)
    yield Target("a call into `@njit` with a `state`", ours, "with one array", theirs, 6)
