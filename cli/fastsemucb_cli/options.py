"""Options that several commands share."""

import functools
import importlib
import importlib.util
import re
import sys
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, TypeVar

import click

from fastsemucb import InputError, frontend
from fastsemucb.frontend import Section

from . import output, sections

F = TypeVar("F", bound=Callable[..., Any])
PATH = click.Path(path_type=Path, readable=False)
of_files = functools.partial(sections.option, Section.FILES)
of_policy = functools.partial(sections.option, Section.POLICY)
of_work = functools.partial(sections.option, Section.WORK)
of_output = functools.partial(sections.option, Section.OUTPUT)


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
        parts: list[str] = []
        for part in value.split(","):
            # A comma inside a policy's brackets parts its arguments.
            inside = parts and parts[-1].count("(") > parts[-1].count(")")
            parts.append(f"{parts.pop()},{part}" if inside else part)
        return [self._item.convert(part.strip(), param, ctx) for part in parts]


WHOLE = _Whole()
POLICY_HELP = (
    f"{', '.join(frontend.names.POLICIES)}; one with arguments, like 'sem-ucb(radius_scale=0.5)'; "
    "or your own, as FILE.py:NAME or MODULE:NAME, also with arguments."
)


def stack(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def apply(command: F) -> F:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def flag(
    name: str, text: str, default: bool | None = False, section: Section = Section.OWN
) -> Callable[[F], F]:
    return sections.option(section, f"--{name}", is_flag=True, default=default, help=text)


def joined(ctx: click.Context, param: click.Parameter, lists: Any) -> list[Any] | None:
    """A flag that is repeated adds to its list."""
    return [value for values in lists for value in values] or None


def _pairs(ctx: click.Context, param: click.Parameter, texts: Any) -> dict[str, str]:
    pairs = {}
    for text in texts:
        # An old label may hold = inside its brackets.
        if not (found := re.fullmatch(r"((?:[^=(]|\(.*?\))*)=(.*)", text, re.DOTALL)):
            raise click.BadParameter(f"{text!r} is not of the form OLD=NEW.")
        pairs[found[1]] = found[2]
    return pairs


def setting(name: str, many: bool = False, shown: str = "") -> Callable[[F], F]:
    """The flag of one of the simulator's options. With `many` it takes a list."""
    option, spelled = frontend.OPTIONS[name], f"--{name.replace('_', '-')}"
    declare = functools.partial(sections.option, option.section, spelled, name)
    text, shown = option.help, shown or option.shown
    if option.kind is bool:
        return declare(is_flag=True, default=None, help=text)
    kind: click.ParamType[Any] = click.FLOAT if option.kind is float else WHOLE
    if isinstance(option.kind, tuple):
        kind, text = click.Choice(option.kind), f"Of {', '.join(option.kind)}. " * many + text
    if shown or option.default is not None:
        text += f"  [default: {shown or option.default}]"
    if many:
        return declare(type=ListOf(kind), multiple=True, callback=joined, help=text)
    return declare(type=kind, help=text)


labels = of_output(
    "--label",
    "labels",
    metavar="OLD=NEW",
    multiple=True,
    callback=_pairs,
    help="Show a policy under another name.",
)
scheduler = of_work("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
as_json = of_output("--json", "as_json", is_flag=True, help="Print one JSON object.")
force = flag("force", "Replace an existing output.", section=Section.OUTPUT)
jobs = of_work("--jobs", type=WHOLE, help="Worker processes.  [default: one to a core]")
figure_format = of_output(
    "--format",
    "kind",
    type=click.Choice(frontend.names.FIGURE_FORMATS),
    default="png",
    show_default=True,
    help="Of figures.",
)
table_form = stack(
    of_files("--decimal", type=click.Choice([".", ","]), help="Decimal mark, if in doubt."),
    of_files("--encoding", help="Of the file, if not UTF-8, UTF-16 or Windows-1252."),
)


sheet = of_files("--sheet", help="Of an Excel workbook.  [default: the first]")
rows = of_files(
    "--rows",
    type=click.Choice(frontend.names.ROWS),
    help="What a matrix has in its rows. NetworkX has causes.  [default: effects]",
)
columns = of_files(
    "--columns",
    metavar="CAUSE,EFFECT[,WEIGHT]",
    type=ListOf(click.STRING),
    help="Of a list of edges, by header or by number from 1.",
)
LOG_FORM = ("round_column", "arm_column", "z_column", "y_column", "sheet", "gaps")
log_form = stack(
    *(
        of_files(f"--{name}-column", help=f"Your header for the log's {name}.")
        for name in ("round", "arm", "z", "y")
    ),
    sheet,
    flag(
        "gaps", "Some y are missing. Such a round says nothing of the graph.", section=Section.FILES
    ),
)


def out_folder(contents: str) -> Callable[[F], F]:
    return of_output("--out", type=PATH, help=f"Folder for {contents}.  [default: a fresh name]")


given_files = stack(
    of_files(
        "--graph",
        type=PATH,
        multiple=True,
        callback=lambda _, __, paths: list(paths) or None,
        help="Your graph: a matrix, edges, arrows, DOT, GraphML or GML. A sweep takes several.",
    ),
    rows,
    columns,
    of_files(
        "--header/--no-header", default=None, help="Whether its first row is a header, if in doubt."
    ),
    flag("sum-rows", "Add up the weights of repeated edges.", None, Section.FILES),
    flag(
        "exact-names",
        "Names that differ in case, width or a final stop are two arms.",
        None,
        Section.FILES,
    ),
    of_files("--means", help="Your mean rewards: .npy, CSV, or a list like 0.2,0.7."),
    of_files(
        "--world", help="Your own world, as FILE.py:NAME or MODULE:NAME, also with arguments."
    ),
    table_form,
)


def model(*without: str) -> Callable[[F], F]:
    return stack(
        *(setting(name) for name in frontend.AXES if name not in without),
        sections.option(
            Section.FEEDBACK,
            "--change-at",
            type=ListOf(WHOLE),
            help="First rounds after each change.",
        ),
        given_files,
    )


def given(arguments: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def model_options(arguments: dict[str, Any], several: bool = False) -> Any:
    """The flags of `model` as library options, with any files read."""
    options = dict(arguments)
    form = {name: options.pop(name, None) for name in frontend.names.GRAPH_FORM}
    for name in given(form) if options.get("graph") is None else ():
        raise InputError(f"--{name.replace('_', '-')} says how to read a --graph. Give one.")
    form |= {name: options.pop(name, None) for name in ("decimal", "encoding")}
    if rounds := options.pop("change_at", None):
        if options["changes"] is not None:
            raise InputError("--changes and --change-at both place the changes. Give only one.")
        options["changes"] = rounds
    if options.get("world"):
        options["world"] = load_world(options["world"])
    graphs = options.pop("graph", None)
    paths = list(dict.fromkeys(graphs)) if isinstance(graphs, list) else [graphs]
    if len(paths) > 1 and not several:
        raise InputError("--graph is given more than once. Only sweep takes several graphs.")
    if graphs is not None or options.get("means") is not None:
        instances, files = {}, dict[str, dict[str, None]]()
        for path in paths:
            instances[path], notes, reading = frontend.read_instance(
                path, options.get("means"), direction=options.get("direction"), **form
            )
            for file, note in notes:
                files.setdefault(note, {})[str(file)] = None
            output.facts().extend([("graph", reading)] if reading else [])
        output.notes(f"{', '.join(names)}: {note}" for note, names in files.items())
        if len(paths) > 1:
            is_plain = len({path.name for path in paths}) == len(paths)
            options |= {
                "graph": {k.name if is_plain else str(k): x for k, x in instances.items()},
                "means": None,
            }
        else:
            options |= instances[paths[0]]
    return given(options)


def load_policy(text: str, kind: str = "policy") -> Any:
    """A built-in policy's text as it is, or the user's factory with its arguments."""
    # Both a file's name and an argument may hold colons and brackets.
    if not (own := re.fullmatch(r"(.*?\.py:\w+|[\w.]+:\w+)\s*(\(.*)?", text, re.DOTALL)):
        return _load(kind, text) if ":" in text.partition("(")[0] else text
    factory = _load(kind, own[1])
    return frontend.bind_arguments(factory, own[2]) if own[2] else factory


def load_world(text: str) -> Any:
    if (world := load_policy(text, "world")) is text:
        raise InputError(f"--world must be FILE.py:NAME or MODULE:NAME, not {text!r}.")
    return world


def _load(kind: str, text: str) -> Any:
    source, _, name = text.rpartition(":")
    try:
        if not source.endswith(".py"):
            return getattr(importlib.import_module(source), name)
        spec = importlib.util.spec_from_file_location(f"fastsemucb_user_{kind}", source)
        assert spec and spec.loader
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        # Workers cannot import this module. Out of the registry, its classes travel whole.
        del sys.modules[spec.name]
        return getattr(module, name)
    except (
        ImportError,
        AttributeError,
        OSError,
        SyntaxError,
        TypeError,
        ValueError,
        NameError,
    ) as error:
        raise InputError(f"Cannot load the {kind} {text}: {error}.") from None
