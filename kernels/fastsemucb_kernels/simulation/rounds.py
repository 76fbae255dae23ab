"""The loop of rounds, written once for every kind of policy and world.

Here it is compiled for the built-in ones. The library also runs it on users' classes, compiled or
as plain Python.
"""

from collections.abc import Callable
from typing import Any

from ..bandit import steps
from ..bandit.steps import PolicyState
from ..runtime.jit import entry, inline
from . import world as worlds
from .world import History, Log, Truth, send

#: Whose turn it is.
SELECT, VALUES, RESPOND, UPDATE = range(4)
Step = Callable[..., Any]


def loop(select: Step, defer: Step, update: Step, respond: Step) -> Step:
    """`select` fills `log.chosen` and returns the set's size, or −1 if a solve must come first."""

    def play(policy: PolicyState, world: Truth, history: History, log: Log, stop: int) -> None:
        """Play the log's rows up to `stop`, or until a solve is due."""
        while log.row < stop:
            log.turn = SELECT
            count = select(policy, log)
            if count < 0:
                return
            arms, rewards, y = log.chosen[:count], log.rewards[log.row, :count], log.y
            respond(world, history, arms, log)
            log.turn, late, slot = UPDATE, history.late, 0
            if history.delay:
                defer(policy)
                slot = send(late, arms, rewards, y)
                if slot >= 0:
                    count = late.counts[slot]
                    arms, rewards, y = (
                        late.arms[slot, :count],
                        late.rewards[slot, :count],
                        late.y[slot],
                    )
            if slot >= 0:
                update(policy, arms, rewards, y)
            log.row += 1

    return play


@inline
def _select(policy: PolicyState, log: Log) -> int:
    count = steps.choose(policy)
    for k in range(count):
        log.chosen[k] = policy.core.choice[k]
    return count


@inline
def _defer(policy: PolicyState) -> None:
    steps.defer(policy.core)


play = entry(loop(_select, _defer, steps.learn, worlds.respond))
