"""Studies outlive an upgrade. Release 0.2.0 wrote the stored ones of a user's own policy."""

import functools
import inspect
import shutil
from pathlib import Path

import pytest

import fastsemucb as fs
from fastsemucb._simulation.engine import Engine
from worlds import EXAMPLES, TESTS

pytestmark = pytest.mark.usefixtures("no_figures")
# It has no bytecode, which differs between Pythons, and asks only for what 0.2.0 gave it.
MEMBERS = {"__signature__": inspect.signature(lambda n_arms, s, seed: None)}
POLICIES = [functools.partial(type("Mine", (fs.RandomPolicy,), MEMBERS))]
WORLD = {"N": 4, "s": 2, "T": 20}
STUDIES = {
    "compare": lambda out: fs.compare(POLICIES, 2, out=out, jobs=1, **WORLD),
    "sweep": lambda out: fs.sweep({"policy": POLICIES, "seeds": 2, **WORLD}, out, jobs=1),
}


@pytest.mark.parametrize("kind", STUDIES)
def test_old_runs_of_own_code_stay_beside_the_new(kind):
    shutil.copytree(TESTS / "stored/own2" / kind, "old")
    (path,) = Path("old").rglob("*.h5")
    before = path.read_bytes()
    grown = STUDIES[kind]("old")
    found = [x.read_bytes() for x in Path("old").rglob("*.h5")]
    assert before in found and len(found) == 3
    expected = STUDIES[kind]("fresh").table["regret"].tolist()
    for study in (grown, fs.load_study("old")):
        assert study.table["regret"].tolist() == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("stored", ["v3", "studies3", "studies4"])
def test_old_runs_of_a_built_in_policy_are_reused_under_their_settings_alone(stored, monkeypatch):
    old = fs.load_study(shutil.copytree(TESTS / "stored" / stored / "compare", "old"))
    monkeypatch.setattr(Engine, "advance", None)
    for other in ({"noise": 0.1}, {"means": [0.1, 0.2, 0.3, 0.4]}):
        with pytest.raises(fs.InputError, match="other settings"):
            fs.compare(["sem-ucb"], 1, N=4, T=20, out="old", **other)
    assert fs.compare(["sem-ucb"], 1, N=4, T=20, out="old").table.equals(old.table)


def test_an_old_run_is_known_by_its_own_graph(monkeypatch):
    def compare(weight):
        return fs.compare(["cucb"], 1, graph=[[0, weight], [0, 0]], s=1, T=20, out="old").table

    expected = compare(0.5)
    (path,) = Path("old/runs").iterdir()
    path.rename("old/runs/cucb-seed0.h5")
    Path("old/compare.json").write_text('{"format_version": 2, "complete": true}')
    monkeypatch.setattr(Engine, "advance", None)
    with pytest.raises(fs.InputError, match="other settings"):
        compare(0.25)
    assert compare(0.5).equals(expected)


def test_a_comparison_in_an_edited_world_keeps_the_old_runs(cli):
    source = (EXAMPLES / "own_world.py").read_text()
    for ending in ("", "EDITED = True\n"):
        Path("own.py").write_text(source + ending)
        words = ("--policies", "cucb", "--seeds", 1, "--T", 20, "--record", "summary")
        cli("compare", "--world", "own.py:Seasons", *words, "--out", "study")
    assert len(list(Path("study").rglob("*.h5"))) == 2
