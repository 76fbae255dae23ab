"""Every option of a simulated run, declared once: its type, default, check and help.

The library, the flags and the sweep's axes all follow from `ModelOptions`. This module imports no
Numba, so `--help` can read it.
"""

import enum
import functools
import typing
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, TypedDict

from numpy.random import Generator
from numpy.typing import ArrayLike

from .. import _checks, _names


class Section(enum.Enum):
    """The headings of a command's help, in order. `OWN` takes the flags that name none."""

    OWN = "Options"
    SIZE = "The world: its size"
    GRAPH = "The world: its graph"
    FEEDBACK = "The world: its rewards and feedback"
    FILES = "Your own files"
    POLICY = "The policy"
    WORK = "The runs"
    OUTPUT = "The output"


@dataclass(frozen=True)
class Option:
    """One option.

    Attributes:
        kind: int, float, bool or a tuple of choices. None for one that `configure` reads itself.
        default: None if `configure` works it out from the others, as `shown` says in words.
        limit: Far above real use. A larger value is a slip, and would run for ever.
        section: Where the help lists it.
        of_world: Whether it shapes the built-in world, and so has no place beside a user's own.
    """

    kind: type | tuple[str, ...] | None
    help: str
    default: Any = None
    shown: str = ""
    least: float = 0
    most: Any = None
    limit: int | None = None
    section: Section = Section.SIZE
    of_world: bool = False

    @property
    def of_policy(self) -> bool:
        """Whether it is the policy's, which may have no use for it."""
        return self.section is Section.POLICY

    def check_limit(self, name: str, value: int) -> int:
        return _checks.whole(name, value, int(self.least), self.limit)

    def check(self, name: str, value: Any, limited: bool = True) -> Any:
        if value is None or self.kind is None:
            return self.default if value is None else value
        if isinstance(self.kind, tuple):
            return _checks.one_of(name, value, self.kind)
        if self.kind is bool:
            return _checks.flag(name, value)
        if name == "seed":
            return _checks.seed(value)
        if self.kind is int:
            most = (limited and self.limit) or self.most
            return _checks.whole(name, value, int(self.least), most)
        return _checks.number(name, value, self.least, self.most or 1e100)


_world = functools.partial(Option, of_world=True)
_graph = functools.partial(_world, section=Section.GRAPH)
_feedback = functools.partial(_world, section=Section.FEEDBACK)
_policy = functools.partial(Option, section=Section.POLICY)
_amount = functools.partial(_feedback, float, default=0.0, most=1e50)
_weight = functools.partial(_graph, float, least=-(10**6), most=1e6)


class ModelOptions(TypedDict, total=False):
    """The options of `simulate` that the studies also take."""

    N: Annotated[int | None, Option(int, "Arms.", shown="20", least=1, most=2**31 - 1)]
    T: Annotated[
        int, Option(int, "Rounds, such as 4000 or 1e6.", 4000, least=1, most=2**62, limit=10**13)
    ]
    s: Annotated[
        int | None, Option(int, "Arms played in a round.", shown="6, or N if smaller", least=1)
    ]
    seed: Annotated[int | Generator, Option(int, "Seed of the instance, rewards and policy.", 0)]
    instance_seed: Annotated[
        int | None,
        _world(int, "Seed of the graph and the means alone.", shown="--seed", most=2**62),
    ]
    world: Annotated[Callable[..., Any] | None, Option(None, "A factory of your own world.")]
    family: Annotated[str, _graph(_names.FAMILIES, "The kind of graph to draw.", "random")]
    density: Annotated[
        float | None, _graph(float, "Chance of each edge.", shown="min(0.15, 30/N)", most=1)
    ]
    degree: Annotated[
        float | None,
        _graph(float, "Mean number of parents, in place of --density.", shown="2 with a --family"),
    ]
    depth: Annotated[int | None, _graph(int, "Edges in the longest path of a drawn graph.")]
    gap: Annotated[
        float | None,
        _feedback(float, "Move drawn means so that the s-th value is this above the next."),
    ]
    min_weight: Annotated[float, _weight("Least weight of a drawn edge; may be negative.", 0.4)]
    max_weight: Annotated[float, _weight("Largest weight of a drawn edge.", 0.7)]
    cycles: Annotated[bool, _graph(bool, "Draw edges in both directions.", False)]
    graph: Annotated[ArrayLike | None, _world(None, "Your graph, in place of a drawn one.")]
    direction: Annotated[
        str | None,
        _graph(
            _names.DIRECTIONS,
            "Make each pair of --graph two edges, or one from the arm that sorts later.",
            shown="as given",
        ),
    ]
    normalize: Annotated[
        bool, _graph(bool, "Divide each weight by the number of its effect's parents.", False)
    ]
    draw_weights: Annotated[
        bool, _graph(bool, "Keep the edges of --graph, and draw their weights.", False)
    ]
    means: Annotated[ArrayLike | None, _world(None, "Your mean rewards.")]
    names: Annotated[Sequence[str] | None, Option(None, "A name for each arm.")]
    shuffle: Annotated[bool, _graph(bool, "Number the arms at random.", False)]
    rewards: Annotated[str, _feedback(_names.REWARDS, "Reward law; normal is truncated.", "normal")]
    sigma: Annotated[
        float, _feedback(float, "σ of a normal reward before truncation.", 0.1, least=1e-3, most=1)
    ]
    noise: Annotated[float, _amount("σ of an error term in each equation.")]
    shared_noise: Annotated[float, _amount("σ of one shock that enters every equation.")]
    measurement_noise: Annotated[float, _amount("σ of an error in each y, which does not spread.")]
    baseline: Annotated[float, _amount("Each equation has a level, uniform from 0 to this.")]
    drift: Annotated[float, _amount("σ of each step of a random walk that all levels share.")]
    outliers: Annotated[
        float, _amount("Share of rounds in which one y is ten times too large.", most=1)
    ]
    delay: Annotated[
        int,
        Option(
            int, "Rounds between a play and its feedback.", 0, most=10**7, section=Section.FEEDBACK
        ),
    ]
    changes: Annotated[
        int | Sequence[int], _feedback(None, "Evenly spaced change points.", (), "0", limit=10**5)
    ]
    change: Annotated[str, _feedback(_names.CHANGES, "What a change draws anew.", "both")]
    lam: Annotated[
        float | None,
        _policy(
            float,
            "λ, the weight of the penalty.",
            shown="1e-4, but under noise the edges that stand out are kept",
        ),
    ]
    penalty: Annotated[str, _policy(_names.PENALTIES, "Penalty on the edges.", "l1")]
    structure: Annotated[
        str,
        _policy(
            _names.STRUCTURES,
            "upper is told the causal order, dag learns one, cyclic needs none.",
            shown="upper, or cyclic if the world has cycles",
        ),
    ]
    refit: Annotated[
        str,
        _policy(
            _names.REFITS,
            "When to fit the graph again: auto when feedback can matter, every as if in each "
            "round, spread a little at a time.",
            "auto",
        ),
    ]
    leap: Annotated[
        bool,
        Option(
            bool,
            "Draw late rounds in stretches: an approximation, in time ln T.",
            False,
            section=Section.WORK,
        ),
    ]
    record: Annotated[
        str | None,
        Option(
            _names.RECORDS,
            "Keep each round, only a curve, or in a study only figures and a short curve.",
            shown="rounds up to T = 1e7",
            section=Section.OUTPUT,
        ),
    ]


OPTIONS: dict[str, Option] = {
    name: hint.__metadata__[0]
    for name, hint in typing.get_type_hints(ModelOptions, include_extras=True).items()
}
#: What comes from the user's files or code.
GIVEN = ("world", "graph", "means", "names")
#: What a sweep may vary.
AXES = tuple(name for name in OPTIONS if name not in (*GIVEN, "record"))
