"""The simulated environment, and the loop that plays many rounds of it."""

from typing import NamedTuple

from ..bandit.steps import Policy, choose, defer, learn
from ..bandit.tally import compensated_add
from ..graph.sparse import Graph
from ..runtime.arrays import Floats, Indices, Ints, Record, Words
from ..runtime.draws import truncated_normal, uniform
from ..runtime.jit import entry, inline, rare
from ..runtime.reference import by_reference
from ..runtime.vectors import mix_rows, set_scaled
from .noise import Noise, spread
from .upsets import Upsets, upset

#: Standard deviation of a normal reward before it is truncated.
REWARD_SIGMA = 0.1


@by_reference
class Truth(NamedTuple):
    """One stationary stretch of the world."""

    meta: Record  # bernoulli, plain
    graph: Graph  # empty unless it is acyclic
    noise: Noise
    response: Floats  # (N, N): row j is the y that a unit reward of arm j brings
    resting: Floats  # the expected y when nothing is played
    locations: Floats  # of each arm's reward law; an infinite one pins the reward to 0 or 1
    values: Floats  # influence × mean
    best: Ints  # at most s arms, ascending


@by_reference
class Post(NamedTuple):
    """Feedback on its way to the policy: a ring of delay + 1 rounds."""

    meta: Record  # sent
    counts: Ints
    arms: Ints
    rewards: Floats
    y: Floats


@by_reference
class History(NamedTuple):
    """What the world carries from round to round."""

    meta: Record  # regret, carry, best_rounds
    #: One stream to an arm and one for noise: an arm's k-th reward is the same for every policy.
    streams: Words
    post: Post
    upsets: Upsets


@by_reference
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


@entry
def respond(truth: Truth, history: History, arms: Ints, log: Log, row: int) -> None:
    """Play these ascending arms, and write the round into this row of the log."""
    rewards = log.rewards[row]
    draw_rewards(truth, history.streams, arms, rewards)
    if truth.meta[0].plain:
        mix_rows(log.y, truth.response, arms, rewards)
    else:
        stream = history.streams[log.y.size]
        spread(truth.noise, truth.graph, truth.response, stream, arms, rewards, log.y)
    if history.upsets.meta[0].any:
        upset(history.upsets, log.y)
    _account(truth.values, truth.best, history, arms, log, row)


@inline
def _account(values: Floats, best: Ints, history: History, arms: Ints, log: Log, row: int) -> None:
    regret, is_best = 0.0, arms.size == best.size
    for k in range(log.arms.shape[1]):
        gap = values[best[k]] if k < best.size else 0.0
        if k < arms.size:
            log.arms[row, k] = arms[k]
            gap -= values[arms[k]]
            is_best = is_best and arms[k] == best[k]
        else:
            log.arms[row, k], log.rewards[row, k] = -1, 0.0
        regret += gap
    log.regret[row] = regret
    meta = history.meta[0]
    meta.regret, meta.carry = compensated_add(meta.regret, meta.carry, regret)
    meta.best_rounds += is_best


@inline
def repeat_account(best: Ints, history: History, arms: Ints, regret: float, rounds: int) -> None:
    """Count this many more rounds of a set whose regret is known."""
    meta, is_best = history.meta[0], arms.size == best.size
    if rounds:
        for k in range(arms.size):
            is_best = is_best and arms[k] == best[k]
        meta.regret, meta.carry = compensated_add(meta.regret, meta.carry, rounds * regret)
        meta.best_rounds += rounds * is_best


@entry
def account(values: Floats, best: Ints, history: History, arms: Ints, log: Log, row: int) -> None:
    """Write a round of another world into the log, which holds its rewards already."""
    _account(values, best, history, arms, log, row)


@rare
def send(post: Post, arms: Ints, rewards: Floats, y: Floats) -> int:
    """Post this round's feedback. Returns the slot of the round that arrives now, or −1."""
    meta, size = post.meta[0], post.counts.size
    slot = meta.sent % size
    post.counts[slot] = arms.size
    for k in range(arms.size):
        post.arms[slot, k], post.rewards[slot, k] = arms[k], rewards[k]
    set_scaled(post.y[slot], 1.0, y, 0, y.size)
    meta.sent += 1
    return int(meta.sent % size) if meta.sent >= size else -1


@entry
def play(policy: Policy, truth: Truth, history: History, log: Log, row: int, stop: int) -> int:
    """Play the log's rows up to `stop`, or until a solve is due. Returns the next row."""
    while row < stop:
        chosen = choose(policy)
        if chosen < 0:
            break
        arms = policy.core.choice[:chosen]
        respond(truth, history, arms, log, row)
        rewards, y, post = log.rewards[row, : arms.size], log.y, history.post
        row += 1
        if post.counts.size > 1:
            defer(policy.core)
            slot = send(post, arms, rewards, y)
            if slot < 0:
                continue
            count = post.counts[slot]
            arms, rewards, y = post.arms[slot, :count], post.rewards[slot, :count], post.y[slot]
        learn(policy, arms, rewards, y)
    return row
