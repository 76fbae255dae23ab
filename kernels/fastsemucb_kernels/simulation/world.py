"""The simulated environment: its answer to a set, the regret, and feedback that is late."""

import numpy as np

from ..bandit.steps import NO_Y, WHOLE_Y
from ..bandit.tally import compensated_add
from ..bandit.top_s_selection import Ranking, rank
from ..graph.walk import Walk, add_input, add_series
from ..runtime.arrays import Floats, Indices, Ints, Words
from ..runtime.draws import truncated_normal, uniform
from ..runtime.fields import ARM, N, S, array, counter, part, scalar, scratch, setting
from ..runtime.jit import entry, inline, rare
from ..runtime.state import State
from ..runtime.vectors import mix_rows, set_scaled
from .noise import Network, Noise, propagate
from .upsets import Upsets, upset


class Truth(State):
    """This is one stationary stretch of the world. Its S is the size of the best set."""

    bernoulli: bool = setting()
    sigma: float = setting()  # of a normal reward before it is truncated
    plain: bool = setting()  # whether y holds nothing but the rewards
    #: Whether every y so far has been that of the rewards alone, on this graph, and on time.
    steady: bool = setting()
    network: Network = part()
    noise: Noise = part()
    resting: Floats = scratch(N)  # the expected y when nothing is played
    locations: Floats = scratch(N)  # of each reward's law; an infinite one pins it to 0 or 1
    values: Floats = scratch(N)  # influence × mean
    best: Ints = scratch(S)  # ascending


class DelayLine(State):
    """Feedback on its way to the policy: a ring of delay + 1 rounds."""

    delay: int = setting()
    sent: int = counter(known=True)
    counts: Ints = array(delay + 1, within=(0, S), known="late_counts")
    arms: Ints = array(delay + 1, S, within=ARM, known="late_arms")
    rewards: Floats = array(delay + 1, S, known="late_rewards")
    y: Floats = array(delay + 1, N, known="late_y")


class History(State):
    """The world carries this from round to round."""

    delay: int = setting()
    regret: float = scalar(known=True)
    carry: float = scalar(known=True)
    best_rounds: int = counter(known=True)
    #: One stream to an arm and one for noise: an arm's k-th reward is the same for every policy.
    streams: Words = array(N + 1, 4, known=True)
    late: DelayLine = part(stored=delay, delay=delay)
    upsets: Upsets = part()


class Curve(State):
    """Cumulative regret at some rounds. Its N is their number, and the last is never reached."""

    t: int = scratch()  # rounds so far
    count: int = scratch()  # points so far
    points: Ints = scratch(N)
    regret: Floats = scratch(N)


class Buffer(State):
    """A buffer of rounds, and the feedback of the last one."""

    rows: int = setting()
    row: int = scratch()  # the one that is being written
    turn: int = scratch()  # for saying where a user's code failed
    chosen: Ints = scratch(S)
    held: int = scratch()  # earlier rounds that this one's set was held for
    curve: Curve = part()
    arms: Indices = scratch(rows, S)
    rewards: Floats = scratch(rows, S)
    regret: Floats = scratch(rows)
    y: Floats = scratch(N)
    needs_y: int = scratch(start=WHOLE_Y)  # as the policy says of this round
    has_y: bool = scratch(start=True)  # whether the last y was formed
    #: It is zero but for the first `supported` arms of `support`, unless that number is −1.
    supported: int = scratch(start=-1)
    support: Ints = scratch(N)
    #: The values that a user's world gives for this round, and its best set.
    values: Ranking = part()
    best: Ints = scratch(S)
    best_size: int = scratch()


@inline
def draw_rewards(truth: Truth, streams: Words, arms: Ints, out: Floats) -> None:
    for k in range(arms.size):
        stream, location = streams[arms[k]], truth.locations[arms[k]]
        if truth.bernoulli or abs(location) > 1e100:
            out[k] = 1.0 if uniform(stream) < location else 0.0
        else:
            out[k] = truncated_normal(stream, location, truth.sigma)


@inline
def needs_forming(truth: Truth, buffer: Buffer) -> bool:
    """Return whether y could teach the policy anything."""
    return bool(buffer.needs_y == WHOLE_Y or not (buffer.needs_y == NO_Y or truth.steady))


@rare
def _walk_from(walk: Walk, arms: Ints, rewards: Floats, buffer: Buffer) -> None:
    for arm in buffer.support[: max(buffer.supported, 0)]:
        buffer.y[np.uint64(arm)] = 0.0
    for k in range(arms.size):
        add_input(walk, arms[k], rewards[k])
    buffer.supported = add_series(walk, buffer.y, buffer.support)


@inline
def _form_y(truth: Truth, history: History, arms: Ints, rewards: Floats, buffer: Buffer) -> None:
    network, is_upset = truth.network, bool(history.upsets.drift or history.upsets.outliers)
    if truth.plain and not (network.dense or is_upset):
        _walk_from(network.walk, arms, rewards, buffer)
    elif truth.plain and network.dense:
        mix_rows(buffer.y, network.response, arms, rewards)
    else:
        propagate(truth.noise, network, history.streams[buffer.y.size], arms, rewards, buffer.y)
    if is_upset:
        upset(history.upsets, buffer.y)


@entry
def respond(truth: Truth, history: History, arms: Ints, buffer: Buffer) -> None:
    """Play these ascending arms, and write the round into the buffer."""
    rewards = buffer.rewards[buffer.row]
    draw_rewards(truth, history.streams, arms, rewards)
    buffer.has_y = needs_forming(truth, buffer)
    if buffer.has_y:
        _form_y(truth, history, arms, rewards, buffer)
    _account(truth.values, truth.best, history, arms, buffer)


@inline
def _account(values: Floats, best: Ints, history: History, arms: Ints, buffer: Buffer) -> None:
    row, regret, is_best = buffer.row, 0.0, arms.size == best.size
    for k in range(buffer.arms.shape[1]):
        gap = values[best[k]] if k < best.size else 0.0
        if k < arms.size:
            buffer.arms[row, k] = arms[k]
            gap -= values[arms[k]]
            is_best = is_best and arms[k] == best[k]
        else:
            buffer.arms[row, k], buffer.rewards[row, k] = -1, 0.0
        regret += gap
    buffer.regret[row] = regret
    history.regret, history.carry = compensated_add(history.regret, history.carry, regret)
    if buffer.held:
        history.regret, history.carry = compensated_add(
            history.regret, history.carry, buffer.held * regret
        )
    history.best_rounds += is_best * (1 + buffer.held)
    curve = buffer.curve
    curve.t += 1 + buffer.held
    if curve.t == curve.points[curve.count]:
        curve.regret[curve.count] = history.regret
        curve.count += 1


@entry
def account(history: History, arms: Ints, buffer: Buffer) -> None:
    """Write a round of a user's world into the buffer, which has its rewards and values."""
    rank(buffer.values)
    buffer.best_size = 0
    for arm in buffer.values.top:
        buffer.best[buffer.best_size] = arm
        buffer.best_size += buffer.values.scores[arm] >= 0.0
    _account(buffer.values.scores, buffer.best[: buffer.best_size], history, arms, buffer)


@rare
def send(line: DelayLine, arms: Ints, rewards: Floats, y: Floats) -> int:
    """Send this round's feedback. Returns the slot of the round that arrives now, or −1."""
    size = line.counts.size
    slot = line.sent % size
    line.counts[slot] = arms.size
    for k in range(arms.size):
        line.arms[slot, k], line.rewards[slot, k] = arms[k], rewards[k]
    set_scaled(line.y[slot], 1.0, y, 0, y.size)
    line.sent += 1
    return int(line.sent % size) if line.sent >= size else -1
