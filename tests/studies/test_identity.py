"""What a policy is given, what is recorded of it, and when a study may reuse a run."""

import csv
import functools
import json
import os
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pytest

import fastsemucb as fs
from fastsemucb._settings.config import configure
from fastsemucb._storage import fingerprints
from fastsemucb._storage.fingerprints import fingerprint
from fastsemucb._studies import cells
from fastsemucb._studies.identity import name_of_run
from worlds import EXAMPLES

pytestmark = pytest.mark.usefixtures("no_figures")
WORLD = {"shuffle": True, "structure": "dag", "T": 500, "lam": 0.01}


def test_a_built_in_class_gets_the_runs_options():
    by_name, by_class = (fs.simulate(policy=x, **WORLD) for x in ("sem-ucb", fs.SemUCB))
    assert by_class.regret == by_name.regret and by_class.graph_mse == by_name.graph_mse
    assert by_class.config == by_name.config


def test_arguments_of_a_built_in_policy(cli):
    def through_python(n_arms, s, seed):
        return fs.SemUCB(n_arms, s, 2.0, seed=seed, structure="dag", radius_scale=0.5)

    bound = functools.partial(fs.SemUCB, radius_scale=0.5, lam=2.0)
    run = fs.simulate(policy=bound, out="run.h5", **WORLD)
    with pytest.warns(UserWarning, match="does not receive lam, structure"):
        own = fs.simulate(policy=through_python, **WORLD)
    assert run.regret == own.regret == fs.simulate(**run.config).regret
    assert (run.config["policy"], run.config["lam"]) == ("sem-ucb(lam=2.0, radius_scale=0.5)", 2)
    assert fs.resume("run.h5", 600).regret == fs.simulate(policy=bound, **WORLD | {"T": 600}).regret
    words = ("--policies", "sem-ucb,sem-ucb(radius_scale=.5,refit=every)", "--T", 50, "--jobs", 1)
    found = json.loads(cli("compare", *words, "--seeds", 2, "--json").stdout)["policies"]
    assert set(found) == {"sem-ucb", "sem-ucb(radius_scale=0.5, refit=every)"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sem-ts(radius_scale=1)", "takes no 'radius_scale'"),
        ("sem-ucb(lam=print(1))", "Cannot read"),
        ("sem-ucb(1)", "Cannot read"),
        ("sem-ucb(radius_scale=-1)", "radius_scale must be"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(cli, text, message):
    assert message in cli("compare", "--policies", text, code=2).stderr and os.listdir() == []


def test_an_option_that_the_policy_never_gets_is_not_recorded(cli):
    run = fs.simulate(policy="cucb", out="run.h5", **WORLD)
    assert run.config["lam"] is run.config["structure"] is None
    assert "dag" not in cli("info", "run.h5").stdout
    table = fs.sweep({"policy": ["cucb", "sem-ts"], "T": 5}, "study", jobs=1).table
    assert table["unused"].tolist() == ["lam penalty structure refit", ""]


def test_a_sweep_notices_an_edited_policy(cli):
    def sweep():
        cli("sweep", "--policy", "own.py:EpsilonGreedy", "--T", 200, "--out", "study")
        return sorted(fs.load_run(path).regret for path in Path("study/cells").iterdir())

    source = (EXAMPLES / "own_policy.py").read_text()
    Path("own.py").write_text(source)
    assert len(first := sweep()) == 1 and sweep() == first
    Path("own.py").write_text(source.replace("< 0.1", "< 0.95"))
    assert len(set(sweep())) == 2


SCRIPT = """
import abc, copy, dataclasses, enum, functools, logging, typing
import numba, numpy as np, scipy, fastsemucb as fs, helpers
from fastsemucb._storage.fingerprints import fingerprint
T = [100]
X = typing.TypeVar("X")
Kind = enum.Enum("Kind", {"LOW": 1, "HIGH": 2})
WORDS, RATE, TABLE, log = {"a", "b", "c", "d"}, 0.5, np.eye(3), logging.getLogger("mine")

@dataclasses.dataclass
class Settings(typing.Generic[X], abc.ABC):
    rule: typing.Any = lambda x: x + 11

    @functools.cached_property
    def size(self):
        return 12

@functools.cache
def cached(n: X) -> X:
    return n and cached(n - 1) + 13

@numba.vectorize
def vectorised(x):
    return x + 14

@numba.experimental.jitclass([("x", numba.float64)])
class Compiled:
    def __init__(self):
        self.x = 15

@numba.njit
def helper(x):
    return x + 16

@fs.index_policy
def index(mean, c=17):
    return helper(mean)

SETTINGS = Settings()

def factory(n_arms, s, seed):
    class Inner:
        rate = RATE
    log.info("%s", "x" in {"x", "y", "z"} and scipy.special and helpers.twice)
    return Inner, WORDS, TABLE.T, SETTINGS, Kind.LOW, cached, vectorised, Compiled, index
"""
USE = """
from fastsemucb._studies.pickling import packed
before = fingerprint(factory)
factory(4, 2, 0), cached(3), copy.copy(SETTINGS), packed(index), helper(1.0), vectorised(1.0)
assert fingerprint(factory) == before
print(before)
"""
HELPERS = "SCALE = 2\ndef twice(x):\n    return SCALE * x\n"


def test_a_fingerprint_is_the_same_in_another_process_and_place_and_with_a_larger_grid():
    found = set()
    for k, script in enumerate((SCRIPT, "\n\n" + SCRIPT.replace("[100]", "[100, 200]"))):
        (folder := Path(f"place{k}")).mkdir()
        (folder / "helpers.py").write_text(HELPERS)
        (folder / "script.py").write_text(script + USE)
        line = [sys.executable, "-W", "error::UserWarning", folder / "script.py"]
        found.add(subprocess.check_output(line, env=os.environ | {"PYTHONHASHSEED": str(k)}))
    assert len(found) == 1


def test_a_fingerprint_changes_with_each_part_of_a_script(monkeypatch):
    def digest(script, helpers=HELPERS):
        monkeypatch.setitem(sys.modules, "helpers", module := types.ModuleType("helpers"))
        exec(helpers, vars(module))
        exec(script, scope := {"__name__": "__main__"})
        return fingerprint(scope["factory"])

    parts = ("11", "12", "13", "14", "15", "16", "17", "0.5", "eye(3", '"HIGH": 2')
    scripts = [SCRIPT, *(SCRIPT.replace(x, x + "1") for x in parts)]
    scripts += [SCRIPT.replace(x, '"e"') for x in ('"d"', '"z"')]
    found = {*map(digest, scripts), digest(SCRIPT, HELPERS.replace("2", "3"))}
    assert len(found) == len(scripts) + 1 and digest(SCRIPT) in found


def test_a_fingerprint_covers_what_is_bound_to_a_factory():
    def factory(weight):
        return lambda n_arms, s, seed, scale=1: weight

    class Builder:
        def __init__(self, size):
            self.size = size

        @np.errstate(all="ignore")
        def build(self):
            return self.size

    def variants():
        yield from (factory(x) for x in (1, 2, np.ones(3000), np.arange(3000) != 1500))
        yield from (functools.partial(factory(1), scale=x) for x in (1, 2, {"a": [3]}, {"a": [4]}))
        yield from (Builder(x) for x in (1, 2))
        yield from (Builder(x).build for x in (1, 2))
        yield from (functools.wraps(factory)(functools.partial(factory, x)) for x in (1, 2))

    prints = [fingerprint(x) for x in variants()]
    assert len(set(prints)) == 14 and prints == [fingerprint(x) for x in variants()]


def untimed(result):
    return result.summary.drop(columns="cpu_seconds")


def test_a_cut_comparison_continues(monkeypatch):
    options = {"policies": ["sem-ts", "cucb"], "seeds": 3, "T": 300, "jobs": 1}
    run_or_resume = cells.run_or_resume

    def cut(cell):
        if cell.path.match("cucb-*-seed1.h5"):
            run_or_resume(cell, time_limit=0)
            raise KeyboardInterrupt
        return run_or_resume(cell)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(cells, "run_or_resume", cut)
        fs.compare(out="study", **options)
    (kept,) = Path("study/runs").glob("cucb-*-seed0.h5")
    stamp = kept.stat().st_mtime_ns
    with pytest.raises(fs.InputError, match="--force"):
        fs.compare(out="study", noise=0.1, **options)
    result = fs.compare(out="study", **options)
    assert untimed(result).equals(untimed(fs.compare(**options)))
    assert kept.stat().st_mtime_ns == stamp
    forced = fs.compare(out="study", force=True, noise=0.1, **options)
    assert untimed(forced).equals(untimed(fs.compare(noise=0.1, **options)))


def test_a_truncated_cell_is_set_aside_and_run_again():
    first = fs.sweep({"T": 100}, "study").table
    path = Path("study", first["file"][0])
    os.truncate(path, 3000)
    with pytest.warns(UserWarning, match="run again"):
        assert fs.sweep({"T": 100}, "study").table["regret"].equals(first["regret"])
    assert Path(f"{path}.damaged").stat().st_size == 3000


class Member:
    def __init__(self, group, weight):
        self.group, self.weight = group, weight
        group.add(self)


def test_a_set_whose_members_refer_to_it():
    def digest(*weights):
        group = set()
        return fingerprint([Member(group, x) for x in weights])

    assert digest(1, 2) == digest(1, 2) != digest(1, 3)


def test_packages_outside_site_packages_count_as_installed(monkeypatch):
    def policy():
        return np.zeros, np.random.default_rng, pytest.approx

    expected = fingerprint(policy)
    monkeypatch.setattr(fingerprints, "_INSTALLED", ())
    assert fingerprint(policy) == expected


@pytest.mark.parametrize(
    ("policy", "options", "released", "is_kept"),
    [
        ("sem-ucb", {}, "9c41b7c66fd2", True),
        ("cucb", {"noise": 0.1}, "c13321688dd9", True),
        ("sem-ucb", {"noise": 0.1, "lam": 1e-4}, "db952076e9c2", True),
        ("sem-ucb", {"noise": 0.1}, "db952076e9c2", False),
        ("sem-ucb", {"rewards": "bernoulli"}, "d590a0e4f0df", False),
    ],
)
def test_a_run_keeps_its_released_name_only_with_its_choices(policy, options, released, is_kept):
    assert name_of_run(configure(policy, **options), None).endswith(released) == is_kept


def test_a_run_with_a_given_graph_and_means_keeps_its_released_name():
    given = {"graph": np.triu(np.full((3, 3), 0.5), 1), "means": [0.1, 0.2, 0.3], "names": range(3)}
    table = fs.sweep({"policy": "cucb", "T": 5, "s": 1, **given}, "study", jobs=1).table
    assert table["file"][0] == "cells/cucb-N3-T5-c728e4b75129.h5"


def test_any_reader_gets_a_label_with_a_carriage_return_whole():
    fs.compare({"a\rb": "random"}, 1, N=4, T=20, out="study")
    with open("study/summary.csv", newline="") as stream:
        assert [row["policy"] for row in csv.DictReader(stream)] == ["a\rb"]
