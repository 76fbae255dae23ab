"""Other machines: Windows, Lustre, SLURM and tight limits. Most of them are mocked."""

import errno
import fcntl
import os
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import psutil
import pytest
from click.testing import CliRunner

import fastsemucb as fs
from fastsemucb import _memory
from fastsemucb._simulation import simulate
from fastsemucb._storage import files, locks
from fastsemucb._studies import workers
from fastsemucb_cli.main import main
from worlds import EXAMPLES, python

NO_FLOCK = """
import errno, fcntl
def flock(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")
fcntl.flock = flock
from fastsemucb_cli.main import main
main()
"""


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def no_flock(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_without_flock_a_stopped_run_can_be_continued(no_flock, monkeypatch, number):
    words = ["sim", "--T", "1e12", "--policy", "random", "--out", "run.h5"]
    with subprocess.Popen([sys.executable, "-c", NO_FLOCK, *words]) as process:
        try:
            wait_for(Path("run.h5").exists)
            with pytest.raises(fs.InputError, match="Another process"):
                fs.resume("run.h5")
        finally:
            process.send_signal(number)
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr("socket.gethostname", lambda: "another-node")
        if number == signal.SIGKILL:
            with pytest.raises(fs.InputError, match=r"If it has ended, .* delete .*owner"):
                fs.resume("run.h5")
        else:
            simulate.carry_on(Path("run.h5"), None, None, time_limit=0)
    simulate.carry_on(Path("run.h5"), None, None, time_limit=0)
    assert os.listdir() == ["run.h5"] and fs.load_run("run.h5").summary["rounds"] > 0


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("4:cpu,memory:/slurm/job_7/step_0", "memory/slurm/job_7/memory.limit_in_bytes"),
    ],
)
def test_the_memory_guard_sees_a_jobs_limit_and_its_workers(monkeypatch, line, file):
    Path("cgroup").write_text(line)
    Path(file).parent.mkdir(parents=True)
    Path(file).write_text(str(2**30))
    monkeypatch.setattr(_memory, "_MEMBERSHIP", Path("cgroup"))
    monkeypatch.setattr(_memory, "_CGROUPS", Path())
    with pytest.raises(fs.InputError, match=r"may have 1\.0 GiB"):
        fs.simulate(N=4000, degree=1, lam=0)
    big = {"N": 1800, "degree": 1, "seeds": 4}
    for study in (fs.compare, fs.tune, lambda jobs, **grid: fs.sweep(grid, "out", jobs=jobs)):
        with pytest.raises(fs.InputError, match="Lower --jobs to 1"):
            study(jobs=4, **big)
    assert workers.job_count(None, [2**29] * 4) == 1


def command(*words, shell="", **environment):
    line = ["sh", "-c", f'{shell} exec "$@"', "sh", sys.executable, "-m", "fastsemucb_cli"]
    return subprocess.run(
        [*line, *map(str, words)], env=os.environ | environment, capture_output=True, timeout=200
    )


@pytest.mark.parametrize("encoding", ["cp1252", "cp437"])
def test_output_in_a_narrow_encoding(encoding):
    fs.simulate(N=2, T=20, names=["북부", "b"], out="run.h5")
    done = command("sim", "--help", PYTHONIOENCODING=encoding)
    assert done.returncode == 0 and b"lambda" in done.stdout
    for words, expected in (
        (["info", "run.h5"], b"\\ubd81"),
        (["tune", str(EXAMPLES / "log.csv"), "--grid", "1"], b"best lambda"),
    ):
        result = CliRunner(encoding).invoke(main, words)
        assert result.exit_code == 0 and expected in result.stdout_bytes


@pytest.mark.parametrize(
    "words",
    [
        ("sim", "--T", "1e18"),
        ("sim", "--changes", "1e6", "--T", "1e7"),
        ("compare", "--seeds", "1e9"),
        ("tune", "--jobs", "1e9"),
        ("sweep", "--T", "1e18"),
        ("replay", EXAMPLES / "counts.csv", "--seeds", "1e9"),
    ],
)
def test_absurd_sizes_are_refused_at_once(cli, words):
    assert "must be at most" in cli(*words, code=2).stderr and os.listdir() == []


def test_the_guard_heeds_ulimit_and_an_extension_the_limit():
    for flags in (("--N", 6000, "--lam", 0), ("--N", 200_000)):
        done = command("sim", *flags, "--degree", 1, shell="ulimit -v 3000000;")
        assert done.returncode == 2 and b"of memory" in done.stderr
    fs.simulate(T=5, out="run.h5")
    with pytest.raises(fs.InputError, match="must be at most"):
        fs.resume("run.h5", 10**18)


def test_tuning_on_a_log_says_what_it_ignores(cli):
    words = ("tune", EXAMPLES / "log.csv", "--grid", 1)
    assert "ignores --seeds" in cli(*words, "--jobs", 2).stderr
    assert "ignores" not in cli(*words).stderr


def test_a_worker_follows_its_parent_although_getppid_stays():
    sleeper = [sys.executable, "-c", "import time; time.sleep(600)"]
    code = "import os, time; from fastsemucb._studies.workers import _follow\n"
    code += "os.getppid = lambda: {0}; _follow({0}); print(flush=True); time.sleep(600)"
    with subprocess.Popen(sleeper) as parent:
        line = [sys.executable, "-c", code.format(parent.pid)]
        with subprocess.Popen(line, stdout=subprocess.PIPE) as worker:
            try:
                worker.stdout.readline()
                assert worker.poll() is None
                parent.kill()
                assert worker.wait(60) == 1
            finally:
                parent.kill()
                worker.kill()


def test_a_reader_on_windows_delays_a_checkpoint_and_loses_nothing(monkeypatch):
    replace, refusals = os.replace, [3]

    def like_windows(draft, path):
        if os.path.exists(path) and refusals[0]:
            refusals[0] -= 1
            error = PermissionError(errno.EACCES, "Access is denied")
            error.winerror = 5
            raise error
        replace(draft, path)

    expected = fs.simulate(T=50).regret
    monkeypatch.setattr(os, "replace", like_windows)
    assert fs.simulate(T=50, out="run.h5").regret == expected and refusals == [0]
    monkeypatch.setattr(files, "PATIENCE_SECONDS", 0)
    refusals[0] = 1
    with pytest.raises(OSError, match="another program has it open"):
        fs.resume("run.h5", 60)
    assert fs.load_run("run.h5").regret == expected


def test_a_fork_waits_for_a_thread_inside_a_policy():
    python(
        """
import os, signal, threading, time, fastsemucb as fs
policy, inside = fs.RandomPolicy(4, 2), threading.Event()
policy.select()
class Slow(dict):
    def values(self):
        inside.set(); time.sleep(0.5)
        return super().values()
threading.Thread(target=policy.update, args=([0], Slow({0: 0.5}), [0.0] * 4)).start()
inside.wait()
if not (child := os.fork()):
    signal.alarm(20)
    os._exit(policy.rounds - 1)
assert os.waitpid(child, 0)[1] == 0
"""
    )


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o440])
def test_a_replaced_file_keeps_its_mode(mode):
    fs.simulate(T=50, out="run.h5")
    fs.RandomPolicy(4, 2).save("policy.h5")
    for name in os.listdir():
        os.chmod(name, mode)
    fs.resume("run.h5", 60)
    fs.RandomPolicy(4, 2).save("policy.h5")
    assert [os.stat(name).st_mode & 0o777 for name in os.listdir()] == [mode] * 2


def test_a_silent_writer_on_another_node_keeps_its_lock(monkeypatch):
    fs.simulate(T=50, out="run.h5")
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    with locks.locked(Path("run.h5")):
        monkeypatch.setattr("socket.gethostname", lambda: "another-node")
        os.utime("run.h5.work/owner", (0, 0))
        with pytest.raises(fs.InputError, match="Another process"):
            fs.resume("run.h5", 60)
    assert fs.resume("run.h5", 60).complete and os.listdir() == ["run.h5"]


def test_a_killed_writer_holds_no_lock_while_it_is_a_zombie():
    fs.simulate(T=50, out="run.h5")
    code = "from fastsemucb._storage import locks\n"
    code += "with locks.locked(locks.Path('run.h5')): input()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE) as writer:
        owner = Path("run.h5.work/owner")
        wait_for(lambda: owner.exists() and owner.stat().st_size)
        writer.kill()
        wait_for(lambda: psutil.Process(writer.pid).status() == psutil.STATUS_ZOMBIE)
        assert fs.resume("run.h5", 60).complete and os.listdir() == ["run.h5"]


def test_the_lock_of_an_earlier_release_holds_until_its_owner_dies():
    fs.simulate(T=50, out="run.h5")
    os.mkdir("run.h5.work")
    Path("run.h5.work/lock").touch()
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as owner:
        Path("run.h5.work/owner").write_text(f"{socket.gethostname()} {owner.pid}")
        with pytest.raises(fs.InputError, match="Another process"):
            fs.resume("run.h5", 60)
        owner.kill()
    assert fs.resume("run.h5", 60).complete and os.listdir() == ["run.h5"]


def test_an_exception_that_cannot_be_unpickled_keeps_its_message(no_figures):
    class FussyError(Exception):
        def __init__(self, what, why):
            super().__init__(f"{what} failed: {why}")

    def broken(n_arms, s, seed):
        raise FussyError("the model", "no licence")

    table = fs.sweep({"policy": broken, "seeds": 2, "T": 5}, "study", jobs=2).table
    assert all("FussyError: the model failed: no licence" in x for x in table["error"])


def test_macos_is_asked_for_a_full_flush(monkeypatch):
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", asked := mock.Mock())
    monkeypatch.setattr(os, "fsync", plain := mock.Mock())
    fs.RandomPolicy(4, 2).save("policy.h5")
    assert asked.call_args.args[1] == 51 and not plain.called
    asked.side_effect = OSError(errno.ENOTSUP, "Not on this file system")
    fs.RandomPolicy(4, 2).save("policy.h5")
    assert plain.called


def test_an_unwritable_folder_is_probed_once(monkeypatch):
    monkeypatch.setattr("tempfile.TemporaryFile", mock.Mock(side_effect=AssertionError))
    monkeypatch.setattr(Path, "open", tried := mock.Mock(side_effect=PermissionError(13, "Denied")))
    with pytest.raises(fs.InputError, match="Cannot write"):
        files.check_output("run.h5", False)
    assert tried.call_count == 1


def test_the_floors_exclude_known_faults():
    floors = (EXAMPLES.parent / "pyproject.toml").read_text()
    for name, least in (("scipy", (1, 15)), ("filelock", (3, 30))):
        assert tuple(map(int, re.search(rf'"{name}>=(\d+)\.(\d+)', floors).groups())) >= least
