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
from .world import Buffer, History, Truth, send

#: Whose turn it is.
SELECT, VALUES, RESPOND, UPDATE = range(4)
Step = Callable[..., Any]


def loop(select: Step, defer: Step, update: Step, respond: Step, hand_over: Step) -> Step:
    """`select` fills `buffer.chosen` and returns its length, or −1 if a solve must come first.

    `hand_over` prepares the policy for the round's y, and returns its length.
    """

    def play(
        policy: PolicyState, world: Truth, history: History, buffer: Buffer, stop: int
    ) -> None:
        """Play the buffer's rows up to `stop`, or until a solve is due."""
        while buffer.row < stop:
            buffer.turn = SELECT
            count = select(policy, buffer)
            if count < 0:
                return
            arms, rewards, y = buffer.chosen[:count], buffer.rewards[buffer.row, :count], buffer.y
            respond(world, history, arms, buffer)
            buffer.turn, late, slot = UPDATE, history.late, 0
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
            else:
                y = y[: hand_over(policy, buffer)]
            if slot >= 0:
                update(policy, arms, rewards, y)
            buffer.row += 1

    return play


@inline
def _select(policy: PolicyState, buffer: Buffer) -> int:
    count, buffer.needs_y = steps.choose(policy), policy.needs_y()
    for k in range(count):
        buffer.chosen[k] = policy.core.choice[k]
    return count


@inline
def _defer(policy: PolicyState) -> None:
    steps.defer(policy.core)


@inline
def hand_over(policy: PolicyState, buffer: Buffer) -> int:
    """A y that was not formed is empty."""
    if buffer.has_y and buffer.supported >= 0:
        policy.take_support(buffer.support[: buffer.supported])
    return buffer.y.size * buffer.has_y


def whole_y(policy: Any, buffer: Buffer) -> int:
    return buffer.y.size


play = entry(loop(_select, _defer, steps.learn, worlds.respond, hand_over))
