"""Spend a budget, with at most two arms of a kind, by choosing from a policy's scores."""

import numpy as np
from scipy.optimize import LinearConstraint, milp

import fastsemucb as fs

NAMES = ["mail", "search", "social", "radio", "tv", "posters"]
COSTS, BUDGET = np.array([1, 3, 2, 2, 6, 1]), 6
ONLINE = np.array([1, 1, 1, 0, 0, 0])
LIMITS = LinearConstraint([COSTS, ONLINE, 1 - ONLINE], ub=[BUDGET, 2, 2])


def choose(scores):
    """The set of the highest total score within the limits."""
    # Ranks stand in while some arms score below 0 or infinitely high, so that all get a turn.
    usable = np.isfinite(scores).all() and scores.min() > 1e-100
    values = scores if usable else 2.0 ** scores.argsort().argsort()
    found = milp(-values / values.max(), integrality=1, bounds=(0, 1), constraints=LIMITS)
    return np.flatnonzero(found.x > 0.5)


def main():
    rng, adjacency = np.random.default_rng(0), np.zeros((6, 6))
    adjacency[0, 1], adjacency[1, 3], adjacency[2, 3], adjacency[1, 4] = 0.5, 0.6, 0.7, 0.9
    effects, means = np.linalg.inv(np.eye(6) - adjacency), np.array([0.5, 0.6, 0.3, 0.5, 0.8, 0.2])
    policy = fs.SemTS(6, 4, structure="dag", names=NAMES)
    for _ in range(200):
        arms = choose(policy.scores())
        rewards = means[arms] + rng.uniform(-0.1, 0.1, arms.size)
        policy.update(arms, rewards, effects[:, arms] @ rewards)
    print("played most:", *policy.to_frame()["counts"].nlargest(3).index.sort_values())
    print("best:", *sorted(NAMES[arm] for arm in choose(effects.sum(axis=0) * means)))


if __name__ == "__main__":
    main()
