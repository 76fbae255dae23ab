"""From one state of a Thompson policy, leaping gives each arm the plays that stepping gives it.

Whole runs differ mostly by the luck of their first rounds. These all share their first rounds.
"""

import functools

import numpy as np
import pytest

from fastsemucb._settings.config import configure
from fastsemucb._simulation.engine import Engine
from fastsemucb._worlds.instance import draw_instance
from fastsemucb_kernels.runtime.draws import new_streams

POLICIES = ["sem-ts", "sem-bayes", "regress-ts"]
START, END, REPEATS = 10_000, 40_000, 150
#: Two arms lead. After START the others get from a few plays to a few hundred.
WORLD = {
    "graph": np.diag([0.5, 0.5, 0.4], 3),
    "means": [0.85, 0.6, 0.57, 0.35, 0.28, 0.15],
    "rewards": "bernoulli",
    "noise": 0.05,
    "s": 2,
    "seed": 1,
}


def new_engine(policy, T, leap):
    config = configure(policy, T=T, leap=leap, record="curve", **WORLD)
    return Engine(config, draw_instance(config), stored=False)


def final_counts(engine):
    while engine.t < engine.config.T:
        engine.advance()
        engine.drain()
    return engine._player.state.tally.counts


def added_plays(policy, leap, seeds, longer=1):
    """Each arm's plays after round START, with a row for each seed of the later rounds."""
    start = new_engine(policy, START, leap=False)
    before, run, stored = final_counts(start), start.snapshot(None), start.store()
    # A leapt run also stores its round, and the held rounds whose y is due. Here there are none.
    blank = {**new_engine(policy, END, leap).store().knowledge, "world.round": np.array(START)}
    stored, added = stored._replace(knowledge={**blank, **stored.knowledge}), []
    for seed in seeds:
        engine = new_engine(policy, END, leap)
        engine.restore(run, stored)
        engine._player.state.sampler.kept *= longer
        streams = engine._world.history.streams
        fresh = new_streams(np.random.SeedSequence([1, seed]), len(streams) + 1)
        engine._player.state.core.stream[:], streams[:] = fresh[0], fresh[1:]
        added.append(final_counts(engine) - before)
    return np.array(added)


@functools.cache
def stepped_plays(policy):
    return added_plays(policy, False, range(REPEATS))


def leapt_plays(policy, longer=1):
    return added_plays(policy, True, range(REPEATS, 2 * REPEATS), longer)


def disagreements(leapt, stepped):
    """The arms whose plays differ in mean, or in spread. Holds that are too long widen that."""
    found = []
    for arm, (ours, theirs) in enumerate(zip(leapt.T, stepped.T, strict=True)):
        error = np.sqrt((ours.var() + theirs.var()) / REPEATS)
        if abs(ours.mean() - theirs.mean()) > 4 * error + 0.1:
            found.append(f"arm {arm} has {ours.mean():.2f} plays for {theirs.mean():.2f}")
        # Roots tame the long tail, and the 0.1 allows for an arm that hardly ever plays.
        ratio = (np.sqrt(ours + 1).std() + 0.1) / (np.sqrt(theirs + 1).std() + 0.1)
        if not 1 / 1.5 < ratio < 1.5:
            found.append(f"arm {arm} has {ratio:.2f} times the spread")
    return found


@pytest.mark.parametrize("policy", POLICIES)
def test_each_arm_keeps_its_share_of_the_rounds(policy):
    stepped = stepped_plays(policy)
    assert np.count_nonzero((stepped.mean(axis=0) > 0.5) & (stepped.mean(axis=0) < 100)) >= 1
    # With the same streams, a policy that only stepped would give the same plays.
    assert not np.array_equal(added_plays(policy, True, range(3)), stepped[:3])
    assert not disagreements(leapt_plays(policy), stepped)


@pytest.mark.parametrize("policy", POLICIES)
def test_far_too_long_a_hold_changes_the_shares(policy):
    assert disagreements(leapt_plays(policy, 100), stepped_plays(policy))
