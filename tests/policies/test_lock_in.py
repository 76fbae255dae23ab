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
def first_return(state, most):
    """Arm 0 pays two rounds in five. Returns the round in which arm 1 is played again."""
    arms, y = np.zeros(1, np.int64), np.zeros(2)
    for t in range(most):
        select(state, arms)
        if arms[0]:
            return t
        y[0] = t % 5 < 2
        update(state, arms, y[:1], y)
    return most


@pytest.mark.parametrize("kind", [fs.SemBayes, fs.SemTS, fs.RegressTS, fs.SemKLUCB])
@pytest.mark.parametrize("unlucky", [5, 10, 20])
def test_an_unlucky_arm_comes_back_when_the_evidence_says(kind, unlucky):
    """That is round n·exp(n·KL), for n rewards of which only the first was a 1."""
    n, returns = 2 * unlucky, []
    for seed in range(9):
        policy = kind(2, 1, seed=seed)
        for t in range(n):
            policy.update([1], [t == 0], [0, t == 0])
            policy.update([0], [t % 5 < 2], [t % 5 < 2, 0])
        returns.append(
            2 * n + first_return(policy.state, 10**7) if unlucky < 20 or not seed else returns[0]
        )
    due = n * math.exp(math.log(1 / n / 0.4) + (n - 1) * math.log((1 - 1 / n) / 0.6))
    assert (
        due / 20 < np.median(returns) < max(1.2 * due, 2 * 10_000)
        or np.median(returns) == 2 * n + 10**7 < due
    )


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


def test_equal_rewards_are_not_taken_for_no_variance():
    """Arm 1 has paid 0.2 three times, where arm 0 always pays 0.4."""
    for kind in (fs.SemBayes, fs.SemTS, fs.RegressTS):
        policy = kind(2, 1)
        for arm in [1, 0] * 3:
            policy.update([arm], [0.4 - 0.2 * arm], [0.4 - 0.4 * arm, 0.2 * arm])
        for _ in range(30_000):
            if policy.select()[0]:
                break
            policy.update([0], [0.4], [0.4, 0])
        assert policy.rounds < 30_000, kind
