"""Writes the small files of the present format. Usage: python tests/store.py tests/stored/vN"""

import itertools
import json
import os
import pickle
import sys
from pathlib import Path
from unittest import mock

import pytest

import fastsemucb as fs
from fastsemucb._names import POLICIES
from fastsemucb._settings.config import configure
from fastsemucb._simulation import briefing, simulate
from fastsemucb._worlds.instance import draw_instance
from worlds import World, lower_limits

OPTIONS = {"N": 4, "s": 2, "T": 60, "density": 0.5, "changes": [31], "noise": 0.05}

if __name__ == "__main__":
    os.mkdir(sys.argv[1])
    os.chdir(sys.argv[1])
    expected = {}
    for name in POLICIES:
        config = configure(name, **OPTIONS)
        policy = briefing.build(config, draw_instance(config))
        World(4, 0, density=0.5).play(policy, 30)
        policy.save(f"policy-{name}.h5")
        if name == "sem-ucb":
            Path("policy.pickle").write_bytes(pickle.dumps(policy))
        expected[f"policy-{name}.h5"] = World(4, 0, density=0.5).play(policy, 10)[0]
    # A working set in the middle of its initialization, with folded rounds and a buffer.
    with pytest.MonkeyPatch.context() as patch:
        lower_limits(patch, 20)
        policy = fs.SemUCB(40, 2)
        World(40, 0, density=0.1).play(policy, 25)
        policy.save("working-set.h5")
    expected["policy.pickle"] = expected["policy-sem-ucb.h5"]
    Path("next_sets.json").write_text(json.dumps(expected))
    # From its knowledge alone, `auto` would solve in other rounds, and could choose other sets.
    fs.simulate(out="run.h5", refit="every", **OPTIONS)
    with mock.patch("time.monotonic", side_effect=itertools.count(0, 0.01)):
        simulate.start(configure(refit="every", **OPTIONS), Path("cut.h5"), time_limit=0.245)
    Path("cut.h5.work/lock").unlink(missing_ok=True)
    fs.simulate(out="leapt.h5", leap=True, **OPTIONS | {"T": 54_321})
    fs.sweep({"N": 4, "T": 20}, "sweep")
    for name, record in (("compare", None), ("summary", "summary")):
        fs.compare(["sem-ucb"], 1, N=4, T=20, out=name, record=record)
