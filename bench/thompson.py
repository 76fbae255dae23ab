"""The speed of the best policy, and of a user's own, beside that of `sem-ucb`."""

import functools
import math
from collections.abc import Iterator

import numba
import numpy as np
from numba.experimental import jitclass

import fastsemucb as fs
from commands import seconds_of
from measure import Target, side_by_side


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
    yield from own_index()


@fs.index_policy
def papers(mean, count, t, s):
    return mean + math.sqrt((s + 1) * math.log(t) / count)


def own_index() -> Iterator[Target]:
    for what, options in (
        ("over T = 2e6", {"T": 2 * 10**6, "record": "curve"}),
        ("leapt to T = 1e12", {"T": 10**12, "leap": True}),
    ):
        runs = [
            lambda x=x, options=options: fs.simulate(policy=x, N=200, **options).seconds
            for x in (papers, "sem-ucb")
        ]
        ours, theirs = side_by_side(*runs, repeats=3)
        yield Target(f"the paper's index by `index_policy`, {what}", ours, "`sem-ucb`", theirs, 1.5)
