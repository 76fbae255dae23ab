"""Studies of a user's own policy outlive an upgrade. Release 0.2.0 wrote the stored ones."""

import functools
import inspect
import shutil
from pathlib import Path

import pytest

import fastsemucb as fs
from worlds import TESTS

# It has no bytecode, which differs between Pythons, and asks only for what 0.2.0 gave it.
MEMBERS = {"__signature__": inspect.signature(lambda n_arms, s, seed: None)}
POLICIES = [functools.partial(type("Mine", (fs.RandomPolicy,), MEMBERS))]
WORLD = {"N": 4, "s": 2, "T": 20}
STUDIES = {
    "compare": lambda out: fs.compare(POLICIES, 2, out=out, jobs=1, **WORLD),
    "sweep": lambda out: fs.sweep({"policy": POLICIES, "seeds": 2, **WORLD}, out, jobs=1),
}


@pytest.mark.parametrize("kind", STUDIES)
def test_old_runs_of_own_code_are_kept(kind):
    shutil.copytree(TESTS / "stored/own2" / kind, "old")
    (path,) = Path("old").rglob("*.h5")
    before = path.read_bytes()
    with pytest.warns(UserWarning, match="before release 0.4.0"):
        grown = STUDIES[kind]("old")
    found = [x.read_bytes() for x in Path("old").rglob("*.h5")]
    assert before in found and len(found) == 2
    expected = STUDIES[kind]("fresh").table["regret"].tolist()
    for study in (grown, fs.load_study("old")):
        assert study.table["regret"].tolist() == pytest.approx(expected, rel=1e-12)
