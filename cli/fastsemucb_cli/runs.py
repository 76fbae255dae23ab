"""Commands that make one run, or work on a stored one."""

import contextlib
import dataclasses
import os
from pathlib import Path
from typing import Any

import click

import fastsemucb as fs
from fastsemucb import frontend

from . import options, output, sections
from .running import guarded, offer_on_stop

_run_argument = click.argument("path", metavar="RUN", type=options.PATH)


def _summary_rows(run: "fs.Run") -> list[tuple[str, str]]:
    config, summary = run.config, run.summary
    rounds, number = summary["rounds"], output.number
    best = [config["names"][arm] if config["names"] else str(arm) for arm in summary["best_set"]]
    schedule = f", refit {summary['refit']}" if summary["refit"] else ""
    schedule += ", leapt" * config["leap"]
    changes = f", {len(config['changes'])} changes" if config["changes"] else ""
    played = f"played in {summary['best_set_share']:.1%} of rounds"
    relative, others = summary["relative_regret"], 1 - summary["best_set_share"]
    if changes:
        played += ", counting each segment's own"
    elif relative and 0 < others < 1:
        # All regret comes from the other rounds.
        played += f"; the other sets earned {output.earned(relative / others)} as much"
    earned = ("earned", f"{output.earned(relative)} of the best possible payoff")
    rows = [
        ("policy", f"{summary['policy']}{schedule}"),
        ("instance", "N = {N}, s = {s}, T = {T:,}, seed {seed}".format(**config) + changes),
        *[earned] * (relative is not None),
        (
            "regret",
            f"{number(run.regret)} of payoff lost ({number(run.regret / max(rounds, 1))} a round)",
        ),
        ("best set", f"{', '.join(best)} ({played})"),
    ]
    if summary["graph_mse"] is not None:
        rows.append(("graph error", f"MSE {run.graph_mse:.3g}, after {run.solves:,} solves"))
    if summary["edge_distance"] is not None:
        precision, recall = (output.share(summary[f"edge_{x}"]) for x in ("precision", "recall"))
        scores = f"precision {precision}, recall {recall}, {summary['edge_distance']:,} wrong"
        since = f", right from round {t:,}" if (t := summary["recovered_at"]) else ""
        rows.append(("edges", f"{summary['edges']:,} true; {scores}{since}"))
    if run.detections:
        rows.append(
            ("detections", f"{len(run.detections)}, the last in round {run.detections[-1][0]:,}")
        )
    for name, text in (
        ("unconverged", "did not converge"),
        ("unstable", "gave a spectral radius ≥ 1"),
    ):
        if summary[name]:
            rows.append(("WARNING", f"{summary[name]:,} solves {text}"))
    if run.seconds:
        rows.append(("speed", f"{rounds / run.seconds:,.0f} rounds a second ({run.seconds:.3g} s)"))
    if not run.complete:
        rows.append(
            ("unfinished", f"{rounds:,} rounds so far; `resume` continues a run that was cut")
        )
    return [*rows, ("file", str(run.path))]


def _as_json(run: "fs.Run") -> dict[str, Any]:
    return {**run.summary, "complete": run.complete, "file": str(run.path)}


def _report(run: "fs.Run", as_json: bool) -> None:
    if as_json:
        output.print_json(_as_json(run))
    else:
        output.columns(output.facts() + _summary_rows(run))


def _stamp(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_ino, path.stat().st_mtime_ns) if os.path.exists(path) else None


@click.command(cls=sections.Command)
@options.model()
@options.of_policy("--policy", default="sem-ucb", show_default=True, help=options.POLICY_HELP)
@options.setting("record")
@options.of_output("--out", type=options.PATH, help="The run's HDF5 file.  [default: a fresh name]")
@options.force
@options.as_json
@guarded
def sim(policy: str, out: Path | None, force: bool, as_json: bool, **model: Any) -> None:
    """Simulate one run, and stream it to a file."""
    path = out or frontend.files.fresh_name("run", ".h5")
    code = {"--policy": policy, "--world": model["world"] or ""}
    own, before = [x for pair in code.items() if ":" in pair[1] for x in pair], _stamp(path)
    offer_on_stop("resume", path, *own, when=lambda: _stamp(path) != before)
    settings = options.model_options(model)
    chosen = options.load_policy(policy)
    _report(fs.simulate(policy=chosen, out=path, force=force, progress=True, **settings), as_json)


@click.command()
@_run_argument
@click.option("--T", "horizon", type=options.WHOLE, help="Extend the run to this many rounds.")
@click.option("--policy", help="Your own policy again, if the run used one.")
@click.option("--world", help="Your own world again, if the run used one.")
@options.as_json
@guarded
def resume(
    path: Path, horizon: int | None, policy: str | None, world: str | None, as_json: bool
) -> None:
    """Finish a run that was cut short, or extend one."""
    flags = options.given({"--T": horizon, "--policy": policy, "--world": world})
    offer_on_stop("resume", path, *(word for pair in flags.items() for word in pair))
    factory = options.load_policy(policy) if policy else None
    own = options.load_world(world) if world else None
    _report(fs.resume(path, horizon, policy=factory, world=own, progress=True), as_json)


@click.command()
@_run_argument
@options.as_json
@guarded
def info(path: Path, as_json: bool) -> None:
    """Describe a run, finished or not, and its settings."""
    run = fs.load_run(path)
    config, bound = frontend.settings(run), None
    if not (config["changes"] or config["world"]):
        # The theorem covers neither cycles nor negative weights.
        with contextlib.suppress(fs.InputError):
            bound = frontend.bound_of(run)
    if as_json:
        parts = bound and {"value": bound.value, **dataclasses.asdict(bound)}
        output.print_json({**_as_json(run), "config": config, "bound": parts})
        return
    shown = (x for x in (*frontend.AXES, "world", "record") if x not in ("N", "T", "s", "seed"))
    usual = ("rewards", "noise", "lam", "penalty")
    settings = {
        name: config[name]
        for name in shown
        if name != "changes"
        and config[name] is not None
        and (name in usual or config[name] != frontend.OPTIONS[name].default)
    }
    rows = [*_summary_rows(run), ("settings", ", ".join(f"{k} {v}" for k, v in settings.items()))]
    if (floor := frontend.floor_curve(run)[1]).size:
        slope, here = output.number(run.summary["regret_floor"]), output.number(floor[-1])
        rows.append(("regret floor", f"{slope} ln T for large T, which is {here} here"))
    # No policy can lose more than Δmax in a round, so a larger bound says nothing.
    if bound and bound.value < config["T"] * bound.delta_max:
        size = output.number(bound.value)
        gaps = f"Δmin {bound.delta_min:.3g}, Δmax {bound.delta_max:.3g}"
        rows.append(("Theorem 1", f"SEM-UCB's regret bound in the paper's model is {size}"))
        rows.append(("", f"{gaps}, longest path {bound.longest_path}, w_max {bound.w_max:.3g}"))
    output.columns(rows)


@click.command()
@_run_argument
@click.option(
    "--out",
    type=options.PATH,
    help="A .png, .svg or .pdf file, or a folder for a sweep.  [default: beside RUN, or in it]",
)
@click.option("--panel", metavar="NAME", help="Draw one panel alone, such as regret.")
@click.option("--size", metavar="W,H", type=options.ListOf(click.FLOAT), help="In inches.")
@options.labels
@options.figure_format
@options.force
@guarded
def plot(
    path: Path, out: Path | None, kind: str, force: bool, labels: dict[str, str], **form: Any
) -> None:
    """Draw a run, or the folder of a comparison or sweep."""
    result = fs.load_study(path) if path.is_dir() else fs.load_run(path)
    ending = f"{'-panel' * bool(form['panel'])}.{kind}"
    if isinstance(result, fs.Run):
        if labels:
            raise fs.InputError("--label names the policies of a study, and RUN is one run.")
        figures = {out or path.with_name(path.stem + ending): fs.plots.run(result, **form)}
    elif isinstance(result, fs.Comparison):
        figure = fs.plots.comparison(result, labels=labels, **form)
        figures = {out or path / f"{form['panel'] or 'regret'}{ending}": figure}
    elif not (drawn := fs.plots.scaling(result, labels=labels, **form)):
        raise fs.InputError(
            f"The sweep in {path} varies nothing but the seed, so it has no figure."
        )
    elif out and out.suffix.lower()[1:] in frontend.names.FIGURE_FORMATS and not out.is_dir():
        if len(drawn) > 1:
            raise fs.InputError(
                f"The sweep has the figures {', '.join(drawn)}. Choose one with --panel, or give "
                "a folder as --out."
            )
        figures = dict.fromkeys([out], *drawn.values())
    else:
        (folder := frontend.files.check_folder(out or path, force=True)).mkdir(
            parents=True, exist_ok=True
        )
        figures = {folder / f"{name}{ending}": figure for name, figure in drawn.items()}
    for target in figures:
        frontend.files.check_figure(target, force, path)
    for target, figure in figures.items():
        fs.plots.save(figure, target)
        click.echo(target)


@click.command()
@_run_argument
@click.option(
    "--what",
    type=click.Choice([*frontend.names.EXPORTS, *frontend.names.STUDY_EXPORTS]),
    help="Of a run: each round, the curve, or a graph's edges. Of a study's folder: its summary, "
    "every curve, or the summary in LaTeX.  [default: rounds if recorded, curve, or summary]",
)
@click.option("--out", type=options.PATH, help="The file.  [default: beside RUN]")
@options.labels
@options.force
@guarded
def export(
    path: Path, what: str | None, out: Path | None, labels: dict[str, str], force: bool
) -> None:
    """Write a run, comparison or sweep as CSV or LaTeX.

    RUN is a run's file, or the folder of a comparison or sweep.
    """
    run = None if path.is_dir() else fs.load_run(path)
    choices = frontend.names.EXPORTS if run else frontend.names.STUDY_EXPORTS
    what = what or (run.config["record"] if run else "summary")
    if what not in choices or (run and labels):
        kind = "A run takes no --label, and" if run else "A study"
        raise fs.InputError(f"{kind} exports {', '.join(choices)}. Give one of those as --what.")
    whole = path if run else path.resolve()
    name = f"{whole.stem}-{'table.tex' if what == 'latex' else what + '.csv'}"
    target = frontend.files.check_output(
        out or (path if path.name else whole).with_name(name), force, path
    )
    if run:
        frontend.export(run, what, target)
    else:
        frontend.export_study(path, what, target, labels)
    click.echo(target)
