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
    assert "Theorem 1" in cli("info", "run.h5").stdout
    info = json.loads(cli("info", "run.h5", "--json").stdout)
    assert info["bound"]["value"] > info["regret"]
    assert json.loads(cli("sim", "--policy", "cucb", "--json").stdout)["graph_mse"] is None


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
