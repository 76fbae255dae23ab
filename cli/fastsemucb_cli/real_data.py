"""Commands that read a table of counts."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import fastsemucb as fs
from fastsemucb import frontend

from . import options, output
from .options import PATH, WHOLE, ListOf
from .running import guarded

_OF_TABLE = (
    *("date_column", "unit_column", "count_column", "sheet"),
    *("only", "exclude", "cumulative", "sum_rows"),
)


def _window(name: str, default: str) -> Callable[[Any], Any]:
    text = f"First and last day, like 2020-08-31.  [default: {default}]"
    return click.option(f"--{name}", type=(str, str), metavar="FIRST LAST", help=text)


_study_options = options.stack(
    click.option(
        "--smooth", type=WHOLE, help="Rounds in the trailing mean.  [default: 7 days, else 1]"
    ),
    click.option(
        "--missing",
        type=click.Choice(frontend.names.MISSING),
        help="For a gap in a window: stop, count 0, or drop the unit.  [default: refuse]",
    ),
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
    form = {name: flags.pop(name) for name in ("date_order", "decimal", "encoding")}
    counts = read(strict=False, **form)
    for note in counts.attrs["notes"]:
        output.notes([note], "Warning" if note in counts.attrs.get("doubts", ()) else "Note")
    result = fs.replay(counts, progress=True, **options.given(flags))
    output.notes(result.notes)
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in result.tables.items():
        frontend.write_csv(table, folder / f"{name}.csv")
    for name, figure in fs.plots.replay(result, credit).items():
        fs.plots.save(figure, folder / f"{name}.{kind}")
    if credit:
        (folder / "SOURCE.txt").write_text(credit + "\n", encoding="utf-8")
    output.keep_notes(folder)
    shares = dict(result.tables["frequency"].itertuples(index=False))
    error = float(result.tables["validation"]["error"].min())
    if as_json:
        keys = ("selected", "lam", "negatives", "unstable_days", "seeds", "step")
        extra = {"error": error, "frequency": shares, "source": credit or None, "out": str(folder)}
        output.print_json({name: getattr(result, name) for name in keys} | extra)
        return
    days = result.tables["error"]["date"]
    rows = [
        ("study", f"{len(shares)} units, {days.iloc[0]:%Y-%m-%d} to {days.iloc[-1]:%Y-%m-%d}"),
        ("selected", ", ".join(result.selected)),
        ("λ", f"{result.lam:g}" + (", cross-validated" if flags["lam"] is None else "")),
        ("held-out error", f"{output.number(error)} for a unit and {result.step}"),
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
@options.sheet
@click.option(
    "--only", metavar="UNIT", multiple=True, help="A name, or a pattern like 'N*'. Repeatable."
)
@click.option("--exclude", metavar="UNIT", multiple=True, help="The same, for units to leave out.")
@click.option(
    "--cumulative/--no-cumulative",
    default=None,
    help="Whether the counts are running totals, whose differences are then taken.",
)
@options.flag("sum-rows", "Add up the rows for one unit and date.")
@_window("calibration", "all before the study, or the first third")
@_window("study", "all after the calibration")
@_study_options
@guarded
def replay(table: Path, **flags: Any) -> None:
    """Find the units that contribute most in a TABLE of counts.

    The table has a count for each date and unit, such as cases by day and region.
    """
    names = {name: flags.pop(name) for name in _OF_TABLE}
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
