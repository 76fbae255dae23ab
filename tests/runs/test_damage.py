"""Damage to a stored file is refused, or changes nothing."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import fastsemucb as fs
from fastsemucb._settings.config import configure
from fastsemucb._simulation import simulate
from worlds import World

OPTIONS = {"N": 5, "s": 2, "T": 300, "noise": 0.05, "changes": [40], "density": 0.5}


def results(run):
    summary = {name: value for name, value in run.summary.items() if "seconds" not in name}
    arrays = [*run.rounds, *run.curve, run.estimate]
    arrays += [x for part in run.segments for x in (part.adjacency, part.means)]
    return summary, run.config, run.complete, run.detections, [x.tobytes() for x in arrays]


def refusals(path, read, count, reset=lambda: None):
    """Flip single bits, and now and then zero a block. Returns how many were refused."""
    whole, expected, refused = path.read_bytes(), read(), 0
    for k, bit in enumerate(np.random.default_rng(0).integers(8 * len(whole), size=count)):
        data, place = np.frombuffer(whole, np.uint8).copy(), bit // 8
        if k % 10:
            data[place] ^= 1 << bit % 8
        else:
            data[place : place + 512] = 0
        reset()
        path.write_bytes(data.tobytes())
        try:
            assert read() == expected, f"bit {bit}"
        except fs.InputError:
            refused += 1
    return refused


@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
def test_a_finished_run():
    fs.simulate(policy="sem-ts-cd", out="run.h5", **OPTIONS)
    assert refusals(Path("run.h5"), lambda: results(fs.load_run("run.h5")), 600) > 100


@pytest.mark.parametrize("name", ["run.h5", "run.h5.work/rounds.bin"])
@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
def test_a_cut_run_and_its_journal(name, monkeypatch):
    clock = iter(range(10**6))
    with monkeypatch.context() as patch:
        patch.setattr("fastsemucb._simulation.stepper.chunk_rounds", lambda n, is_shared: 1)
        patch.setattr(simulate.time, "monotonic", lambda: next(clock) / 100)
        Path("kept").mkdir()
        simulate.start(configure(**OPTIONS), Path("kept/run.h5"), time_limit=1)
    assert 50 < fs.load_run("kept/run.h5").summary["rounds"] < 300

    def reset():
        shutil.copytree("kept", ".", dirs_exist_ok=True)

    def read():
        return results(fs.load_run("run.h5")), results(fs.resume("run.h5"))

    reset()
    assert refusals(Path(name), read, 200, reset) > 80


def test_a_policy():
    policy = fs.SemTS(5, 2)
    World(5, 0, 0.1).play(policy, 50)
    policy.save("policy.h5")
    assert refusals(Path("policy.h5"), lambda: pickle.dumps(fs.SemTS.load("policy.h5")), 200) > 80
