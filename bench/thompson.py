"""The Thompson policies' shortlist against their full draw, and the speed of the best policy."""

import functools
from collections.abc import Iterator
from unittest import mock

import numba
import numpy as np
from numba.experimental import jitclass

import fastsemucb as fs
from commands import seconds_of
from fastsemucb_kernels.bandit import shortlist
from leaping import FIRST_SEED, ratio
from measure import Target, publish, side_by_side, table, verdict


def _regrets(policy: str) -> np.ndarray:
    """By seed: the whole regret, and that of the last nine tenths of the rounds."""
    options = {"N": 64, "degree": 2, "noise": 0.2, "T": 300_000, "seed": FIRST_SEED}
    result = fs.compare([policy], 24, jobs=1, **options)
    curves = result.regret[policy]
    return np.array([curves[:, -1], curves[:, -1] - curves[:, result.t == 30_000][:, 0]])


def laws() -> None:
    rows = []
    for policy in ("sem-bayes", "regress-ts", "lin-ts"):
        short = _regrets(policy)
        with mock.patch.object(shortlist, "LISTED_FROM", 10**9):
            found = [ratio(*pair, np.mean) for pair in zip(short, _regrets(policy), strict=True)]
        for value, error in found:
            verdict(f"{policy}: shortlist over full draw", value, 1 - 2.5 * error, 1 + 2.5 * error)
        rows.append((f"`{policy}`", *(f"{value:.3f} ± {error:.3f}" for value, error in found)))
    publish("method.md", "shortlist", table(("policy", "all rounds", "after round 30,000"), rows))


@jitclass(
    [("sums", numba.float64[::1]), ("index", numba.float64[::1]), ("counts", numba.float64[::1])]
)
class Optimist:
    """The top s of each arm's mean reward plus 1/√count, in one pass."""

    s: int

    def __init__(self, n_arms, s, seed):
        self.s, self.sums, self.counts = s, np.zeros(n_arms), np.zeros(n_arms)
        self.index = np.full(n_arms, 2.0)

    def select(self):
        index, top = self.index, np.arange(self.s)
        worst = index[top].argmin()
        least = index[worst]
        for arm in range(self.s, index.size):
            if index[arm] > least:
                top[worst], least = arm, np.inf
                for k in range(self.s):
                    if index[top[k]] < least:
                        worst, least = k, index[top[k]]
        return top

    def update(self, arms, rewards, y):
        for k, arm in enumerate(arms):
            self.sums[arm] += rewards[k]
            self.counts[arm] += 1
            self.index[arm] = self.sums[arm] / self.counts[arm] + 1 / np.sqrt(self.counts[arm])


def speeds() -> Iterator[Target]:
    for flags, limit in (("", 3), (" --noise 0.1", 1.5)):
        line = f"sim --N 200 --T 2e6 --record curve{flags} --out {{out}} --policy "
        sides = [functools.partial(seconds_of, line + x) for x in ("sem-bayes", "sem-ucb")]
        ours, theirs = side_by_side(*sides, repeats=3)
        yield Target(
            f"`sem-bayes` over T = 2e6{flags and ', with noise'}", ours, "`sem-ucb`", theirs, limit
        )
    runs = [
        lambda policy=policy: fs.simulate(policy=policy, N=200, T=2 * 10**6, record="curve").seconds
        for policy in (Optimist, "sem-ucb")
    ]
    ours, theirs = side_by_side(*runs, repeats=3)
    yield Target("a `jitclass` policy over T = 2e6, once compiled", ours, "`sem-ucb`", theirs, 2)
