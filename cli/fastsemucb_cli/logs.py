"""The command that reads a log of plays."""

import math
from pathlib import Path
from typing import Any

import click

import fastsemucb as fs
from fastsemucb import frontend

from . import options, output, sections
from .options import PATH, WHOLE
from .running import guarded

_TERMS = {
    "baseline": "A level in each y that is there when nothing is played.",
    "gains": "A factor on each arm's own reward; it also stands for self-loops.",
    "signed": "Negative effects.",
    "projected": "Fit to the projection of y on z, which no kind of noise biases.",
}
_IN_JSON = (
    *("arms", "model", "adjacency", "influence", "influence_low", "influence_high", "best"),
    *("certainty", "chances", "recommended", "unidentified", "unexplained", "problems"),
    *("gaps", "outliers", "held_out", "has_graph"),
)


@click.command(cls=sections.Command)
@click.argument("log", type=PATH)
@click.option("--s", type=WHOLE, help="Arms to recommend.  [default: the most in one round]")
@options.setting("lam", shown="follows the log")
@options.setting("penalty")
@options.of_policy(
    "--structure",
    type=click.Choice(frontend.names.STRUCTURES),
    help="dag has no feedback loops. upper needs effects listed before causes.",
)
@options.stack(
    *(options.of_policy(f"--{x}/--no-{x}", default=None, help=_TERMS[x]) for x in _TERMS)
)
@click.option(
    "--control",
    "controls",
    metavar="COLUMN",
    multiple=True,
    help="Another column that explains y, such as a holiday or a price. Repeatable.",
)
@click.option(
    "--category",
    "categories",
    metavar="COLUMN",
    multiple=True,
    help="A control whose numbers are codes, such as of stores. Repeatable.",
)
@click.option(
    "--ignore",
    metavar="COLUMN",
    multiple=True,
    help="Another column that the plays affect, such as revenue. Repeatable.",
)
@click.option("--lags", type=WHOLE, help="Effects last this many more rounds.")
@options.flag("keep-outliers", "Set no round aside for an outlier, or for a y of 0.")
@click.option(
    "--zero-is-play/--no-zero-is-play",
    default=None,
    help="Whether a z of 0 is a play, or an idle arm.  [default: a play, if some z is empty]",
)
@options.of_files("--allowed", type=PATH, help="A graph file of the only edges that are possible.")
@options.rows
@options.columns
@click.option(
    "--unavailable", metavar="ARM", multiple=True, help="Cannot be played next. Repeatable."
)
@click.option("--reward-range", type=(float, float), metavar="LOW HIGH", help="Of z.")
@options.of_policy(
    "--policy",
    type=click.Choice(frontend.names.LOG_POLICIES),
    help="The one that recommends, and is saved.  [default: sem-ucb]",
)
@options.log_form
@options.table_form
@options.of_output("--edges", type=PATH, help="Write the edge list to this CSV file.")
@options.of_output("--figure", type=PATH, help="Draw the fit in this .png, .svg or .pdf file.")
@options.of_output(
    "--save-policy", type=PATH, help="Save the policy here, to continue from the log."
)
@options.force
@options.as_json
@guarded
def fit(
    log: Path,
    edges: Path | None,
    figure: Path | None,
    save_policy: Path | None,
    force: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Learn the graph, influence and sets to play from your LOG.

    A log has the columns round, arm, z and y, or z_NAME and y_NAME for each arm. z is empty where
    the arm was not played. With one outcome, such as y_sales, there is no graph. The model is
    the simplest that the log supports, and flags overrule it.
    """
    targets = [path.resolve() for path in (edges, figure, save_policy) if path]
    if len(set(targets)) < len(targets):
        raise fs.InputError("Two outputs have the same name. Give each its own.")
    for path in filter(None, (edges, figure, save_policy)):
        check = frontend.files.check_figure if path is figure else frontend.files.check_output
        check(path, force, log)
    form = {name: flags.pop(name) for name in ("decimal", "encoding")}
    own = {name: flags.pop(name) for name in options.LOG_FORM}
    layout = options.given({name: flags.pop(name) for name in ("rows", "columns")})
    named = flags["controls"] + flags["categories"] + flags["ignore"]
    data = fs.read_log(log, **form, **own, controls=named)
    output.notes(data.notes)
    if flags["allowed"]:
        flags["allowed"], notes = frontend.read_mask(flags["allowed"], data.arms, **layout, **form)
        output.notes(notes)
    elif layout:
        raise fs.InputError(f"--{min(layout)} says how to read an --allowed graph. Give one.")
    result = fs.fit_log(data, gaps=own["gaps"], **options.given(flags))
    if edges and not result.has_graph:
        raise fs.InputError("There are no --edges to write, as some arms have no y. Drop it.")
    if result.gaps:
        output.notes([f"{result.gaps:,} round(s) lack a y, and taught only the means."])
    if edges:
        frontend.write_csv(result.edges, edges)
    if figure:
        fs.plots.save(fs.plots.fit(result), figure)
    if save_policy:
        result.policy.save(save_policy)
    output.notes(result.problems, "Warning")
    if as_json:
        extra = {"supported_edges": result.supported_edges.to_dict("records")}
        output.print_json({name: getattr(result, name) for name in _IN_JSON} | extra)
    else:
        _print_fit(result)


def _print_edges(result: "fs.LogFit") -> None:
    edges = result.supported_edges
    shown = ", the strongest 15" * (len(edges) > 15)
    judged = len(edges) or any(map(math.isfinite, result.influence_low))
    count = f"{len(edges):,}{shown}" if judged else "too few rounds to tell"
    click.echo(f"Edges that stand out from noise: {count}")
    if len(edges):
        output.columns(
            [("cause", "effect", "weight", "std. error"), *edges.head(15).itertuples(index=False)]
        )
    click.echo()


def _print_fit(result: "fs.LogFit") -> None:
    policy = result.policy
    click.echo(f"{policy.rounds:,} rounds of {policy.n_arms} arms.", nl=False)
    held = f", and {result.held_out:.2%} on held-out rounds" * (not math.isnan(result.held_out))
    click.echo(f" Unexplained variance of y: {result.unexplained:.2%}{held}.\n{result.model}\n")
    if result.has_graph:
        _print_edges(result)
    spans = map(output.span, result.influence_low, result.influence_high)
    chances = map(output.share, result.chances)
    known = zip(result.arms, result.influence, strict=True)
    figures = ["unknown" if arm in result.unidentified else x for arm, x in known]
    every = zip(result.arms, figures, spans, policy.means, policy.counts, chances, strict=True)
    # An outcome is never played, and is not meant to be.
    rows = [row for row in every if row[4] or row[0] in result.unidentified]
    header = ("arm", "influence", "95% interval", "mean z", "plays", "in the best set")
    output.columns(
        [header, *sorted(rows, key=lambda row: math.inf if row[1] == "unknown" else -row[1])]
    )
    best, sure = output.printable(", ".join(result.best)), output.share(result.certainty)
    click.echo(
        f"\nBest set:  {best or 'no arm, as none is seen to add to total y'}"
        + f" ({sure} sure)" * (sure != "-")
    )
    following = output.printable(", ".join(result.recommended))
    click.echo(f"Play next: {following} (by {policy.name}, which may explore)")
