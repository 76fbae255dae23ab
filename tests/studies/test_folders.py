"""A study's folder gives its latest results or none, whatever befell it."""

import json
import os
import resource
import shutil
from pathlib import Path

import pandas as pd
import pytest

import fastsemucb as fs
from fastsemucb._simulation.engine import Engine
from fastsemucb._storage import hdf
from worlds import TESTS

pytestmark = pytest.mark.usefixtures("no_figures")
SMALL = {"N": 4, "s": 2, "T": 20}
PAIR = ["cucb", "random"]


def compare(policies=PAIR, **options):
    return fs.compare(policies, 2, out="study", jobs=1, **SMALL | options)


def sweep(policies=PAIR, record=None, force=False, **grid):
    grid = SMALL | {"policy": policies, "seeds": 2} | grid
    return fs.sweep(grid, "study", jobs=1, record=record, force=force)


def regrets(study):
    return study.table[["policy", "regret"]].to_numpy().tolist()


def interrupt(_):
    raise KeyboardInterrupt


@pytest.mark.parametrize(("first", "second"), [(sweep, compare), (compare, sweep)])
def test_the_latest_study_is_the_one_that_is_read(first, second):
    first()
    with pytest.raises(fs.InputError, match="--force"):
        second(["cts"])
    latest = second(["cts"], force=True)
    assert regrets(fs.load_study("study")) == regrets(latest)


def test_an_old_folder_of_both_kinds_is_not_guessed_at():
    for kind in ("sweep", "compare"):
        shutil.copytree(TESTS / "stored/studies3" / kind, "study", dirs_exist_ok=True)
    with pytest.raises(fs.InputError, match="which came last"):
        fs.load_study("study")


def test_a_sweep_that_was_cut_short_exports_no_earlier_table(cli, monkeypatch):
    sweep()
    monkeypatch.setattr(Engine, "advance", interrupt)
    with pytest.raises(KeyboardInterrupt):
        sweep(T=30)
    assert "cut short" in cli("export", "study", code=2).stderr


def test_the_curve_of_an_extended_cell_is_not_exported(cli):
    fs.resume(Path("study", sweep().table["file"][2]), 500)
    assert "not those of" in cli("export", "study", "--what", "curves", code=2).stderr


def swapped(text):
    marker = json.loads(text)
    index = marker.get("stems") or marker["policies"]
    if "stems" in marker:
        index["cucb"], index["random"] = index["random"], index["cucb"]
    else:
        index["cucb"][0], index["random"][0] = index["random"][0], index["cucb"][0]
    return json.dumps(marker)


@pytest.mark.parametrize("record", ["curve", "summary"])
@pytest.mark.parametrize("damage", [swapped, lambda text: text[:40]], ids=["swapped", "cut"])
def test_a_damaged_index_neither_swaps_runs_nor_strands_them(damage, record, monkeypatch):
    expected, marker = regrets(compare(record=record)), Path("study/compare.json")
    marker.write_text(damage(marker.read_text()))
    with pytest.raises(fs.InputError, match="again"):
        fs.load_study("study")
    monkeypatch.setattr(Engine, "advance", None)
    assert regrets(compare(record=record)) == regrets(fs.load_study("study")) == expected


def test_a_batch_knows_its_settings():
    expected = regrets(compare(record="summary"))
    first, second = sorted(Path("study").rglob("seed0.h5"))
    with hdf.reading(first, "batch") as file:
        assert json.loads(file.attributes["config"])["policy"] == "cucb"
    shutil.copy(first, second)
    with pytest.warns(UserWarning, match="has other settings"):
        assert regrets(compare(record="summary")) == expected


def test_an_old_comparison_keeps_the_runs_of_a_policy_that_sits_one_out(monkeypatch):
    old = fs.load_study(shutil.copytree(TESTS / "stored/studies3/summary", "study"))
    options = {"N": 4, "T": 20, "out": "study", "record": "summary"}
    fs.compare(["random"], 1, **options)
    monkeypatch.setattr(Engine, "advance", None)
    assert regrets(fs.compare(["sem-ucb"], 1, **options)) == regrets(old)


@pytest.mark.parametrize("study", [compare, sweep])
@pytest.mark.parametrize("room", [0, 120], ids=["for nothing", "for the lock"])
def test_a_disk_that_is_full_at_first_does_not_block_the_folder(study, room):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    # Kernels are compiled and cached while there is still room.
    fs.compare(PAIR, 1, jobs=1, **SMALL)
    with pytest.raises((OSError, fs.InputError), match="too large"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            study()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert len(study().table) == 4


@pytest.mark.parametrize("study", [compare, sweep])
@pytest.mark.parametrize("record", ["curve", "summary"])
def test_a_finished_study_leaves_no_drafts(study, record):
    study(record=record)
    clean = sorted(Path("study").rglob("*"))
    run = next(x for x in clean if x.suffix == ".h5")
    left = [Path("study/.fastsemucb-draft-1"), run.with_name(".fastsemucb-draft-2")]
    if record == "curve":
        os.mkdir(work := f"{run}.work")
        left[1:] = (Path(work, x) for x in ("draft.h5", "owner", "lock", left[1].name))
    for path in left:
        path.touch()
    study(record=record)
    assert sorted(Path("study").rglob("*")) == clean


@pytest.mark.parametrize("study", [compare, sweep])
def test_labels_come_back_whole_and_may_share_their_runs(study, cli):
    labels = ["a\rb", "\rc", "d\r\ne", "f\r", "NA", "007"]
    expected = regrets(study(dict.fromkeys(labels, "random"), record="summary"))
    assert regrets(fs.load_study("study")) == expected
    cli("export", "study", "--what", "curves")
    assert pd.read_csv("study-curves.csv", lineterminator="\n")["t"].tolist().count(20) == 12


def test_runs_of_a_policy_that_has_since_changed_are_played_again(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(hdf, "__version__", "0.2.0")
        sweep(["sem-ts"])
    with pytest.warns(UserWarning, match="run again"):
        files = sweep(["sem-ts"]).table["file"]
    assert fs.load_run(Path("study", files[0]))._release == fs.__version__
    assert Path("study", f"{files[0]}.old").exists()
