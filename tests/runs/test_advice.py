"""What `sim` advises when its output exists."""

import shlex
import shutil
from pathlib import Path

import pytest

import fastsemucb as fs
from fastsemucb._storage import locks
from worlds import TESTS


def test_a_stopped_run_is_pointed_to_resume(cli):
    shutil.copy(TESTS / "stored/v3/cut.h5", "my run.h5")
    shutil.copytree(TESTS / "stored/v3/cut.h5.work", "my run.h5.work")
    before = Path("my run.h5").read_bytes()
    advice = cli("sim", "--out", "my run.h5", code=2).stderr
    assert "--force" not in advice and Path("my run.h5").read_bytes() == before
    cli(*shlex.split(advice.splitlines()[-1])[1:])
    assert fs.load_run("my run.h5").complete
    assert "--force" in cli("sim", "--out", "my run.h5", code=2).stderr


def test_a_run_that_is_being_written_is_not_pointed_to_resume(cli):
    shutil.copy(TESTS / "stored/v3/cut.h5", "run.h5")
    shutil.copytree(TESTS / "stored/v3/cut.h5.work", "run.h5.work")
    with locks.locked(Path("run.h5")) as draft:
        draft.touch()
        before = sorted(draft.parent.iterdir())
        advice = cli("sim", "--out", "run.h5", code=2).stderr
        assert "Another process" in advice and "another name" in advice and "resume" not in advice
        assert sorted(draft.parent.iterdir()) == before
    assert "fastsemucb resume run.h5" in cli("sim", "--out", "run.h5", code=2).stderr


def test_a_folder_is_not_taken_for_a_run(tmp_path):
    with pytest.raises(fs.InputError, match="is a folder, not a run file"):
        fs.load_run(tmp_path)
