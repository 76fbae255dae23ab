"""Several threads on one policy."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fastsemucb as fs
import reference
from worlds import World, python, random_graph, random_plays


@pytest.fixture(autouse=True)
def eager_switching():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.parametrize("refit", ["auto", "every"])
def test_four_threads_teach_one_policy_what_one_would(refit):
    rng, policy = np.random.default_rng(0), fs.SemUCB(30, 4, 1e-4, refit)
    y, z = random_plays(rng, random_graph(rng, 30), 4000, 4, 0.05)

    def step(t):
        policy.select()
        policy.update(np.flatnonzero(z[t]), z[t][z[t] != 0], y[t])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(step, range(len(y))))
    assert policy.rounds == 4000 and policy.converged
    np.testing.assert_allclose(policy.adjacency, reference.fit(y, z, 1e-4), atol=1e-10)


def test_saving_and_reading_from_another_thread_disturb_nothing():
    policy, quiet, copies = fs.SemUCB(30, 4, 1e-4), fs.SemUCB(30, 4, 1e-4), []
    with ThreadPoolExecutor(1) as pool:
        playing = pool.submit(World(30, 0, 0.05).play, policy, 3000)
        while not playing.done():
            policy.save("policy.h5")
            copies += [fs.SemUCB.load("policy.h5"), pickle.loads(pickle.dumps(policy))]
            assert policy.influence.min() >= 1 and policy.total_effects.min() >= 0
    sets, y, z = playing.result()
    assert sets == World(30, 0, 0.05).play(quiet, 3000)[0]
    for copy in copies[-20:]:
        assert copy.counts.tolist() == (z[: copy.rounds] > 0).sum(axis=0).tolist()
        if copy.rounds > 60:
            expected = reference.fit(y[: copy.rounds], z[: copy.rounds], 1e-4)
            np.testing.assert_allclose(copy.adjacency, expected, atol=1e-10)


def test_a_solve_on_threads_outlives_the_main_thread():
    code = """
import threading, numpy as np, fastsemucb as fs
def late():
    threading.main_thread().join()
    print(fs.fit_graph(np.eye(200), np.eye(200)).converged)
threading.Thread(target=late).start()
"""
    assert python(code, NUMBA_NUM_THREADS="2").stdout == "True\n"
