"""Options that several commands share."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, TypeVar

import click

from fastsemucb import InputError, _names

from . import output

F = TypeVar("F", bound=Callable[..., Any])
PATH = click.Path(path_type=Path, readable=False)


class _Whole(click.ParamType[int]):
    """An integer, which may be written like 1e6."""

    name = "integer"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            number = Decimal(value)
            if number.is_finite() and number.adjusted() < 100 and number == int(number):
                return int(number)
        except InvalidOperation:
            pass
        self.fail(f"{value!r} is not a whole number.", param, ctx)


class ListOf(click.ParamType[Any]):
    name = "a,b,..."

    def __init__(self, item: click.ParamType[Any]) -> None:
        self._item = item

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return [self._item.convert(part.strip(), param, ctx) for part in value.split(",")]


WHOLE = _Whole()
POLICY_HELP = f"{', '.join(_names.POLICIES)}, or your own as FILE.py:NAME or MODULE:NAME."

#: The options of a run that a sweep can also vary: type and help.
SETTINGS: dict[str, tuple[click.ParamType[Any], str]] = {
    "N": (WHOLE, "Arms.  [default: 20]"),
    "T": (WHOLE, "Rounds, such as 4000 or 1e6.  [default: 4000]"),
    "s": (WHOLE, "Arms played in a round.  [default: 6, or N if smaller]"),
    "seed": (WHOLE, "Seed of the instance, rewards and policy.  [default: 0]"),
    "density": (click.FLOAT, "Chance of each edge.  [default: min(0.15, 30/N)]"),
    "degree": (click.FLOAT, "Mean number of parents, in place of --density."),
    "rewards": (
        click.Choice(_names.REWARDS),
        "Reward law; normal is truncated.  [default: normal]",
    ),
    "noise": (click.FLOAT, "σ of an error term in each equation.  [default: 0]"),
    "changes": (WHOLE, "Evenly spaced change points.  [default: 0]"),
    "change": (click.Choice(_names.CHANGES), "What a change draws anew.  [default: both]"),
    "lam": (click.FLOAT, "λ, the weight of the penalty.  [default: 1e-4]"),
    "penalty": (click.Choice(_names.PENALTIES), "Penalty on the edges.  [default: l1]"),
    "structure": (
        click.Choice(_names.STRUCTURES),
        "upper is told the causal order, dag learns one, cyclic needs none.  [default: upper]",
    ),
    "refit": (
        click.Choice(_names.REFITS),
        "Solve when feedback can matter, or in every round.  [default: auto]",
    ),
}


def stack(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def apply(command: F) -> F:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def flag(name: str, text: str) -> Callable[[F], F]:
    return click.option(f"--{name}", is_flag=True, help=text)


def setting(name: str, many: bool = False) -> Callable[[F], F]:
    kind, text = SETTINGS[name]
    if many and isinstance(kind, click.Choice):
        text = f"Of {', '.join(kind.choices)}. {text}"
    return click.option(f"--{name}", name, type=ListOf(kind) if many else kind, help=text)


as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
force = flag("force", "Replace an existing output.")
shuffle = click.option("--shuffle", is_flag=True, default=None, help="Number the arms at random.")
jobs = click.option("--jobs", type=WHOLE, help="Worker processes.  [default: one to a core]")
figure_format = click.option(
    "--format",
    "kind",
    type=click.Choice(_names.FIGURE_FORMATS),
    default="png",
    show_default=True,
    help="Of figures.",
)
table_form = stack(
    click.option("--decimal", type=click.Choice([".", ","]), help="Decimal mark, if in doubt."),
    click.option("--encoding", help="Of the file, if not UTF-8, UTF-16 or Windows-1252."),
)


def record(default: str) -> Callable[[F], F]:
    text = f"Keep each round, or only a curve of bounded size.  [default: {default}]"
    return click.option("--record", type=click.Choice(_names.RECORDS), help=text)


def out_folder(contents: str) -> Callable[[F], F]:
    return click.option("--out", type=PATH, help=f"Folder for {contents}.  [default: a fresh name]")


def model(*without: str) -> Callable[[F], F]:
    return stack(
        *(setting(name) for name in SETTINGS if name not in without),
        click.option("--change-at", type=ListOf(WHOLE), help="First rounds after each change."),
        shuffle,
        click.option("--graph", type=PATH, help="Your graph: .npy, a CSV matrix or an edge list."),
        click.option("--means", help="Your mean rewards: .npy, CSV, or a list like 0.2,0.7."),
        table_form,
    )


def given(arguments: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def model_options(arguments: dict[str, Any]) -> Any:
    """The flags of `model` as library options, with any files read."""
    options = dict(arguments)
    form = {name: options.pop(name) for name in ("decimal", "encoding")}
    if rounds := options.pop("change_at"):
        if options["changes"] is not None:
            raise InputError("--changes and --change-at both place the changes. Give only one.")
        options["changes"] = rounds
    if options["graph"] is not None or options["means"] is not None:
        from fastsemucb._tables.instances import read_instance

        found, notes = read_instance(options["graph"], options["means"], **form)
        options.update(found)
        output.notes(notes)
    return given(options)


def load_policy(text: str) -> Any:
    """A built-in name as it is, or the factory that FILE.py:NAME or MODULE:NAME names."""
    source, _, name = text.rpartition(":")
    if not source:
        return text
    try:
        if not source.endswith(".py"):
            return getattr(importlib.import_module(source), name)
        spec = importlib.util.spec_from_file_location("fastsemucb_user_policy", source)
        assert spec and spec.loader
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        # Workers cannot import this module. Out of the registry, its classes travel whole.
        del sys.modules[spec.name]
        return getattr(module, name)
    except (ImportError, AttributeError, OSError, SyntaxError, TypeError) as error:
        raise InputError(f"Cannot load the policy {text}: {error}.") from None
