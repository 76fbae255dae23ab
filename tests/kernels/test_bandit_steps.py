"""Single steps of the bandit's kernels, each against a plain calculation."""

import numpy as np
import pytest
from numba import njit

import fastsemucb as fs
from fastsemucb_kernels.bandit import change_tests, stretch
from fastsemucb_kernels.bandit.tally import Tally, record
from fastsemucb_kernels.statistics import span as spans
from worlds import World


@njit
def first_alarm(changes, tally, rewards):
    for t in range(rewards.size):
        if change_tests.test_means(changes, tally, np.zeros(1, np.int64), rewards[t:], 1.0, t):
            return t
        record(tally, 0, rewards[t])
    return -1


def alarm_in(rewards):
    return first_alarm(change_tests.Changes(1), Tally(1), rewards.astype(float))


@pytest.mark.parametrize("shift", [-3.0, -0.3, 0.3, 3.0])
def test_a_shift_of_the_mean_is_seen_in_time(shift):
    """The cautious bet gains shift / 4 − 1 / 32 a step, and the bold one 1.5 at a shift of 3."""
    rewards = np.random.default_rng(0).normal(0.5, 0.1, 22_000)
    rewards[20_000:] += 0.1 * shift
    assert 20_005 < alarm_in(rewards) < 20_000 + (20 if abs(shift) > 1 else 1000)


@pytest.mark.parametrize("law", ["rare coins", "heavy tails", "one typo"])
def test_rewards_of_any_law_raise_no_false_alarm(law):
    rng = np.random.default_rng(0)
    rewards = {
        "rare coins": rng.random(500_000) < 0.02,
        "heavy tails": rng.pareto(3, 500_000),
        "one typo": np.where(np.arange(500_000) == 400_000, 50, rng.normal(0.5, 0.1, 500_000)),
    }
    assert alarm_in(rewards[law]) == -1


@njit
def learn_held(state, arms, held):
    state.learn_held(arms, held)


def test_a_hold_misses_by_what_the_influence_leaves_of_its_payoff():
    policy, world, arms = fs.SemUCB(5, 2), World(5, 0, noise=0.1, density=0.5), np.array([1, 4])
    world.play(policy, 60)
    rewards, y = map(np.array, zip(*(world.respond(arms) for _ in range(50)), strict=True))
    held, payoffs = stretch.Held(5, 2, rounds=50), y.sum(axis=1)
    held.rewards.totals[:] = rewards.sum(axis=0)
    held.rows[:] = np.linalg.qr(np.c_[np.ones(50), rewards, payoffs], mode="r")
    learn_held(policy.state, arms, held)
    learner = policy.state.learner
    assert (learner.stats.rounds, learner.schedule.held_rounds) == (110, 50)
    misses = payoffs - rewards @ learner.graph.influence[arms]
    assert learner.schedule.held_miss == pytest.approx(misses.sum())


@njit
def widen(span, arms, rewards):
    return spans.widen(span, arms, rewards)


@njit
def forget(span):
    spans.forget(span)


def test_the_span_is_that_of_the_rewards_since_it_was_forgotten():
    rng, span = np.random.default_rng(0), spans.Span(5)
    for _ in range(2):
        z = np.zeros((12, 5))
        for t in range(12):
            arms, before = np.sort(rng.choice(5, 2, replace=False)), np.linalg.matrix_rank(z)
            z[t, arms] = rng.uniform(0.1, 1, 2)
            assert widen(span, arms, z[t, arms]) == (np.linalg.matrix_rank(z) > before)
            assert span.rank == np.linalg.matrix_rank(z)
            np.testing.assert_allclose(span.unseen, np.eye(5) - np.linalg.pinv(z) @ z, atol=1e-10)
        forget(span)


def test_in_initialization_the_least_played_stand_in_for_the_absent():
    policy, world = fs.SemUCB(12, 3), World(12, 0)
    sets, _, _ = world.play(policy, 8)
    counts, planned = np.bincount(np.concatenate(sets), minlength=12), policy.select()
    others = np.setdiff1d(np.arange(12), planned)
    assert counts[others[:3]].all() and not counts[9:].any()
    assert policy.select(available=others).tolist() == [9, 10, 11]


@njit
def record_sums(tally, arms, rounds, sums, unit):
    stretch.record_sums(tally, arms, rounds, sums, unit)


@pytest.mark.parametrize("unit", [1.0, 2.5])
def test_the_sums_of_holds_give_the_tally_of_their_rounds(unit):
    rng, arms = np.random.default_rng(0), np.array([0, 2])
    tally, sums = Tally(3), stretch.Sums(3, 2)
    holds = [rng.normal(level, 0.1, (rounds, 2)) for level, rounds in ((1, 7), (2, 1), (0, 30))]
    for values in holds:
        sums.totals[:], sums.scatter[:] = values.sum(axis=0), len(values) * values.var(axis=0)
        record_sums(tally, arms, len(values), sums, unit)
    values = np.vstack(holds) / unit
    assert tally.counts.tolist() == [38, 0, 38]
    np.testing.assert_allclose(tally.means[arms], values.mean(axis=0))
    np.testing.assert_allclose(tally.scatter[arms], 38 * values.var(axis=0))
    np.testing.assert_allclose(tally.inverse_roots[arms], 38**-0.5)
