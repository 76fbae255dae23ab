"""Studies of many seeds: batches, growing folders, and their figures."""

import os
import random
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastsemucb as fs
from fastsemucb._simulation.engine import Engine
from fastsemucb._studies import statistics
from fastsemucb._studies.batches import FIGURES
from loopback import in_threads
from worlds import TESTS

pytestmark = pytest.mark.usefixtures("no_figures")
SMALL = {"N": 6, "s": 2, "T": 300, "density": 0.4}
BOTH = ["sem-ucb", "sem-ts"]


def timeless(table):
    return table.drop(columns=["seconds", "cpu_seconds"])


@pytest.fixture
def starts(monkeypatch):
    """The seed of each run that is played from its first round."""
    seeds, advance = [], Engine.advance
    monkeypatch.setattr(
        Engine, "advance", lambda x: (x.t or seeds.append(x.config.seed), advance(x))
    )
    return seeds


@pytest.mark.parametrize("leap", [False, True])
def test_a_runs_figures_are_those_of_sim(leap, starts):
    grid = SMALL | {
        "T": [777, 30_001],
        "seeds": 3,
        "policy": "sem-bayes",
        "noise": 0.1,
        "leap": leap,
    }
    table = fs.sweep(grid, "study", jobs=1, record="summary").table
    assert starts == [0, 1, 2] and not list(Path("study").glob("cells/*"))
    for row in table.to_dict("records"):
        run = fs.simulate(
            policy="sem-bayes", noise=0.1, leap=leap, seed=row["seed"], **SMALL | {"T": row["T"]}
        )
        names = [x for x in FIGURES if "seconds" not in x]
        figures = np.array([run.summary[x] for x in names], float)
        np.testing.assert_array_equal([row[x] for x in names], figures)


def test_jobs_and_dask_give_one_table_and_short_curves_lie_on_the_whole():
    found = [fs.compare(BOTH, 9, jobs=k, record="summary", out=f"jobs{k}", **SMALL) for k in (1, 2)]
    with in_threads() as client:
        found.append(fs.compare(BOTH, 9, scheduler=client, record="summary", out="dask", **SMALL))
        whole = fs.compare(BOTH, 9, scheduler=client, out="files", **SMALL)
    for result in [*found, fs.load_study("dask")]:
        assert timeless(result.table).equals(timeless(whole.table)) and result.t.size <= 128
        assert np.array_equal(
            result.regret["sem-ts"], whole.regret["sem-ts"][:, np.isin(whole.t, result.t)]
        )


def test_kills_lose_only_the_batches_in_hand():
    code = "import fastsemucb as fs, fastsemucb._studies.study as x; x.BATCH_SECONDS = 0.02\n"
    code += f"fs.compare({BOTH}, 150, jobs=1, record='summary', out='cut', **{SMALL})"
    rng, counts = random.Random(0), [0]
    for _ in range(3):
        with subprocess.Popen([sys.executable, "-c", code]) as process:
            while (count := len(list(Path("cut").rglob("seed*.h5")))) == counts[-1]:
                assert process.poll() is None
                time.sleep(0.002)
            time.sleep(rng.random() / 20)
            process.kill()
        counts.append(len(list(Path("cut").rglob("seed*.h5"))))
    assert count and not Path("cut/runs.csv").exists()
    resumed, whole = (
        fs.compare(BOTH, 150, jobs=1, record="summary", out=x, **SMALL) for x in ("cut", None)
    )
    assert timeless(resumed.table).equals(timeless(whole.table))


@pytest.mark.parametrize("record", ["curve", "summary"])
def test_a_comparison_grows_by_seeds_and_policies(record, starts):
    options = SMALL | {"record": record, "jobs": 1}
    fs.compare(["sem-ts"], 2, out="study", **options)
    grown = fs.compare(BOTH, 3, out="study", **options)
    assert sorted(starts) == [0, 0, 1, 1, 2, 2]
    assert timeless(grown.table).equals(timeless(fs.compare(BOTH, 3, **options).table))
    with pytest.raises(fs.InputError, match="other settings or code"):
        fs.compare(["random"], 3, out="study", noise=0.1, **options)
    anew = fs.compare({"sem-ts": "random"}, 2, out="study", **options)
    assert anew.table["regret"][0] == fs.simulate(policy="random", **SMALL).regret


def test_a_damaged_batch_is_played_again():
    first = fs.compare(["random"], 3, jobs=1, record="summary", out="study", **SMALL)
    os.truncate(next(Path("study").rglob("seed*.h5")), 500)
    with pytest.warns(UserWarning, match="run again"):
        again = fs.compare(["random"], 3, jobs=1, record="summary", out="study", **SMALL)
    assert timeless(again.table).equals(timeless(first.table))


@pytest.mark.parametrize(
    "name", ["v3/compare", *(f"studies{k}/{x}" for k in (3, 4) for x in ("compare", "summary"))]
)
def test_a_stored_comparison_opens_and_grows(name, starts):
    old = fs.load_study(shutil.copytree(TESTS / "stored" / name, "study"))
    record = "summary" if "summary" in name else None
    grown = fs.compare(["random", "sem-ucb"], 2, N=4, T=20, out="study", jobs=1, record=record)
    assert sorted(starts) == [0, 1, 1] and "N = 4" in old.settings
    assert np.array_equal(grown.regret["sem-ucb"][:1], old.regret["sem-ucb"])


def test_many_files_earn_a_note(monkeypatch):
    monkeypatch.setattr("fastsemucb._studies.study.MANY_RUNS", 3)
    with pytest.warns(UserWarning, match="--record summary"):
        fs.compare(["random"], 3, jobs=1, out="study", **SMALL)
    with pytest.raises(fs.InputError, match="for compare and sweep"):
        fs.simulate(record="summary")


def test_the_interval_is_positive_covers_and_is_the_band():
    samples, t = np.random.default_rng(0).lognormal(0, 1, (30, 4000)), np.array([1, 2])
    mean, margin = statistics.mean_and_margin(samples)
    (low, high), truth = statistics.positive_interval(mean, margin), np.exp(0.5)
    assert np.mean((low < truth) & (truth < high)) > np.mean(abs(mean - truth) < margin) + 0.01
    result = fs.Comparison(pd.DataFrame(), t, {"p": samples[:, :1] * t})
    row = result.summary.iloc[0]
    final = result.regret["p"][:, -1]
    found = [row[f"regret_{x}"] for x in ("q05", "median", "q95", "worst")]
    assert found == pytest.approx(np.quantile(final, [0.05, 0.5, 0.95, 1]))
    corners = (
        fs.plots.comparison(result, panel="regret").axes[0].collections[0].get_paths()[0].vertices
    )
    assert np.unique(corners[corners[:, 0] == 2, 1]) == pytest.approx(
        [row["regret_low"], row["regret_high"]]
    )
    wild = fs.Comparison(pd.DataFrame(), t, {"p": np.array([[1.0, 1], [1, 2], [1, 1e9]])})
    assert wild.summary["regret_low"][0] > 0


def test_output_for_a_paper(cli):
    policies = {
        "a_b & $c$ \\input{x}": "sem-ucb",
        "[wide]": "sem-ucb(radius_scale=2)",
        "=r": "random",
    }
    result = fs.compare(policies, 3, jobs=1, out="study", **SMALL)
    cli("export", "study", "--what", "latex", "--label", "[wide]=50%")
    text = Path("study-table.tex").read_text()
    assert r"a\_b \& \$c\$ \textbackslash{}input\{x\} &" in text and "\n50\\% &" in text
    assert "\n{}[wide] &" in result.to_latex()
    cli("export", "study", "--what", "curves", "--out", "curves.csv")
    curves = pd.read_csv("curves.csv").query("policy == @policy", local_dict={"policy": "'=r"})
    np.testing.assert_allclose(
        curves.pivot(index="seed", columns="t", values="regret"), result.regret["=r"]
    )
    cli(
        "plot",
        "study",
        "--panel",
        "regret",
        "--size",
        "3.3,2.5",
        "--out",
        "one.pdf",
        "--label",
        "[wide]=W",
    )
    content = Path("one.pdf").read_bytes()
    assert b"/Type3" not in content and b"/MediaBox [ 0 0 237.6 180 ]" in content
    assert "Nothing has the label 'x'" in cli("plot", "study", "--label", "x=y", code=2).stderr


def test_variants_differ_in_shade_and_dashes():
    result = fs.compare([f"sem-ucb(radius_scale={x})" for x in (1, 2, 3)], 1, jobs=1, **SMALL)
    lines = fs.plots.comparison(result, panel="average").axes[0].lines
    assert len({x.get_color() for x in lines}) == len({x.get_linestyle() for x in lines}) == 3


@pytest.mark.parametrize("name", ["v1", "v2", "v3", "studies3", "studies4"])
def test_a_stored_sweep_opens_and_grows(name, starts):
    old = fs.load_study(shutil.copytree(TESTS / "stored" / name / "sweep", "study"))
    record = "summary" if "studies" in name else None
    grown = fs.sweep({"N": 4, "T": 20, "seeds": 2}, "study", jobs=1, record=record)
    assert starts == [1] and grown.table["regret"][0] == old.table["regret"][0]
