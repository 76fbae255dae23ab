"""Rare events in a Thompson draw, each a half-space, and exact draws from their union.

A draw is the coefficients x, and a standard normal u for each arm's mean. An event is that a
linear form in those of two arms passes a bar. To visit the union at its true rate, pick an event at
its own chance, draw within it, and keep the draw with a chance of one over the number of events
that it lies in (Karp and Luby, 1983).
"""

import math
from typing import Any

import numpy as np

from ..learning.gaussian import Gaussian, sample
from ..runtime.arrays import Floats, Words
from ..runtime.draws import normal, normal_tail, uniform
from ..runtime.fields import (
    N,
    scratch,
)
from ..runtime.jit import inline, kernel, rare
from ..runtime.state import State
from ..runtime.vectors import add_scaled

#: own·(x − mean)[arm] − other·(x − mean)[rival] + own_u·u[arm] − other_u·u[rival] > bar
#: `variance` is that of the form, `rate` that at which it is picked, and `length` that of a hold.
_EVENT = np.dtype(
    [(x, np.int64) for x in ("arm", "rival", "length")]
    + [(x, np.float64) for x in ("own", "other", "own_u", "other_u", "bar", "variance", "rate")],
    align=True,
)
Record = Any


class Events(State):
    count: int = scratch()
    rate: float = scratch()  # the sum of theirs
    rows: Record = scratch(16 * N + 1, dtype=_EVENT)  # the one after the last is being written
    x: Floats = scratch(N + 1)  # the last draw
    u: Floats = scratch(N)


@inline
def upper_tail(deviations: float) -> float:
    """The chance that a standard normal exceeds this."""
    return 0.5 * math.erfc(deviations / math.sqrt(2.0))


@inline
def set_variance(event: Record, law: Gaussian) -> None:
    matrix, j, i = law.covariance, event.arm + 1, event.rival + 1
    shared = event.own * (event.own * matrix[j, j] - 2.0 * event.other * matrix[i, j])
    of_x = max(shared + event.other**2 * matrix[i, i], 0.0)
    event.variance = of_x + event.own_u**2 + event.other_u**2


@inline
def chance_of(event: Record) -> float:
    """Below 1e-19 it counts as none."""
    if event.bar <= 0.0:
        return 1.0
    if event.bar**2 > 81.0 * event.variance:
        return 0.0
    return upper_tail(event.bar / math.sqrt(event.variance))


@inline
def keep(events: Events, rate: float) -> None:
    """List the event that has been written. If there is no room, the sum of rates is infinite."""
    events.rows[events.count].rate = rate
    if events.count + 1 < events.rows.size:
        events.count, events.rate = events.count + 1, events.rate + rate
    else:
        events.rate = math.inf


@inline
def _form(events: Events, event: Record, law: Gaussian) -> float:
    x, u, j, i = events.x, events.u, event.arm, event.rival
    of_x = event.own * (x[j + 1] - law.mean[j + 1]) - event.other * (x[i + 1] - law.mean[i + 1])
    return float(of_x + event.own_u * u[j] - event.other_u * u[i])


@kernel
def _draw(events: Events, law: Gaussian, stream: Words) -> None:
    sample(law, stream, events.x)
    for arm in range(events.u.size):
        events.u[arm] = normal(stream)


@kernel
def _count_others(events: Events, law: Gaussian, known: int) -> int:
    count = 0
    for k in range(events.count):
        count += k != known and _form(events, events.rows[k], law) > events.rows[k].bar
    return count


@rare
def draw_outside(events: Events, law: Gaussian, stream: Words) -> bool:
    """An ordinary draw. Returns False if it lies in an event."""
    _draw(events, law, stream)
    return _count_others(events, law, -1) == 0


@rare
def draw_inside(events: Events, law: Gaussian, stream: Words, point: float) -> int:
    """A draw in the event at this point of the summed rates. Returns it, or −1 if not kept."""
    k, size = 0, events.x.size
    while k + 1 < events.count and point >= events.rows[k].rate:
        point, k = point - events.rows[k].rate, k + 1
    event, matrix = events.rows[k], law.covariance
    _draw(events, law, stream)
    deviation = math.sqrt(event.variance)
    wanted = event.bar + deviation * normal_tail(stream, event.bar / deviation)
    step = (wanted - _form(events, event, law)) / event.variance
    add_scaled(events.x, step * event.own, matrix[event.arm + 1], 0, size)
    add_scaled(events.x, -step * event.other, matrix[event.rival + 1], 0, size)
    events.u[event.arm] += step * event.own_u
    events.u[event.rival] -= step * event.other_u
    return k if uniform(stream) * (1 + _count_others(events, law, k)) < 1.0 else -1
