"""Sweeps on Dask, with a scheduler and workers on loopback."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import Client

import fastsemucb as fs
from fastsemucb._studies import cluster as _cluster
from loopback import in_threads

pytestmark = pytest.mark.usefixtures("no_figures")


@contextlib.contextmanager
def started(root, workers, threads=1, scheduler_code="pass"):
    """A scheduler and its workers, each in a folder of its own."""
    processes, address_file = [], root / "scheduler.json"

    def launch(role, *words, code="pass"):
        folder = root / f"{role}{len(processes)}"
        folder.mkdir()
        common = ["--host", "127.0.0.1", "--scheduler-file", address_file, "--no-dashboard"]
        start = f"{code}; from distributed.cli.dask_{role} import main; main()"
        command = [sys.executable, "-c", start, *common, *words]
        command += ["--dashboard-address", "127.0.0.1:0"]
        environment = {**os.environ, "TMPDIR": str(folder)}
        processes.append(
            subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
        )

    def add_worker():
        launch("worker", "--nthreads", str(threads), "--no-nanny")

    try:
        launch("scheduler", "--port", "0", code=scheduler_code)
        for _ in range(workers):
            add_worker()
        with Client(scheduler_file=str(address_file), timeout=60, set_as_default=False) as client:
            if workers:
                client.wait_for_workers(workers, timeout=60)
            yield client, add_worker
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def cluster(tmp_path):
    with started(tmp_path, 2) as (client, _):
        yield client


def results(table):
    return table.drop(columns=["seconds", "cpu_seconds"])


def test_dask_gives_the_local_table_after_losing_a_worker(cluster, monkeypatch):
    grid = {"N": [10, 20], "T": 60_000, "policy": ["sem-ucb", "cts"], "seeds": 3}
    local = fs.sweep(grid, "local", jobs=2).table
    monkeypatch.setattr(_cluster, "SLICE_SECONDS", 0.05)
    pids = cluster.run(os.getpid)
    with ThreadPoolExecutor(1) as pool:
        remote = pool.submit(fs.sweep, grid, "remote", scheduler=cluster.scheduler.address)
        while not (list(Path("remote/cells").glob("*.h5")) and all(cluster.processing().values())):
            assert not remote.done()
            time.sleep(0.01)
        os.kill(next(iter(pids.values())), signal.SIGKILL)
        table = remote.result(timeout=300).table
    assert len(cluster.nthreads()) == 1 and (table["status"] == "done").all()
    assert results(table).equals(results(local))

    wider = fs.sweep({"N": [10, 400], "T": 50, "density": 0.5}, "remote", scheduler=cluster)
    assert (
        wider.table["status"].tolist() == ["done", "failed"] and "1e12" in wider.failed["error"][1]
    )


def test_a_cell_that_kills_its_worker_fails_alone(tmp_path):
    def fatal(n_arms, s, seed):
        time.sleep(0.5)
        os._exit(1)

    def slow(n_arms, s, seed):
        time.sleep(1)
        return fs.RandomPolicy(n_arms, s, seed)

    with started(tmp_path, 3, threads=4) as (client, _):
        grid = {"policy": [slow, fatal, "cucb", "random"], "T": 50}
        table = fs.sweep(grid, "study", scheduler=client).table
        assert len(client.nthreads()) == 1
    assert table["status"].tolist() == ["done", "failed", "done", "done"]
    assert "died" in table["error"][1]


def test_a_sweep_says_that_it_waits_and_bounds_what_is_in_flight(tmp_path, monkeypatch):
    monkeypatch.setattr(_cluster, "NOTICE_SECONDS", 0.1)
    monkeypatch.setattr(_cluster, "SLICE_SECONDS", 0)
    monkeypatch.setattr(_cluster, "_INLINE_BYTES", 1000)
    grid, sizes, submit = {"T": 3, "seeds": 8}, [], _cluster._Dispatcher._submit
    with started(tmp_path, 0) as (client, add_worker):

        def counting(self, *args):
            submit(self, *args)
            sizes.append(len(self._running))
            if len(sizes) == 1:
                add_worker()

        monkeypatch.setattr(_cluster._Dispatcher, "_submit", counting)
        with pytest.warns(UserWarning, match="has no worker"):
            table = fs.sweep(grid, "remote", scheduler=client).table
    assert max(sizes) == 2 and results(table).equals(results(fs.sweep(grid, "local", jobs=1).table))


def test_a_scheduler_without_the_package_is_named(tmp_path):
    hide = "import sys; sys.modules['fastsemucb'] = None"
    with (
        started(tmp_path, 0, scheduler_code=hide) as (client, _),
        pytest.raises(fs.InputError, match="scheduler cannot import fastsemucb"),
    ):
        fs.sweep({"T": 5}, "study", scheduler=client)


def test_a_lost_scheduler_is_named_and_the_study_continues(tmp_path, monkeypatch):
    grid, collect = {"T": 50, "policy": "cucb", "seeds": 6}, _cluster._Dispatcher._collect
    with started(tmp_path, 1) as (client, _):
        pids, address = [client.run_on_scheduler(os.getpid)], client.scheduler.address
        client.close()

        def killing(self, future):
            outcome = collect(self, future)
            while pids:
                os.kill(pids.pop(), signal.SIGKILL)
            return outcome

        monkeypatch.setattr(_cluster._Dispatcher, "_collect", killing)
        with pytest.raises(fs.InputError, match="scheduler is lost"):
            fs.sweep(grid, "study", scheduler=address)
        with pytest.raises(fs.InputError, match="scheduler is lost"):
            fs.sweep(grid, "study", scheduler=client)
    assert 0 < len(list(Path("study/cells").glob("*.h5"))) < 6
    table, fresh = (fs.sweep(grid, x, jobs=1).table for x in ("study", "fresh"))
    assert results(table).equals(results(fresh))


@pytest.mark.parametrize("way", ["retire", "close"])
def test_workers_that_leave_in_order_cost_only_their_slices(way):
    """The same cell loses two workers, as where a batch system ends each at its wall time."""
    began, may_end = Path("began").absolute(), Path("may_end").absolute()
    began.mkdir()

    def waiting(n_arms, s, seed):
        (began / str(len(os.listdir(began)))).touch()
        while not may_end.exists():
            time.sleep(0.01)
        return fs.RandomPolicy(n_arms, s, seed)

    with in_threads(3) as client, ThreadPoolExecutor(1) as pool:
        study = pool.submit(fs.compare, [waiting], 1, T=5, scheduler=client)
        try:
            for count in "01":
                while not (began / count).exists():
                    assert not study.done()
                    time.sleep(0.01)
                (busy,) = (x for x, tasks in client.processing().items() if tasks)
                if way == "retire":
                    client.retire_workers([busy], close_workers=False)
                else:
                    (worker,) = (x for x in client.cluster.workers.values() if x.address == busy)
                    client.sync(worker.close, executor_wait=False)
            while not ((began / "2").exists() or study.done()):
                time.sleep(0.01)
        finally:
            may_end.touch()
        assert study.result(60).table["regret"][0] == fs.simulate(policy="random", T=5).regret


@pytest.mark.parametrize("leap", [False, True])
def test_a_batch_goes_in_slices_that_change_no_figure(leap, monkeypatch):
    monkeypatch.setattr(_cluster, "SLICE_SECONDS", 0)
    monkeypatch.setattr(_cluster, "_INLINE_BYTES", 40_000)
    tasks, submit = [], _cluster._Dispatcher._submit
    monkeypatch.setattr(_cluster._Dispatcher, "_submit", lambda *x: tasks.append(submit(*x)))
    grid = {"N": 3, "s": 1, "noise": 0.1, "leap": leap}
    grid |= {"T": [5, 3000]} if leap else {"T": [3, 6], "seeds": 4}
    with in_threads() as client:
        remote = fs.sweep(grid, "remote", scheduler=client, record="summary").table
    local = fs.sweep(grid, "local", jobs=1, record="summary").table
    assert len(tasks) > 8 and results(remote).equals(results(local))
