"""The simulated environment, and the loop that plays many rounds of it."""

from typing import NamedTuple

from .graph import Graph, inflow
from .runtime.arrays import Floats, Indices, Ints, Record, Words
from .runtime.draws import normal, truncated_normal, uniform
from .runtime.jit import entry, inline, kernel
from .runtime.vectors import mix_rows
from .steps import Policy, choose, learn, solve_is_due
from .tally import compensated_add

#: Standard deviation of a normal reward before it is truncated.
REWARD_SIGMA = 0.1


class Truth(NamedTuple):
    """One stationary stretch of the world."""

    meta: Record  # bernoulli, noise
    graph: Graph
    response: Floats  # (N, N): row j is the y that a unit reward of arm j brings
    locations: Floats  # of each arm's reward law; an infinite one pins the reward to 0 or 1
    values: Floats  # influence × mean
    best: Ints  # (s,): ascending


class History(NamedTuple):
    """What the world carries from round to round."""

    meta: Record  # regret, carry, best_rounds
    #: One stream to an arm and one for noise: an arm's k-th reward is the same for every policy.
    streams: Words


class Log(NamedTuple):
    """A buffer of rounds, and the feedback of the last one."""

    arms: Indices  # (rows, s)
    rewards: Floats  # (rows, s)
    regret: Floats  # (rows,)
    y: Floats  # (N,)


@inline
def draw_rewards(truth: Truth, streams: Words, arms: Ints, out: Floats) -> None:
    for k in range(arms.size):
        stream, location = streams[arms[k]], truth.locations[arms[k]]
        if truth.meta[0].bernoulli or abs(location) > 1e100:
            out[k] = 1.0 if uniform(stream) < location else 0.0
        else:
            out[k] = truncated_normal(stream, location, REWARD_SIGMA)


@kernel
def _spread_with_noise(truth: Truth, stream: Words, arms: Ints, rewards: Floats, y: Floats) -> None:
    """Solve y = A y + z + ε."""
    for arm in range(y.size):
        y[arm] = truth.meta[0].noise * normal(stream)
    for k in range(arms.size):
        y[arms[k]] += rewards[k]
    for p in range(y.size):
        arm = truth.graph.order[p]
        y[arm] += inflow(truth.graph, arm, y)


@inline
def _respond(truth: Truth, history: History, arms: Ints, log: Log, row: int) -> None:
    rewards = log.rewards[row]
    draw_rewards(truth, history.streams, arms, rewards)
    if truth.meta[0].noise > 0.0:
        _spread_with_noise(truth, history.streams[log.y.size], arms, rewards, log.y)
    else:
        mix_rows(log.y, truth.response, arms, rewards)
    regret, is_best = 0.0, arms.size == truth.best.size
    for k in range(truth.best.size):
        if k < arms.size:
            log.arms[row, k] = arms[k]
            regret += truth.values[truth.best[k]] - truth.values[arms[k]]
            is_best &= arms[k] == truth.best[k]
        else:
            log.arms[row, k], rewards[k] = -1, 0.0
            regret += truth.values[truth.best[k]]
    log.regret[row] = regret
    meta = history.meta[0]
    meta.regret, meta.carry = compensated_add(meta.regret, meta.carry, regret)
    meta.best_rounds += is_best


@entry
def respond(truth: Truth, history: History, arms: Ints, log: Log, row: int) -> None:
    """Play these ascending arms, and write the round into this row of the log."""
    _respond(truth, history, arms, log, row)


@entry
def play(policy: Policy, truth: Truth, history: History, log: Log, row: int, stop: int) -> int:
    """Play the log's rows up to `stop`, or until a solve is due. Returns the next row."""
    while row < stop and not solve_is_due(policy):
        arms = policy.core.choice[: choose(policy)]
        _respond(truth, history, arms, log, row)
        learn(policy, arms, log.rewards[row, : arms.size], log.y)
        row += 1
    return row
