"""Commands that make many runs."""

import re
import sys
from pathlib import Path
from typing import Any

import click
import numpy as np

import fastsemucb as fs
from fastsemucb import frontend

from . import options, output, sections
from .options import WHOLE, ListOf
from .running import guarded, offer_on_stop

_ARGUMENTS = "fastsemucb.arguments"


@click.command(cls=sections.Command)
@options.model()
@options.of_policy(
    "--policies",
    type=ListOf(click.STRING),
    default=",".join(frontend.names.PAPER_POLICIES),
    show_default=True,
    help=options.POLICY_HELP,
)
@options.of_work(
    "--seeds", type=WHOLE, default=20, show_default=True, help="Instances, from --seed on."
)
@options.setting("record", shown="curve")
@options.jobs
@options.scheduler
@options.out_folder("the runs, tables and figure")
@options.figure_format
@options.force
@options.as_json
@guarded
def compare(
    policies: list[str],
    seeds: int,
    jobs: int | None,
    scheduler: str | None,
    out: Path | None,
    kind: str,
    force: bool,
    as_json: bool,
    **model: Any,
) -> None:
    """Run policies side by side on the same instances.

    With the same --out it continues a comparison, also with more seeds or policies.
    """
    folder, settings = out or frontend.files.fresh_name("compare"), options.model_options(model)
    chosen = [options.load_policy(policy) for policy in policies]
    offer_on_stop(*sys.argv[1:], *(() if out else ("--out", folder)))
    result = fs.compare(
        chosen,
        seeds,
        out=folder,
        force=force,
        jobs=jobs,
        scheduler=scheduler,
        progress=True,
        **settings,
    )
    if kind != "png":
        fs.plots.save(fs.plots.comparison(result), folder / f"regret.{kind}")
    output.keep_notes(folder)
    table = result.summary.merge(result.paired, on="policy")
    if as_json:
        ranked = table.set_index("policy").to_dict("index")
        output.print_json({"policies": ranked, "seeds": seeds, "out": str(folder)})
        return

    span = output.span
    rows = [
        (
            *(x.policy, output.earned(x.relative_regret)),
            *(x.regret_mean, span(x.regret_low, x.regret_high)),
            *(x.regret_median, span(x.regret_q05, x.regret_q95), x.regret_worst),
            *(x.ratio, span(x.ratio_low, x.ratio_high), "-" if x.policy == x.against else x.wins),
        )
        for x in table.itertuples()
    ]
    paired = ("paired ratio", "95% interval", "seeds won")
    regret = ("mean regret", "95% interval", "median", "5% to 95%", "worst")
    output.columns([("policy", "earned", *regret, *paired), *rows])
    click.echo("\nEarned is the share of the best possible payoff, and regret is the payoff lost.")
    click.echo("The last three columns compare each policy with the first, seed by seed.")
    click.echo(f"{seeds:,} seeds. Runs, tables and figure are in {folder}")


@click.command(cls=sections.Command)
@click.argument("log", required=False, type=options.PATH)
@click.option(
    "--by",
    type=click.Choice(frontend.names.CRITERIA),
    help="Graph error, or held-out prediction error.  [default: mse, or holdout with LOG]",
)
@click.option("--grid", type=ListOf(click.FLOAT), help="Values of λ.  [default: 1e-4 to 1e3]")
@options.of_work("--seeds", type=WHOLE, help="Simulated instances, from --seed on.  [default: 5]")
@options.model("lam")
@options.log_form
@options.jobs
@options.out_folder("the table and figure")
@options.figure_format
@options.force
@options.as_json
@guarded
def tune(
    log: Path | None, out: Path | None, kind: str, force: bool, as_json: bool, **flags: Any
) -> None:
    """Search a grid for λ, on simulated runs or on your LOG.

    With a LOG, --structure defaults to cyclic.
    """

    form = {name: flags.pop(name) for name in options.LOG_FORM}
    if log is None and any(form.values()):
        raise fs.InputError("The flags for columns, sheets and gaps describe a LOG. Give one.")
    folder, settings = (
        frontend.files.check_folder(out or frontend.files.fresh_name("tune"), force),
        options.model_options(flags),
    )
    if log is not None:
        data = fs.read_log(log, decimal=flags["decimal"], encoding=flags["encoding"], **form)
        output.notes(data.notes)
        output.notes([f"{data.gaps:,} round(s) lack a y, and were left out."] * bool(data.gaps))
        whole = ~np.isnan(data.y).any(axis=1)
        settings = {"structure": "cyclic", **settings, "y": data.y[whole], "z": data.z[whole]}
    result = fs.tune(progress=True, **settings)
    folder.mkdir(parents=True, exist_ok=True)
    frontend.write_csv(result.table, folder / "tune.csv")
    fs.plots.save(fs.plots.tuning(result), folder / f"tune.{kind}")
    output.keep_notes(folder)
    if as_json:
        scores = {"grid": result.grid, "scores": result.table["score"]}
        output.print_json({"lam": result.lam, "by": result.by, **scores, "out": str(folder)})
        return
    title = "graph MSE" if result.by == "mse" else "held-out error"
    rows = [
        (lam, score, "best" * (lam == result.lam))
        for lam, score in result.table.to_numpy().tolist()
    ]
    output.columns([("lam", title, ""), *rows])
    click.echo(f"\nThe best λ is {result.lam:g}. Table and figure are in {folder}")


class _WithArguments(sections.Command):
    """An unknown flag with a value lists the values of a policy's argument."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        known, rest, words = {x for p in self.get_params(ctx) for x in p.opts}, [], iter(args)
        found = ctx.meta.setdefault(_ARGUMENTS, {})
        for word in words:
            flag, equals, text = word.partition("=")
            if re.fullmatch(r"--[A-Za-z][\w-]*", flag) and flag not in known:
                values = text if equals else next(words, "")
                if values and not values.startswith("--"):
                    found[flag[2:].replace("-", "_")] = values
                    continue
            rest.append(word)
        return super().parse_args(ctx, rest)


@click.command(cls=_WithArguments)
@click.argument("file", required=False, type=options.PATH)
@options.stack(*(options.setting(name, many=True) for name in frontend.AXES))
@options.of_policy(
    "--policy",
    "--policies",
    type=ListOf(click.STRING),
    multiple=True,
    callback=options.joined,
    help=options.POLICY_HELP,
)
@options.of_work("--seeds", type=WHOLE, help="Seeds of a setting, from --seed on.  [default: 1]")
@options.given_files
@options.jobs
@options.setting("record", shown="curve")
@options.scheduler
@options.out_folder("the cells, table and figures")
@options.flag(
    "force",
    "Write into a folder that holds something other than a sweep.",
    section=frontend.Section.OUTPUT,
)
@options.as_json
@guarded
def sweep(
    file: Path | None,
    jobs: int | None,
    scheduler: str | None,
    out: Path | None,
    force: bool,
    as_json: bool,
    **axes: Any,
) -> None:
    """Run every combination of settings, and fit how regret grows.

    Give lists like --N 20,50,100, or a TOML FILE with the same names.
    A policy's argument is a flag too, as in --radius-scale 0.3,1. Flags override the file.
    With the same --out it skips finished cells and resumes cut ones.
    """

    folder = out or frontend.files.fresh_name("sweep")
    offer_on_stop(*sys.argv[1:], *(() if out else ("--out", folder)))
    if axes["policy"]:
        axes["policy"] = [options.load_policy(policy) for policy in axes["policy"]]
    for name, text in click.get_current_context().meta[_ARGUMENTS].items():
        axes[name] = frontend.read_arguments(f"policy({name}=[{text}])")[1][name]
    grid = options.model_options(
        (frontend.read_grid(file) if file else {}) | options.given(axes), several=True
    )
    result = fs.sweep(grid, folder, jobs=jobs, scheduler=scheduler, force=force, progress=True)
    failed, cells = result.failed, len(result.table)
    varied = [
        name for name in (*grid, "seed") if name in failed and result.table[name].nunique() > 1
    ]
    for error, rows in failed.groupby("error", sort=False):
        cell = ", ".join(f"{name}={rows[name].iloc[0]}" for name in dict.fromkeys(varied))
        others = f" and {len(rows) - 1:,} more" * (len(rows) > 1)
        output.notes([f"{cell or 'the cell'}{others}: {error}"], "Failed")
    output.keep_notes(folder)
    if as_json:
        slopes = result.slopes.to_dict("records")
        output.print_json(
            {"cells": cells, "failed": len(failed), "slopes": slopes, "out": str(folder)}
        )
    else:
        over_t = result.slopes.query("against == 'T'")
        typical = over_t[["series", "ln_T_slope_median", "regret_floor_median"]]
        for part in (result.slopes.iloc[:, :6], over_t.iloc[:, [2, 6, 7, 8, 10, 9]], typical):
            if len(part):
                output.columns([list(part), *part.itertuples(index=False)])
                click.echo()
        click.echo(
            f"{cells - len(failed)} of {cells} cells done. The table is {folder / 'results.csv'}"
        )
    if len(failed):
        sys.exit(1)
