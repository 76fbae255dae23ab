"""What earlier releases stored still opens, whatever the kernels keep by now."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastsemucb as fs
import reference
from fastsemucb._storage import state
from variants import VARIANTS, build
from worlds import TESTS, World

STORED = TESTS / "stored"


@pytest.fixture(params=[False, True], ids=["this layout", "another layout"])
def any_layout(request, monkeypatch):
    monkeypatch.setattr(state, "REVISION", state.REVISION + request.param)


@pytest.mark.parametrize("version", sorted(path.name for path in STORED.glob("v*")))
def test_stored_policies_and_runs_continue(version, any_layout):
    shutil.copytree(STORED / version, "old")
    for name, expected in json.loads(Path("old/next_sets.json").read_text()).items():
        path = Path("old", name)
        policy = fs.Policy.load(path) if path.suffix == ".h5" else pickle.loads(path.read_bytes())
        before, sets = policy.counts.sum(), World(4, 0, density=0.5).play(policy, 10)[0]
        assert policy.rounds == 40 and policy.counts.sum() > before
        # Its choices changed with version 3, when it began to follow a moving level.
        assert sets == expected or (version, policy.name) == ("v2", "sem-bayes"), name
    whole, resumed = fs.load_run("old/run.h5"), fs.resume("old/cut.h5")
    assert np.array_equal(resumed.rounds.rewards, whole.rounds.rewards)
    np.testing.assert_allclose(resumed.estimate, whole.estimate, atol=1e-12)
    assert resumed.regret == pytest.approx(whole.regret, rel=1e-12)


@pytest.mark.parametrize("noise", [0.0, 0.05])
@pytest.mark.parametrize("rounds", [0, 5, 150])
@pytest.mark.parametrize(("name", "options"), VARIANTS)
def test_a_policy_continues_from_its_knowledge_alone(name, options, rounds, noise):
    every = {"refit": "every"} if "lam" in build(name)._options else {}
    policy = build(name, **options | every)
    World(12, 0, noise).play(policy, rounds)
    policy.select()
    twin = object.__new__(type(policy))
    twin.__setstate__(policy.__getstate__() | {"layout": "another", "state": {}})
    assert World(12, 0, noise).play(twin, 100)[0] == World(12, 0, noise).play(policy, 100)[0]
    assert twin.counts.tolist() == policy.counts.tolist()
    ours, theirs = (x.adjacency if hasattr(x, "adjacency") else x.scores() for x in (twin, policy))
    assert theirs.any()
    np.testing.assert_allclose(ours, theirs, atol=1e-9)


@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_equivalent_rounds_keep_the_accuracy_at_200_arms(noise, monkeypatch):
    policy = fs.SemUCB(200, 6, 1e-4)
    _, y, z = World(200, 0, noise).play(policy, 3000)
    policy.save("policy.h5")
    monkeypatch.setattr(state, "REVISION", state.REVISION + 1)
    found = fs.SemUCB.load("policy.h5").adjacency
    np.testing.assert_allclose(found, reference.fit(y, z, 1e-4), rtol=0, atol=1e-6)


@pytest.mark.skipif(pd.__version__.startswith("2."), reason="The pickles hold tables of pandas 3.")
@pytest.mark.parametrize("version", ["v1", "v2"])
def test_pickled_results(version):
    old = pickle.loads((STORED / version / "results.pickle").read_bytes())
    run, again = old["run"], fs.simulate(**old["run"].config)
    assert type(run) is fs.Run and np.array_equal(run.rounds.rewards, again.rounds.rewards)
    assert np.array_equal(next(run.iter_rounds()).arms, again.rounds.arms)
    assert run.config == again.config and len(fs.plots.run(run).axes) > 5
    fit = fs.fit_graph(old["log"].y, old["log"].z, 0)
    np.testing.assert_allclose(old["fit"].total_effects, fit.total_effects, atol=1e-12)
    assert old["fit"].stable and old["bound"].value > 0 and old["tuning"].lam == 0.1
    assert len(old["comparison"].summary) == 2 and fs.plots.comparison(old["comparison"]).axes
    assert old["log_fit"].policy.rounds == 30 and fs.plots.fit(old["log_fit"]).axes
    assert version == "v1" or len(old["replay"].selected) == 2


def test_a_stored_leapt_run_goes_on(any_layout):
    old = fs.load_run(shutil.copy(STORED / "v3" / "leapt.h5", "run.h5"))
    run = fs.resume("run.h5", 10**7)
    kept = old.curve.t.size - 1
    assert run.config["leap"] and np.array_equal(run.curve.regret[:kept], old.curve.regret[:kept])
    assert run.regret == pytest.approx(fs.simulate(**run.config).regret, rel=0.3)


@pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
def test_a_released_policy_forgets_no_rounds_over_a_typo():
    policy, world = fs.Policy.load(STORED / "v3" / "policy-sem-ucb.h5"), World(4, 0, density=0.5)
    policy.update([0], [0.5], [1e9, 0, 0, 0])
    world.play(policy, 250)
    skipped = policy.state.gate.screen.skipped
    assert policy.state.learner.stats.rounds == 281 - skipped and skipped < 10
    assert policy.state.first_rounds.next_check > policy.state.first_rounds.room


@pytest.mark.parametrize("kind", [fs.SemUCB, fs.SemKLUCB])
@pytest.mark.parametrize("has_chosen", [False, True])
def test_a_policy_taught_by_updates_alone_loads_with_its_influence(kind, has_chosen):
    _, y, z = World(10, 0, density=0.4).play(fs.SemTS(10, 3), 100)
    (policy := kind(10, 3)).update_many(z != 0, z, y)
    assert not has_chosen or policy.select().size == 3
    twin = object.__new__(kind)
    twin.__setstate__(policy.__getstate__() | {"layout": "another", "state": {}})
    np.testing.assert_allclose(twin.scores(), policy.scores(), rtol=1e-9)


def test_a_stored_working_set_goes_on(any_layout, few_are_many):
    few_are_many(20)
    policy, world = fs.Policy.load(STORED / "v4/working-set.h5"), World(40, 0, density=0.1)
    world.play(policy, 15)
    assert policy.state.learner.sparse and policy.rounds == 40
    np.testing.assert_allclose(policy.adjacency, world.adjacency, rtol=0, atol=1e-12)
