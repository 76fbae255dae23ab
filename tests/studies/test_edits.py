"""A changed function, helper or constant gives new results, and an unchanged one is kept."""

import importlib
import math
import sys
import threading
import types
from pathlib import Path

import pytest

import fastsemucb as fs
from fastsemucb._studies.identity import fingerprint
from loopback import in_threads

pytestmark = pytest.mark.usefixtures("no_figures")
SMALL = {"N": 6, "s": 2, "T": 300}
NOTEBOOK = """
import math, numba, fastsemucb as fs
C, D = 1.0, 1.0

@numba.njit
def helper(x):
    return D * x

@fs.index_policy
def mine(mean, count, t, s):
    return mean + C * helper(math.sqrt((s + 1) * math.log(t) / count))
"""


def swept(policy, jobs=1):
    grid = SMALL | {"policy": policy, "seeds": jobs}
    return fs.sweep(grid, "sweep", jobs=jobs).table["regret"][0]


def compared(policy):
    return fs.compare([policy], 1, out="compare", **SMALL).table["regret"][0]


def scaled(factor):
    return fs.simulate(policy=f"sem-ucb(radius_scale={factor})", **SMALL).regret


@pytest.mark.parametrize("study", [swept, compared])
def test_an_edited_index_gives_new_results(study):
    found = []
    for source in (NOTEBOOK, NOTEBOOK.replace("+ C *", "+ C / 4 *"), NOTEBOOK):
        exec(source, scope := {"__name__": "__main__"})
        found.append(study(scope["mine"]))
    assert found == [scaled(1), scaled(0.25), scaled(1)] and found[0] != found[1]
    assert len(list(Path().rglob("*.h5"))) == 2


def test_an_index_and_its_helper_see_a_changed_global():
    exec(NOTEBOOK, scope := {"__name__": "__main__"})
    scope["helper"](1.0)
    for change, factor in (({}, 1), ({"C": 0.5}, 0.5), ({"D": 0.25}, 0.125)):
        scope.update(change)
        assert fs.simulate(policy=scope["mine"], **SMALL).regret == scaled(factor)


@pytest.fixture
def module(monkeypatch):
    Path("users_module.py").write_text(NOTEBOOK)
    monkeypatch.syspath_prepend(Path().absolute())
    yield importlib.import_module("users_module")
    del sys.modules["users_module"]


def test_workers_get_a_constant_that_was_set_after_the_import(module):
    module.D = 0.25
    assert swept(module.mine, jobs=2) == scaled(0.25) != scaled(1)


def test_a_fingerprint_follows_every_way_to_a_constant(module):
    def importing():
        import users_module

        return users_module.C

    holder = types.SimpleNamespace(rule=module.helper.py_func)
    ways = (lambda: module.C), importing, holder, module.mine
    before = [fingerprint(x) for x in ways]
    assert before == [fingerprint(x) for x in ways]
    module.C = module.D = math.pi
    assert not {fingerprint(x) for x in ways} & {*before}


def test_a_renamed_parameter_makes_another_index():
    pair = (fs.index_policy(x) for x in (lambda mean: mean, lambda count: count))
    assert len({fingerprint(x) for x in pair}) == 2


def test_what_cannot_be_read_is_never_taken_to_be_unchanged():
    settings = threading.local()

    def factory(n_arms, s, seed):
        return fs.SemUCB(n_arms, s, seed=seed, radius_scale=settings.factor)

    for settings.factor in (1, 0.25):
        with pytest.warns(UserWarning, match="_local, which cannot be pickled"):
            assert swept(factory) == scaled(settings.factor)


def test_a_worker_that_stays_sees_each_change():
    exec(NOTEBOOK, scope := {"__name__": "__main__"})
    with in_threads() as client:
        for scope["D"] in (1.0, 0.25):
            table = fs.compare([scope["mine"]], 1, scheduler=client, **SMALL).table
            assert table["regret"][0] == scaled(scope["D"])
