"""A settled round that draws only a shortlist chooses as the full draw does."""

import copy

import numba
import numpy as np
import pytest
from scipy import stats

import fastsemucb as fs
from fastsemucb.compiled import defer, select
from fastsemucb_kernels.runtime.jit import uncached
from worlds import World

N, ROUNDS = 40, 1_200_000
KINDS = [fs.SemBayes, fs.RegressTS, fs.LinTS]


@numba.njit
def tally(state, rounds):
    """How often each arm is chosen, with no feedback."""
    out, counts = np.empty(4, np.int64), np.zeros(N)
    for _ in range(rounds):
        for arm in out[: select(state, out)]:
            counts[arm] += 1
        defer(state)
    return counts


def settled(kind, **options):
    """After just enough random sets for a shortlist."""
    policy, world, rng = kind(N, 4, **options), World(N, 3, 0.0, 0.02), np.random.default_rng(0)
    for _ in range(60):
        played = rng.random((1000, N)).argsort(axis=1) < 4
        z = played * (world.means + 1e-3 * rng.standard_normal(played.shape))
        policy.update_many(played, z, z @ world.effects.T + rng.standard_normal((1000, 1)) / N)
        policy.select()
        if policy.state.shortlist.ready:
            return policy, world
    raise AssertionError("It made no shortlist")


def widen(policy):
    """Pin the means, let five arms tie, and make the posterior as wide as a list allows."""
    state, widest = policy.state, None
    state.tally.counts[:] *= 10**6
    scores = np.where(np.arange(N) < 5, 100.0, 70.0)
    state.belief.mean[1:] = scores / (1.0 if type(policy) is fs.LinTS else policy.means)
    for _ in range(90):
        state.belief.deviations[:] *= 1.1
        state.belief.has_covariance = state.shortlist.listing.made = False
        state.shortlist.ready, state.shortlist.next_try = False, 0
        state.shortlist.expires = 0
        policy.defer()
        policy.select()
        if state.shortlist.ready:
            rate = state.shortlist.listing.events.rate
            widest = max(widest or (0, None), (rate, copy.deepcopy(policy)), key=lambda x: x[0])
    return widest[1]


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_each_arm_keeps_its_chance(kind, signed):
    policy = widen(settled(kind, signed=signed)[0])
    full = copy.deepcopy(policy)
    full.state.shortlist.ready, full.state.shortlist.next_try = False, 2**62
    ours, theirs = tally(policy.state, ROUNDS), tally(full.state, ROUNDS)
    left_off = ~policy.state.shortlist.listing.listed
    assert left_off.sum() >= N / 2 - 1 and theirs[left_off].sum() > 100
    for a, b in [*zip(ours, theirs, strict=True), (ours[left_off].sum(), theirs[left_off].sum())]:
        assert abs(a - b) <= 4 * np.sqrt((a + b) * (1 - (a + b) / (2 * ROUNDS)) + 1)


@pytest.mark.parametrize("kind", KINDS)
def test_scores_and_absent_arms_keep_their_meaning(kind):
    policy, world = settled(kind)
    twin = copy.deepcopy(policy)
    for _ in range(300):
        arms, scores = policy.select(), policy.scores()
        order = np.argsort(-scores, kind="stable")
        assert np.isfinite(scores).all() and sorted(order[:4]) == arms.tolist()
        assert policy.select(order[20:]).tolist() == sorted(order[20:24])
        assert twin.select().tolist() == arms.tolist()
        feedback = world.respond(arms)
        policy.update(arms, *feedback)
        twin.update(arms, *feedback)
        twin = copy.deepcopy(twin) if policy.rounds % 50 == 0 else twin


@uncached
def _quantiles(state, a, b, u, out):
    for k in range(u.size):
        out[k] = state.mean_at((a, b), u[k])


@pytest.mark.parametrize(("a", "b"), [(1, 1), (1, 30), (2.5, 4), (60, 8), (300, 700), (1e9, 2e9)])
def test_the_range_of_a_beta_mean_holds_its_draws(a, b):
    u, out = np.array([-6.0, -1, 0, 2, 6]), np.empty(5)
    _quantiles(fs.RegressTS(2, 1).state, float(a), float(b), u, out)
    assert stats.beta.cdf(out[0], a, b) < 1.1e-9 and stats.beta.sf(out[-1], a, b) < 1.1e-9
    np.testing.assert_allclose(
        stats.beta.cdf(out, a, b), stats.norm.cdf(u), atol=0.02 / min(a, b) ** 0.5
    )
