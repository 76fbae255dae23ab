"""Commands that read a user's data."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import fastsemucb as fs
from fastsemucb import frontend

from . import options, output
from .options import PATH, WHOLE, ListOf
from .running import guarded


@click.command()
@click.argument("log", type=PATH)
@click.option("--s", type=WHOLE, help="Arms to recommend.  [default: the most in one round]")
@options.setting("lam")
@options.setting("penalty")
@click.option(
    "--structure",
    type=click.Choice(frontend.names.STRUCTURES),
    default="cyclic",
    show_default=True,
    help="dag is acyclic, and better under noise. upper needs effects listed before causes.",
)
@click.option(
    "--reward-range", type=(float, float), metavar="LOW HIGH", help="Of z.  [default: 0 1]"
)
@options.table_form
@click.option("--edges", type=PATH, help="Write the edge list to this CSV file.")
@click.option("--figure", type=PATH, help="Draw the graph in this .png, .svg or .pdf file.")
@click.option("--save-policy", type=PATH, help="Save SEM-UCB here, to continue from the log.")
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
    """Learn the graph, and the next set to play, from your LOG.

    A log has the columns round, arm, z and y, or z_NAME and y_NAME for each arm. z is empty where
    the arm was not played.
    """

    targets = [path.resolve() for path in (edges, figure, save_policy) if path]
    if len(set(targets)) < len(targets):
        raise fs.InputError("Two outputs have the same name. Give each its own.")
    for path in filter(None, (edges, figure, save_policy)):
        (frontend.files.check_figure if path is figure else frontend.files.check_output)(
            path, force, log
        )
    data = fs.read_log(log, decimal=flags.pop("decimal"), encoding=flags.pop("encoding"))
    output.notes(data.notes)
    result = fs.fit_log(data, **options.given(flags))
    if edges:
        frontend.write_csv(result.edges, edges)
    if figure:
        fs.plots.save(fs.plots.fit(result), figure)
    if save_policy:
        result.policy.save(save_policy)
    if result.unidentified:
        names = ", ".join(result.unidentified)
        advice = "Play them more, with nonzero rewards and in different sets."
        output.notes([f"The log cannot identify the influence of {names}. {advice}"], "Warning")
    output.notes(result.problems, "Warning")
    if as_json:
        keys = (
            "arms",
            "adjacency",
            "influence",
            "recommended",
            "unidentified",
            "unexplained",
            "problems",
        )
        output.print_json({name: getattr(result, name) for name in keys})
    else:
        _print_fit(result)


def _print_fit(result: "fs.LogFit") -> None:
    policy, edges = result.policy, result.edges
    strong = edges[edges["weight"] > 1e-3 * edges["weight"].max()].head(15)
    click.echo(f"{policy.rounds:,} rounds of {policy.n_arms} arms.", nl=False)
    click.echo(f" Unexplained variance of y: {result.unexplained:.2%}.\n\nStrongest edges")
    output.columns([("cause", "effect", "weight"), *strong.itertuples(index=False)])
    click.echo()
    rows = zip(result.arms, result.influence, policy.means, policy.counts, strict=True)
    output.columns(
        [("arm", "influence", "mean z", "plays"), *sorted(rows, key=lambda row: -row[1])]
    )
    click.echo(f"\nPlay next: {output.printable(', '.join(result.recommended))}")


def _window(name: str, default: str) -> Callable[[Any], Any]:
    text = f"First and last day, like 2020-08-31.  [default: {default}]"
    return click.option(f"--{name}", type=(str, str), metavar="FIRST LAST", help=text)


_study_options = options.stack(
    click.option("--smooth", type=WHOLE, help="Days in the trailing mean.  [default: 7]"),
    click.option("--s", type=WHOLE, help="Units to select.  [default: 6, or half if fewer]"),
    click.option("--lam", type=float, help="λ.  [default: cross-validated]"),
    click.option("--grid", type=ListOf(click.FLOAT), help="λ to try.  [default: 1e-4 to 1e3]"),
    click.option(
        "--predict",
        type=click.Choice(frontend.names.PREDICTIONS),
        help="Held-out days by (I - Â)⁻¹z, or by Ây + z.  [default: model]",
    ),
    click.option(
        "--scale",
        type=click.Choice(frontend.names.SCALES),
        help="Rewards in the index as they are, or in [0, 1].  [default: raw]",
    ),
    click.option("--seed", type=WHOLE, help="The first seed.  [default: 0]"),
    click.option("--seeds", type=WHOLE, help="Count selections over this many.  [default: 1]"),
    click.option(
        "--date-order", type=click.Choice(frontend.names.DATE_ORDERS), help="If in doubt."
    ),
    options.table_form,
    options.out_folder("the figures and tables"),
    options.figure_format,
    options.force,
    options.as_json,
)


def _study(read: Callable[..., Any], credit: str, flags: dict[str, Any]) -> None:

    folder = frontend.files.check_folder(
        flags.pop("out") or frontend.files.fresh_name("replay"), flags.pop("force")
    )
    kind, as_json = flags.pop("kind"), flags.pop("as_json")
    counts = read(**{name: flags.pop(name) for name in ("date_order", "decimal", "encoding")})
    output.notes(counts.attrs["notes"])
    result = fs.replay(counts, progress=True, **options.given(flags))
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in result.tables.items():
        frontend.write_csv(table, folder / f"{name}.csv")
    for name, figure in fs.plots.replay(result, credit).items():
        fs.plots.save(figure, folder / f"{name}.{kind}")
    if credit:
        (folder / "SOURCE.txt").write_text(credit + "\n", encoding="utf-8")
    shares = dict(result.tables["frequency"].itertuples(index=False))
    error = float(result.tables["validation"]["error"].min())
    if as_json:
        keys = ("selected", "lam", "negatives", "unstable_days", "seeds")
        extra = {"error": error, "frequency": shares, "source": credit or None, "out": str(folder)}
        output.print_json({name: getattr(result, name) for name in keys} | extra)
        return
    days = result.tables["error"]["date"]
    rows = [
        ("study", f"{len(shares)} units, {days.iloc[0]:%Y-%m-%d} to {days.iloc[-1]:%Y-%m-%d}"),
        ("selected", ", ".join(result.selected)),
        ("λ", f"{result.lam:g}" + (", cross-validated" if flags["lam"] is None else "")),
        ("held-out error", f"{output.number(error)} for a unit and day"),
        ("negative counts", f"{result.negatives} set to 0"),
        ("unstable days", f"{result.unstable_days} with a spectral radius ≥ 1, scaled to 0.99"),
        ("folder", str(folder)),
    ]
    output.columns(rows)
    if result.seeds > 1:
        click.echo(f"\nSelected, over {result.seeds} seeds")
        output.columns((unit, f"{share:.0%}") for unit, share in shares.items() if share)
    else:
        click.echo("\nThe selection depends on the seed: --seeds 20 shows how much.")
    if credit:
        click.echo(f"\n{credit}")


@click.command()
@click.argument("table", type=PATH)
@click.option("--date-column", help="Header of the dates, if in doubt.")
@click.option("--unit-column", help="Header of the units, in a long table.")
@click.option("--count-column", help="Header of the counts, in a long table.")
@_window("calibration", "all before the study, or the first third")
@_window("study", "all after the calibration")
@_study_options
@guarded
def replay(table: Path, **flags: Any) -> None:
    """Find the units that contribute most, in a TABLE of counts by date and unit."""
    names = {name: flags.pop(name) for name in ("date_column", "unit_column", "count_column")}
    _study(lambda **form: fs.read_counts(table, **names, **form), "", flags)


@click.command()
@click.argument("path", required=False, type=PATH)
@options.flag("download", "Fetch the publisher's file to PATH or a cache, unless it is there.")
@click.option("--url", help="Fetch from this mirror.")
@_window("calibration", "2020-04-20 2020-06-03")
@_window("study", "2020-08-11 2020-10-15")
@_study_options
@guarded
def covid(path: Path | None, download: bool, url: str | None, **flags: Any) -> None:
    """Repeat the paper's Italian Covid-19 study.

    PATH is dpc-covid19-ita-regioni.csv, or a folder of the daily files, from the Dipartimento
    della Protezione Civile (github.com/pcm-dpc/COVID-19, CC BY 4.0).
    """

    if not download and (path is None or url):
        raise fs.InputError("Give the PATH of the regional data, or fetch it with --download.")
    source = path or frontend.covid.cached_path()

    def read(**form: Any) -> Any:
        if download:
            frontend.covid.download(source, url or frontend.covid.URL)
        return frontend.covid.read_covid(source, **form)

    windows = {"calibration": frontend.covid.CALIBRATION, "study": frontend.covid.STUDY}
    _study(
        read,
        frontend.covid.CREDIT,
        flags | {name: flags[name] or windows[name] for name in windows},
    )
