"""No Thompson policy gives an arm up on less evidence than ln t."""

import math

import numpy as np
import pytest
from numba import njit

import fastsemucb as fs
from fastsemucb.compiled import select, update

pytestmark = pytest.mark.filterwarnings("ignore::fastsemucb.ModelWarning")
THOMPSON = ["sem-bayes", "sem-ts", "regress-ts"]


@njit
def first_return(state, rewards):
    """Arm 0 pays these in turn. Returns how many rounds pass before arm 1 is played."""
    arms, y = np.zeros(1, np.int64), np.zeros(2)
    for t in range(10**7):
        select(state, arms)
        if arms[0]:
            break
        y[0] = rewards[t % rewards.size]
        update(state, arms, y[:1], y)
    return t


@pytest.mark.parametrize("kind", [fs.SemBayes, fs.SemTS, fs.RegressTS, fs.SemKLUCB])
@pytest.mark.parametrize("n", [5, 10, 16])
def test_an_unlucky_arm_comes_back_when_the_evidence_says(kind, n):
    """That is round n·exp(n·KL), for n rewards of which only the first was a 1, against 0.6."""
    leader, returns = np.array([1.0, 0, 1, 0, 1]), []
    for seed in range(5):
        policy = kind(2, 1, seed=seed)
        for t in range(n):
            policy.update([1], [t == 0], [0, t == 0])
        for reward in np.tile(leader, 8):
            policy.update([0], [reward], [reward, 0])
        returns.append(policy.rounds + first_return(policy.state, leader))
    due = n * math.exp(math.log(1 / n / 0.6) + (n - 1) * math.log((1 - 1 / n) / 0.4))
    assert due / 10 < np.median(returns) and max(returns) < 3 * due + 1500


@pytest.mark.parametrize("policy", THOMPSON)
@pytest.mark.parametrize(
    ("world", "most"),
    [
        ({"means": [0.001, 0.002, 0.004], "s": 1, "density": 0}, 200),
        ({"means": [0, 1, 1], "s": 2, "density": 0}, 700),
        ({"means": [1] * 8, "s": 3, "density": 0.5}, 700),
        ({"means": [0] * 8, "s": 3}, 0),
        ({"means": [0.5, 0, 0, 0], "s": 2, "density": 0}, 0.5 * 20),
        ({"means": [1e-8] * 4 + [2e-8] * 4, "s": 3}, 400),
    ],
    ids=["rare", "never varies", "all pay", "none pays", "the first never pay", "very rare"],
)
def test_coins_cost_no_more_than_a_logarithm(policy, world, most):
    for seed in range(4):
        run = fs.simulate(
            policy=policy, T=10**12, leap=True, rewards="bernoulli", seed=seed, **world
        )
        assert run.regret <= most


@pytest.mark.parametrize(("policy", "seed"), [("sem-bayes", 1137), ("regress-ts", 1106)])
def test_an_influence_that_few_plays_have_shown_is_not_taken_as_known(policy, seed):
    run = fs.simulate(policy=policy, T=10**12, leap=True, noise=0.2, seed=seed)
    assert run.regret < (2000 if policy == "sem-bayes" else 50_000)


@pytest.mark.parametrize("kind", [fs.SemBayes, fs.SemTS, fs.RegressTS])
def test_equal_rewards_are_not_taken_for_no_variance(kind):
    """Arm 1 has paid 0.2 three times, where arm 0 always pays 0.4."""
    policy = kind(2, 1)
    for arm in [1, 0] * 3:
        policy.update([arm], [0.4 - 0.2 * arm], [0.4 - 0.4 * arm, 0.2 * arm])
    assert first_return(policy.state, np.array([0.4])) < 10**6


@pytest.mark.parametrize("kind", [fs.SemBayes, fs.SemTS, fs.RegressTS, fs.LinTS])
def test_an_arm_that_has_left_does_not_keep_a_new_one_out(kind):
    for seed in range(6):
        policy, rng = kind(4, 1, seed=seed), np.random.default_rng(seed)
        for t in range(3000):
            arms = policy.select(np.array([t < 12, True, True, t >= 1000]))
            rewards = rng.random(1) < np.array([0.3, 0.5, 0.4, 0.9])[arms]
            policy.update(arms, rewards, np.bincount(arms, rewards, 4))
        assert policy.counts[3] > 500


def test_checks_leave_room_for_the_leaders_own_set():
    world = {"means": [1e-8] * 4 + [2e-8] * 4, "s": 3, "rewards": "bernoulli", "T": 10**12}
    assert (
        max(fs.simulate(policy="lin-ts", leap=True, seed=k, **world).regret for k in range(4))
        < 5000
    )
