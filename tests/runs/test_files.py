import json
import pickle
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray

import fastsemucb as fs
from worlds import TESTS, World

STORED = TESTS / "stored"


def test_the_layout_opens_in_h5py_and_xarray():
    run = fs.simulate(N=7, s=3, T=500, policy="sem-ts-cd", changes=1, seed=2**70, out="run.h5")
    with h5py.File("run.h5") as file:
        assert file.attrs["format_version"] == 4 and file.attrs["complete"]
        assert json.loads(file.attrs["config"])["seed"] == 2**70
        assert file.attrs["version"] == fs.__version__
        assert file["rounds/arms"][0].tolist() == [0, -1, -1]
        assert file["curve/t"][-1] == 500
        assert np.array_equal(file["estimate/adjacency"], run.estimate)
    with xarray.open_datatree("run.h5", engine="h5netcdf", phony_dims="sort") as tree:
        assert tree["rounds/rewards"].sizes == {"t": 500, "slot": 3}
        assert tree["instance/adjacency"].dims == ("effect", "cause")
        assert tree["segments/means"].sizes == {"start": 2, "arm": 7}
        assert tree["curve/regret"].sel(t=500) == run.regret


def make_foreign(path):
    with h5py.File(path, "w") as file:
        file["x"] = 1


def make_newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99


def make_incomplete(path):
    with h5py.File(path, "r+") as file:
        del file["curve"]


@pytest.mark.parametrize("command", ["info", "plot", "export", "resume"])
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_text("t,regret"), "not HDF5"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "truncated"),
        (Path.unlink, "No such file"),
        (make_foreign, "not a fastsemucb run"),
        (make_newer, "newer fastsemucb"),
        (make_incomplete, "damaged"),
    ],
)
def test_unusable_files_get_a_clear_message(cli, command, damage, message):
    fs.simulate(T=50, out="run.h5")
    damage(Path("run.h5"))
    assert message in cli(command, "run.h5", code=2).stderr


@pytest.mark.parametrize(
    "name", ["learner.graph.parents", "core.ranking.top", "plan", "learner.stats.order"]
)
def test_a_state_that_points_out_of_bounds_is_refused(name):
    fs.SemUCB(5, 2).save("policy.h5")
    with h5py.File("policy.h5", "r+") as file:
        file["state"][name][0] = 10**6
    with pytest.raises(fs.InputError, match="out of range"):
        fs.SemUCB.load("policy.h5")


def test_a_policy_loads_as_its_own_class():
    fs.SemTS(5, 2).save("policy.h5")
    assert type(fs.Policy.load("policy.h5")) is fs.SemTS
    with pytest.raises(fs.InputError, match="holds a SemTS"):
        fs.SemUCB.load("policy.h5")


def test_export(cli):
    run = fs.simulate(N=3, s=2, T=40, density=1, names=["=1+1", "b", "c"], out="run.h5")
    for what in ("rounds", "curve", "truth"):
        cli("export", "run.h5", "--what", what)
    rounds = pd.read_csv("run-rounds.csv", dtype=str).map(float)
    assert rounds["t"].tolist() == list(range(1, 41))
    assert np.array_equal(rounds[["reward_0", "reward_1"]], run.rounds.rewards)
    assert pd.read_csv("run-curve.csv")["regret"].iloc[-1] == pytest.approx(run.regret)
    assert set(pd.read_csv("run-truth.csv")["effect"]) == {"'=1+1", "b"}
    assert "--force" in cli("export", "run.h5", code=2).stderr
    assert "is the input" in cli("export", "run.h5", "--out", "run.h5", "--force", code=2).stderr


def test_version_1_runs_open_and_resume():
    shutil.copytree(STORED / "v1", "v1")
    whole, cut = fs.load_run("v1/run.h5"), fs.load_run("v1/cut.h5")
    assert whole.complete and whole.rounds.arms.shape == (60, 2) and len(whole.segments) == 2
    assert whole.regret == pytest.approx(whole.rounds.regret.sum())
    assert not cut.complete and np.array_equal(cut.rounds.arms, whole.rounds.arms[:25])
    assert np.array_equal(fs.resume("v1/cut.h5").rounds.arms, whole.rounds.arms)
    assert np.array_equal(fs.resume("v1/run.h5", 80).rounds.arms[:60], whole.rounds.arms)


def test_version_1_policies_open_and_continue():
    expected = json.loads((STORED / "v1/next_sets.json").read_text())
    policies = {path.name: fs.Policy.load(path) for path in (STORED / "v1").glob("policy-*.h5")}
    policies["policy.pickle"] = pickle.loads((STORED / "v1/policy.pickle").read_bytes())
    assert policies.keys() == expected.keys()
    for name, policy in policies.items():
        assert policy.rounds == 30
        assert World(4, 0, density=0.5).play(policy, 10)[0] == expected[name]


def test_a_version_1_sweep_is_not_run_again():
    shutil.copytree(STORED / "v1/sweep", "sweep")
    (cell,) = Path("sweep/cells").iterdir()
    before = cell.read_bytes()
    assert fs.sweep({"N": 4, "T": 20}, "sweep").table["file"].tolist() == [f"cells/{cell.name}"]
    assert cell.read_bytes() == before
