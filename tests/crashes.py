"""Run by test_crashes.py, in a process of its own so that it can fork safely.

Usage: crashes.py kill|full. Prints, as JSON, what happened at each seeded point of failure.
"""

import errno
import functools
import gc
import io
import itertools
import json
import os
import resource
import signal
import sys
from pathlib import Path

import numpy as np

import fastsemucb as fs
from fastsemucb._names import POLICIES
from fastsemucb._simulation import simulate as _simulate
from fastsemucb._simulation import stepper
from fastsemucb._storage import hdf as _hdf
from worlds import contents

OPTIONS = {"N": 8, "s": 3, "T": 1500, "noise": 0.05, "changes": [700], "seed": 2}
whole_contents = functools.cache(contents)


def watch(on_step):
    """Commit at fixed rounds, and call `on_step` before every change to the disk."""
    stepper.chunk_rounds = lambda n, is_shared: 3
    ticks, play = itertools.count(), _simulate._play
    _simulate.time = type("Clock", (), {"monotonic": lambda: next(ticks) / 50})

    def wrap(owner, name, label):
        original = getattr(owner, name)

        def wrapped(*args, **kwargs):
            on_step(label, args)
            return original(*args, **kwargs)

        setattr(owner, name, wrapped)

    def watched_play(*args):
        # Until the first checkpoint exists there is no run to resume.
        for name in ("write", "fsync", "replace", "unlink", "rmdir"):
            wrap(os, name, name)
        wrap(_hdf._Draft, "write", "draft")
        wrap(_simulate.Engine, "advance", "play")
        play(*args)

    _simulate._play = watched_play


def in_child(work):
    if (pid := os.fork()) == 0:
        try:
            work()
        except OSError as error:
            os._exit(error.errno)
        os._exit(0)
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def list_steps(policy):
    def work():
        steps = []
        watch(lambda label, args: steps.append(label))
        fs.simulate(policy=policy, out=f"{policy}.h5", **OPTIONS)
        Path("steps.json").write_text(json.dumps(steps))

    assert in_child(work) == 0
    return json.loads(Path("steps.json").read_text())


def fail_at(point, how):
    count = itertools.count()

    def on_step(label, args):
        if next(count) != point:
            return
        if how == "kill":
            if label == "write":
                io.FileIO(args[0], "a", closefd=False).write(args[1][:7])
            os.kill(os.getpid(), signal.SIGKILL)
        elif label in ("fsync", "replace"):
            raise OSError(errno.ENOSPC, "No space left on device")
        else:
            # From here on the kernel itself refuses to let any file grow.
            resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    watch(on_step)


def trial(policy, point, how):
    def work():
        fail_at(point, how)
        fs.simulate(policy=policy, out="cut.h5", force=True, **OPTIONS)

    code, cut = in_child(work), fs.load_run("cut.h5")
    whole = fs.load_run(f"{policy}.h5")
    prefix = np.array_equal(cut.rounds.rewards, whole.rounds.rewards[: cut.summary["rounds"]])
    fs.resume("cut.h5")
    return {
        "code": code,
        "rounds": cut.summary["rounds"],
        "identical": prefix and contents("cut.h5") == whole_contents(f"{policy}.h5"),
        "clean": not Path("cut.h5.work").exists(),
    }


def main(how):
    rng, results = np.random.default_rng(0), []
    for policy in POLICIES:
        fs.simulate(policy=policy, N=2, T=3)
        # A child would otherwise copy every page that the collector visits.
        gc.freeze()
        steps = list_steps(policy)
        final = len(steps) - steps[::-1].index("play")
        labels = ("play", "write", "draft", "fsync", "replace") + ("unlink",) * (how == "kill")
        for label, last in itertools.product(labels, (False, True)):
            points = [k for k, own in enumerate(steps) if own == label and (k >= final) == last]
            if points and (policy == "sem-ucb" or label == "draft" or rng.random() < 0.3):
                point = int(rng.choice(points))
                results.append(
                    {"policy": policy, "at": label, "final": last, **trial(policy, point, how)}
                )
    print(json.dumps(results))


if __name__ == "__main__":
    main(sys.argv[1])
