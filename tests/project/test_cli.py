import doctest
import importlib
import json
import os
import re
from pathlib import Path

import numpy as np
import pytest

import fastsemucb as fs
from fastsemucb._settings.config import configure
from fastsemucb._simulation import simulate as _simulate
from fastsemucb_cli import output
from fastsemucb_cli.main import main
from worlds import EXAMPLES, python


def test_sim_prints_one_object_and_takes_a_fresh_name(cli):
    first, second = (json.loads(cli("sim", "--T", "1e3", "--json").stdout) for _ in range(2))
    assert first["file"] != second["file"] and sorted(os.listdir()) == sorted(
        [first["file"], second["file"]]
    )
    run = fs.simulate(T=1000)
    assert [first[key] for key in ("regret", "graph_mse", "solves", "refit")] == [
        run.regret,
        run.graph_mse,
        run.solves,
        "auto",
    ]
    assert first["seconds"] > 0


def test_the_list_of_commands_cuts_no_description_short(cli):
    listed = cli("--help").stdout.partition("Main commands:")[2]
    assert "..." not in listed and listed.split()[0] == "sim"
    assert listed.index("  fit ") < listed.index("Other commands:") < listed.index("  covid ")


@pytest.mark.parametrize("command", ["sim", "compare", "sweep"])
def test_help_lists_each_flag_once_under_its_subject(cli, command):
    parts = re.findall(r"(?m)^(\w.*):\n((?:  .*\n)+)", cli(command, "--help").stdout)
    flags = [(x, title) for title, part in parts for x in re.findall(r"(?m)^  (--[\w-]+)", part)]
    titles = dict(flags)
    assert (
        len(flags) == len(titles) == sum(x.opts[0][0] == "-" for x in main.commands[command].params)
    )
    assert "Options" not in titles.values()
    assert [titles[x] for x in ("--degree", "--refit", "--record", "--out")] == [
        "The world: its graph",
        "The policy",
        "The output",
        "The output",
    ]


def test_summaries(cli):
    text = cli("sim", "--T", 200, "--refit", "every", "--penalty", "dtv", "--out", "run.h5").stdout
    assert all(
        word in text for word in ("refit every", "regret", "best set", "181 solves", "run.h5")
    )
    info = json.loads(cli("info", "run.h5", "--json").stdout)
    assert info["bound"]["value"] > info["regret"]
    assert json.loads(cli("sim", "--policy", "cucb", "--json").stdout)["graph_mse"] is None


def test_a_summary_gives_the_share_of_the_best_payoff(cli):
    text, run = cli("sim", "--out", "run.h5").stdout, fs.load_run("run.h5")
    values = np.linalg.inv(np.eye(20) - run.adjacency).sum(axis=0) * run.means
    shares = 1 - run.rounds.regret / np.sort(values)[-6:].sum()
    assert f"earned       {shares.mean():.1%} of the best possible payoff" in text
    assert f"the other sets earned {shares[shares < 1].mean():.1%} as much" in text
    table = cli("compare", "--policies", "sem-ucb", "--seeds", 1, "--jobs", 1).stdout
    assert table.splitlines()[1].split()[1] == f"{shares.mean():.1%}"


@pytest.mark.parametrize(
    ("lost", "text"),
    [(None, "-"), (0, "100%"), (1e-12, "over 99.999999%"), (6.6e-5, "99.9934%"), (1.5, "-50.0%")],
)
def test_a_small_loss_is_not_rounded_away(lost, text):
    assert output.earned(lost) == text


@pytest.mark.parametrize(
    ("options", "has_floor", "has_theorem"),
    [
        ({"N": 200, "T": 100_000}, False, False),
        ({"graph": np.zeros((2, 2)), "means": [0.2, 0.8], "s": 1, "T": 10_000}, True, True),
        ({"T": 4000, "changes": 1}, False, False),
    ],
)
def test_a_bound_is_shown_only_where_it_says_something(cli, options, has_floor, has_theorem):
    run, text = fs.simulate(out="run.h5", **options), cli("info", "run.h5").stdout
    assert ("regret floor" in text, "Theorem 1" in text) == (has_floor, has_theorem)
    regret, *floors = fs.plots.run(run, panel="regret").axes[0].lines
    assert len(floors) == has_floor
    for t, floor in (line.get_data() for line in floors):
        assert (floor <= np.interp(t, *regret.get_data())).all()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("sim", "--out", "nowhere/run.h5"), "Cannot write"),
        (("sim", "--out", "."), "is a folder"),
        (("sim", "--out", "taken"), "--force"),
        (("sim", "--T", "many"), "not a whole number"),
        (("sim", "--lam", "nan"), "lam must be"),
        (("sim", "--policy", "nothing.py:Here"), "Cannot load the policy"),
        (("compare", "--out", "taken/inside"), "is a file"),
        (("compare", "--policies", "cucb,cucb"), "same name"),
        (("sweep", "--s", "30"), "more than the number of arms"),
        (("sweep", "--out", "."), "not empty"),
        (("sim", "--policy", ".x:y"), "Cannot load the policy"),
        (("fit", EXAMPLES / "log.csv", "--reward-range", "0", "inf"), "finite ends"),
        (("covid",), "--download"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cli, words, message):
    Path("taken").write_text("mine")
    result = cli(*words, "--json", code=2)
    assert message in result.stderr and not result.stdout
    assert os.listdir() == ["taken"] and Path("taken").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")]
)
def test_plot_formats(cli, name, start):
    fs.simulate(N=5, T=50, out="run.h5")
    cli("plot", "run.h5", "--out", name)
    assert Path(name).read_bytes().startswith(start)
    assert "must end in" in cli("plot", "run.h5", "--out", "a.txt", code=2).stderr


def test_the_run_figure_shows_the_run():
    run = fs.simulate(T=3000, changes=2, policy="sem-ts-cd")
    figure = fs.plots.run(run)
    regret = figure.axes[0]
    assert np.array_equal(regret.lines[0].get_ydata(), run.curve.regret)
    assert [segment[0, 0] for segment in regret.collections[0].get_segments()] == [1001, 2001]
    assert sorted(t for line in regret.lines[1:] for t in line.get_xdata()) == [
        t for t, _ in run.detections
    ]
    panels = {axes.get_title("left"): axes for axes in figure.axes}
    assert np.array_equal(panels["Learned graph"].images[0].get_array(), run.estimate)
    assert panels["Arms played"].collections[0].get_array()[:, -1].sum() == pytest.approx(6)


def test_figures_of_sparse_runs(cli):
    _simulate.start(configure(), Path("cut.h5"), time_limit=0)
    fs.simulate(N=1, T=1, policy="random", record="curve", out="tiny.h5")
    assert [len(fs.plots.run(fs.load_run(name)).axes) for name in ("cut.h5", "tiny.h5")] == [7, 3]
    for name in ("cut.h5", "tiny.h5"):
        cli("plot", name)


def test_help_imports_no_numba_and_sim_no_plotting():
    code = "import sys; from fastsemucb_cli.main import main; main({}, standalone_mode=False)\n"
    code += "print(sorted({{'numba', 'matplotlib', 'pandas', 'scipy.stats'}} & set(sys.modules)))"
    assert python(code.format(["sim", "--help"])).stdout.endswith("[]\n")
    assert python(code.format(["sim", "--T", "30"])).stdout.endswith("['numba']\n")


def test_every_public_name_exists_and_the_docstring_examples_hold():
    modules = {importlib.import_module(getattr(fs, name).__module__) for name in fs.__all__}
    results = [doctest.testmod(module) for module in modules]
    assert (
        sum(result.failed for result in results) == 0 < sum(result.attempted for result in results)
    )
