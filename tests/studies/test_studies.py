import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastsemucb as fs
from fastsemucb._settings.config import configure
from fastsemucb._simulation import simulate as _simulate
from fastsemucb._studies.scaling import slopes
from worlds import EXAMPLES, contents, random_graph, random_plays


def test_compare_with_a_users_policy_in_worker_processes(cli):
    policies = f"sem-ucb,cucb,{EXAMPLES}/own_policy.py:EpsilonGreedy"
    words = ("compare", "--T", 600, "--seeds", 3, "--policies", policies, "--out", "study")
    result = json.loads(cli(*words, "--jobs", 2, "--json").stdout)["policies"]
    assert set(result) == {"sem-ucb", "cucb", "EpsilonGreedy"}
    alone = [fs.simulate(T=600, seed=seed, policy="cucb").regret for seed in range(3)]
    interval = np.mean(alone) * np.exp(
        stats.ttest_1samp(alone / np.mean(alone) - 1, 0).confidence_interval()
    )
    found = [result["cucb"][f"regret_{part}"] for part in ("mean", "low", "high")]
    assert found == pytest.approx([np.mean(alone), *interval])
    assert fs.load_run(*Path("study/runs").glob("cucb-*-seed2.h5")).regret == alone[2]
    assert len(pd.read_csv("study/runs.csv")) == 9 and Path("study/regret.png").exists()
    assert "--force" in cli(*words, "--noise", 0.1, code=2).stderr


def test_sem_ucb_leads_the_papers_baselines():
    result = fs.compare(seeds=10, jobs=1)
    first, second = result.summary.iloc[0], result.summary.iloc[1]
    assert first["policy"] == "sem-ucb" and first["regret_high"] < second["regret_low"]
    averaged = result.regret["sem-ucb"].mean(axis=0) / result.t
    assert averaged[-1] < 0.6 * averaged[result.t == 500]


def test_labels_stay_text(tmp_path):
    fs.compare({"=cmd/../$x^$": "random", "=CMD/../$x^$": "cucb"}, 1, T=20, out="study", jobs=1)
    assert sorted(x.partition("-")[0] for x in os.listdir("study/runs")) == ["cucb", "random"]
    assert pd.read_csv("study/runs.csv")["policy"][0] == "'=cmd/../$x^$"


@pytest.mark.filterwarnings("ignore:The penalty swamps")
def test_tune_by_graph_error(cli):
    words = ("tune", "--T", 300, "--seeds", 2, "--jobs", 1, "--grid", "10,0.0001,0.1", "--out", "t")
    result = json.loads(cli(*words, "--json").stdout)
    expected = np.mean([fs.simulate(T=300, lam=10, seed=seed).graph_mse for seed in (0, 1)])
    assert result["lam"] == 1e-4 and result["scores"][2] == pytest.approx(expected)
    assert Path("t/tune.png").exists()


def test_tune_by_held_out_error_prefers_a_penalty_only_under_noise(cli):
    rng = np.random.default_rng(0)
    graph = random_graph(rng, 20)
    assert fs.tune(*random_plays(rng, graph, 200, 6)).lam == 1e-4
    assert 0.1 <= fs.tune(*random_plays(rng, graph, 60, 6, noise=0.5)).lam <= 100
    assert fs.tune(by="holdout", T=200, noise=0.3, seeds=1, grid=[1, 1000]).lam == 1
    assert json.loads(cli("tune", EXAMPLES / "log.csv", "--json").stdout)["lam"] == 1e-4


def results(table):
    return table.drop(columns=["seconds", "cpu_seconds"])


def test_a_sweep_skips_resumes_and_reports_failures(cli):
    Path("grid.toml").write_text(
        'N = [4, 10]\nT = [2e2, 2000]\ns = 5\npolicy = "sem-ts"\nseeds = 9'
    )
    words = ("sweep", "grid.toml", "--seeds", 2, "--out", "study", "--jobs", 1)
    assert "N=4, T=200" in cli(*words, code=1).stderr
    first = pd.read_csv("study/results.csv")
    assert first["status"].tolist() == ["failed"] * 4 + ["done"] * 4
    expected = fs.simulate(N=10, T=2000, s=5, policy="sem-ts", seed=1).regret
    assert first["regret"].iloc[-1] == pytest.approx(expected, rel=1e-14)

    *kept, cut = (Path("study", name) for name in first["file"].dropna())
    whole, stamps = contents(cut), [path.stat().st_mtime_ns for path in kept]
    _simulate.start(configure(**fs.load_run(cut).config), cut, force=True, time_limit=0)
    assert not fs.load_run(cut).complete
    cli(*words, code=1)
    assert contents(cut) == whole and [path.stat().st_mtime_ns for path in kept] == stamps
    assert results(pd.read_csv("study/results.csv")).equals(results(first))
    assert Path("study/regret_vs_T.png").exists()


def test_a_cell_that_kills_its_worker_fails_alone(no_figures):
    def fatal(n_arms, s, seed):
        os._exit(1)

    table = fs.sweep({"policy": ["cucb", fatal, "random"], "T": 50}, "study", jobs=2).table
    assert table["status"].tolist() == ["done", "failed", "done"] and "died" in table["error"][1]


def test_an_extended_cell_is_not_reported_under_its_old_horizon(no_figures):
    (name,) = fs.sweep({"N": 5, "T": 100}, "study").table["file"]
    fs.resume(Path("study", name), 500)
    assert "extended" in fs.sweep({"N": 5, "T": 100}, "study").failed["error"][0]


def test_a_failure_in_a_worker_shows_where_it_happened():
    def broken(n_arms, s, seed):
        raise KeyError(seed)

    with pytest.raises(KeyError) as failure:
        fs.compare([broken], 2, jobs=2)
    assert "in broken" in failure.value.__notes__[0]


def test_slopes_are_those_of_the_power_law(no_figures):
    table = fs.sweep({"N": [5, 300], "T": [10, 40], "policy": "random"}, "study", jobs=1).table
    table = table.assign(regret=table["T"] ** 0.5 * table["N"] ** 2, seconds=table["N"] ** 3)
    table = table.assign(relative_regret=1 / table["N"], cpu_seconds=table["N"])
    assert slopes(table)["slope"].tolist() == pytest.approx([0.5, 0.5, 2, 2, 3, 3, -1, -1, 1, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("M = 3", "cannot vary 'M'"),
        ("N = [", "not valid TOML"),
        ("N = []", "list of them"),
        ('policy = "os:system"', "must be one of"),
    ],
)
def test_bad_grids(cli, text, message):
    Path("grid.toml").write_text(text)
    assert message in cli("sweep", "grid.toml", "--out", "study", code=2).stderr
    assert not Path("study").exists()


def test_paired_comparisons_see_through_the_instances(cli):
    result = fs.compare(["sem-ucb", "sem-ts"], 6, N=200, T=2000, jobs=1, out="study")
    (low, high), row = (
        result.summary[["regret_low", "regret_high"]].to_numpy().T,
        result.paired.iloc[1],
    )
    ucb, ts = (result.regret[name][:, -1] for name in ("sem-ucb", "sem-ts"))
    assert low.max() < high.min() and row["ratio_low"] > 1 and row["against"] == "sem-ts"
    expected = [stats.ttest_rel(*x).confidence_interval() for x in ((ucb, ts), np.log([ucb, ts]))]
    found = [row[f"{x}_{end}"] for x in ("difference", "ratio") for end in ("low", "high")]
    assert found == pytest.approx([*expected[0], *np.exp(expected[1])])
    before = Path("study/regret.png").read_bytes()
    assert "--force" in cli("plot", "study", code=2).stderr
    cli("plot", "study", "--force")
    assert Path("study/regret.png").read_bytes() == before


def test_a_policy_keeps_its_colour_and_figures_name_their_settings(cli):
    first, second = (
        fs.plots.comparison(fs.compare(names, 2, T=30, noise=0.1, jobs=1))
        for names in (["sem-ts", "cucb"], ["lin-ts", "random", "sem-ts"])
    )
    result = fs.sweep({"policy": "sem-ts", "T": [30, 300], "seeds": 4}, "study", jobs=1)
    third = fs.plots.scaling(result)["regret_vs_T"]
    lines = first.axes[0].lines[0], second.axes[0].lines[2], third.axes[0].lines[0]
    assert len({line.get_color() for line in lines}) == 1
    assert "T = 30, noise 0.1" in first.get_suptitle() and "N = 20" in third.get_suptitle()
    cli("plot", "study", "--out", "again")
    assert Path("again/regret_vs_T.png").read_bytes() == Path("study/regret_vs_T.png").read_bytes()


def test_the_interval_of_a_slope_covers_it():
    rng, hits = np.random.default_rng(0), []
    table = pd.DataFrame(
        [(x, k) for x in (10, 100, 1000) for k in range(10)], columns=["T", "seed"]
    )
    table.insert(0, "policy", "p"), table.insert(1, "N", 5)
    for _ in range(200):
        regret = table["T"] ** 0.5 * np.tile(rng.lognormal(0, 0.5, 10), 3) * rng.gamma(20, size=30)
        (row,) = slopes(table.assign(regret=regret, seconds=1.0, status="done")).itertuples()
        hits.append(row.slope_low < 0.5 < row.slope_high)
    assert 0.9 < np.mean(hits) < 0.99


def test_a_comparison_on_a_given_graph_has_a_folder(no_figures):
    assert len(fs.compare(["random"], 1, graph=np.zeros((3, 3)), T=5, out="study").table) == 1


@pytest.mark.filterwarnings("error::DeprecationWarning", "error::FutureWarning")
def test_a_loaded_table_has_every_digit(no_figures):
    study = fs.sweep({"T": 20, "N": 4, "s": 2, "policy": "cucb", "seeds": 12}, "digits", jobs=1)
    assert fs.load_study("digits").table["regret"].tolist() == study.table["regret"].tolist()
