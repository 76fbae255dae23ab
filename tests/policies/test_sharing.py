"""Several workers on one policy file."""

import copy
import os
import pickle
import shutil
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import fastsemucb as fs
from fastsemucb._storage import locks, sharing
from workers import counts_after_a_kill
from worlds import TESTS

PATH = "policy.h5"


@pytest.fixture(autouse=True)
def saved(in_scratch_folder):
    fs.RandomPolicy(4, 1).save(PATH)


def add_round(policy, arm=0):
    policy.update([arm], [0.5], [0.5] * policy.n_arms)
    return policy


def rounds(path=PATH):
    return fs.Policy.load(path).rounds


def test_a_clean_exit_saves_and_an_exception_does_not():
    with fs.Policy.open(PATH) as policy:
        add_round(policy)
    before = Path(PATH).read_bytes()
    with pytest.raises(KeyError), fs.Policy.open(PATH) as policy:
        add_round(policy)
        raise KeyError
    assert rounds() == 1 and Path(PATH).read_bytes() == before and os.listdir() == [PATH]


def test_the_block_may_save_and_change_folder(monkeypatch):
    home = Path.cwd()
    os.mkdir("elsewhere")
    with fs.Policy.open(PATH) as policy:
        add_round(policy).save(PATH)
        assert rounds() == 1
        monkeypatch.chdir("elsewhere")
        add_round(policy)
    assert rounds(home / PATH) == 2 and not os.listdir()


@pytest.mark.parametrize(
    "passed", [lambda x: x, copy.copy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_save_over_another_workers_rounds_is_refused(passed):
    late, status = passed(fs.Policy.load(PATH)), os.stat(PATH)
    add_round(fs.Policy.load(PATH), 1).save(PATH)
    os.utime(PATH, ns=(status.st_atime_ns, status.st_mtime_ns))
    add_round(late, 2).save("other.h5")
    os.symlink(PATH, "link.h5")
    for name in (PATH, "link.h5", Path(PATH).absolute()):
        with pytest.raises(fs.InputError, match=r"has changed since.*Policy\.open"):
            late.save(name)
    assert fs.Policy.load(PATH).counts.tolist() == [0, 1, 0, 0]
    assert fs.Policy.load("other.h5").counts.tolist() == late.counts.tolist() == [0, 0, 1, 0]


def test_saves_that_discard_nothing_unseen_go_through():
    policy = fs.Policy.load(PATH)
    with fs.Policy.open(PATH):
        pass
    for _ in range(2):
        add_round(policy).save(PATH)
    os.remove(PATH)
    policy.save(PATH)
    assert rounds() == 2
    fs.RandomPolicy(4, 1).save(PATH)
    assert rounds() == 0
    with pytest.raises(fs.InputError, match="has changed"):
        policy.save(PATH)


def test_a_file_without_a_seal_is_compared_whole():
    shutil.copy(TESTS / "stored/v1/policy-random.h5", PATH)
    policy = fs.Policy.load(PATH)
    shutil.copy(TESTS / "stored/v1/policy-cucb.h5", PATH)
    with pytest.raises(fs.InputError, match="has changed"):
        policy.save(PATH)
    shutil.copy(TESTS / "stored/v1/policy-random.h5", PATH)
    add_round(policy).save(PATH)
    assert rounds() == policy.rounds


def test_a_users_class_opens_its_own_files():
    class Mine(fs.RandomPolicy):
        pass

    @fs.index_policy
    def greedy(mean):
        return mean

    greedy(4, 1).save("index.h5")
    with Mine.open(PATH) as mine, greedy.open("index.h5") as index:
        assert type(mine) is Mine and type(index) is greedy
    with pytest.raises(fs.InputError, match="holds the index"), fs.Policy.open("index.h5"):
        pass


@pytest.mark.parametrize("path", ["missing.h5", "missing/policy.h5"])
def test_a_missing_file_leaves_nothing_behind(path):
    with pytest.raises(fs.InputError, match="No such file"), fs.Policy.open(path):
        pass
    assert os.listdir() == [PATH]


def test_a_thread_does_not_wait_for_itself_nor_for_ever(monkeypatch):
    monkeypatch.setattr(sharing, "PATIENCE_SECONDS", 0.1)
    with fs.Policy.open(PATH) as policy, ThreadPoolExecutor(1) as pool:
        with pytest.raises(fs.InputError, match="open already"):
            copy.copy(policy).save(PATH)
        with pytest.raises(fs.InputError, match="Another process"):
            pool.submit(copy.copy(policy).save, PATH).result()
        pool.submit(add_round(policy).save, PATH).result()
        assert rounds() == 1


def test_threads_take_turns():
    def work(arm):
        for _ in range(10):
            with fs.Policy.open(PATH) as policy:
                add_round(policy, arm)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    assert fs.Policy.load(PATH).counts.tolist() == [10] * 4 and os.listdir() == [PATH]


def test_a_slow_waiter_leaves_the_lock_that_replaced_a_zombies(monkeypatch):
    owner, host = Path("owner"), socket.gethostname()
    owner.write_text(f"123\n{host}\n")

    def is_zombie(pid):
        owner.unlink()
        owner.write_text(f"456\n{host}\n")
        return True

    monkeypatch.setattr(locks, "_is_zombie", is_zombie)
    locks._disown_if_dead(owner)
    assert owner.read_text() == f"456\n{host}\n"


def test_a_killed_worker_costs_no_round_that_was_saved():
    assert counts_after_a_kill("shared.h5", 20) == [10, 20, 20, 20]
    assert sorted(os.listdir()) == [PATH, "shared.h5"]
