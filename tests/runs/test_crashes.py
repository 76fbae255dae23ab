import errno
import json
import runpy
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

import fastsemucb as fs
from fastsemucb._names import POLICIES
from fastsemucb._settings.config import configure
from fastsemucb._simulation import simulate as _simulate
from worlds import EXAMPLES, TESTS, contents


@pytest.mark.parametrize("how", ["kill", "full"])
def test_runs_resume_identically_after_failures_at_seeded_points(how):
    script = TESTS / "crashes.py"
    results = json.loads(subprocess.check_output([sys.executable, script, how], timeout=900))
    codes = {-signal.SIGKILL} if how == "kill" else {errno.ENOSPC, errno.EFBIG}
    failed = [result for result in results if result["code"] in codes]
    assert len(failed) >= 20
    assert {("draft", False), ("draft", True), ("replace", True)} <= {
        (r["at"], r["final"]) for r in failed
    }
    assert {result["policy"] for result in failed} == set(POLICIES)
    assert len({result["rounds"] for result in failed}) >= 4
    assert [result for result in results if not (result["identical"] and result["clean"])] == []


@pytest.mark.parametrize(
    "options",
    [
        *({"policy": policy} for policy in POLICIES),
        {"refit": "every", "noise": 0.1},
        {"refit": "every", "lam": 0.1},
        {"refit": "spread", "noise": 0.1},
        {"structure": "dag", "shuffle": True, "record": "curve"},
    ],
)
def test_an_extended_run_equals_a_longer_one(options):
    expected = contents(fs.simulate(N=8, T=1000, out="long.h5", **options).path)
    for horizon in (5, 400, 701):
        fs.simulate(N=8, T=horizon, out="short.h5", force=True, **options)
        assert fs.resume("short.h5", 1000).config["T"] == 1000
        assert contents("short.h5") == expected, horizon


def test_a_finished_run_is_left_alone(tmp_path):
    fs.simulate(T=100, out="run.h5")
    before = (tmp_path / "run.h5").stat()
    assert fs.resume("run.h5").complete
    with pytest.raises(fs.InputError, match="only extend"):
        fs.resume("run.h5", 50)
    assert [(p.stat().st_ino, p.stat().st_mtime_ns) for p in tmp_path.iterdir()] == [
        (before.st_ino, before.st_mtime_ns)
    ]


@pytest.mark.parametrize("keeps_state", [True, False])
def test_a_users_policy_resumes_only_when_given_again(keeps_state, short_calls):
    factory = runpy.run_path(EXAMPLES / "own_policy.py")["EpsilonGreedy"]
    if not keeps_state:
        del factory.get_state
    fs.simulate(policy=factory, T=300, out="whole.h5")
    with mock.patch.object(_simulate.Engine, "can_resume", True):
        _simulate.start(configure(factory, T=300), Path("cut.h5"), time_limit=0)
    with pytest.raises(fs.InputError, match="--policy"):
        fs.resume("cut.h5")
    fs.resume("cut.h5", policy=factory)
    assert contents("cut.h5") == contents("whole.h5")


def test_an_unfinished_run_without_its_journal_says_so():
    _simulate.start(configure(), Path("run.h5"), time_limit=0)
    Path("run.h5").rename("moved.h5")
    for action in (lambda: fs.load_run("moved.h5").rounds, lambda: fs.resume("moved.h5")):
        with pytest.raises(fs.InputError, match="Move that folder"):
            action()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_live_run_can_be_read_but_not_written_and_stops_on_a_signal(cli, number):
    fs.simulate(T=30)
    words = [
        "sim",
        "--T",
        "1e6",
        "--N",
        "60",
        "--refit",
        "every",
        "--noise",
        "0.1",
        "--out",
        "my run.h5",
    ]
    command = [sys.executable, "-m", "fastsemucb_cli", *words]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            while not (Path("my run.h5").exists() and fs.load_run("my run.h5").summary["rounds"]):
                assert process.poll() is None
                time.sleep(0.1)
            assert "unfinished" in cli("info", "my run.h5").stdout
            cli("export", "my run.h5")
            assert "Another process" in cli("resume", "my run.h5", code=2).stderr
            assert "Another process" in cli("sim", "--out", "my run.h5", "--force", code=2).stderr
            assert process.poll() is None
        finally:
            process.send_signal(number)
        assert "fastsemucb resume 'my run.h5'" in process.communicate(timeout=60)[1]
    assert process.returncode == 128 + number
    run = fs.load_run("my run.h5")
    assert len(run.rounds.regret) == run.summary["rounds"] > 0


def test_a_folder_that_only_shares_the_work_name_keeps_its_files():
    Path("run.work").mkdir()
    Path("run.work/notes.txt").write_text("mine")
    fs.simulate(T=30, out="run")
    assert [path.read_text() for path in Path("run.work").iterdir()] == ["mine"]


def test_a_stale_draft_does_not_count_against_the_free_space(monkeypatch):
    _simulate.start(configure(), Path("run.h5"), time_limit=0)
    draft = Path("run.h5.work/draft.h5")
    draft.touch()
    monkeypatch.setattr(
        "shutil.disk_usage", lambda _: SimpleNamespace(free=0 if draft.exists() else 2**30)
    )
    assert fs.resume("run.h5", policy="sem-ucb").complete
    with pytest.raises(fs.InputError, match="not cucb"):
        fs.resume("run.h5", policy="cucb")
