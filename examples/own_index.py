"""An index of your own, on this package's learner.

Run: fastsemucb sim --policy 'examples/own_index.py:bernstein(c=0.5)' --T 1e12 --leap
"""

import math

import fastsemucb as fs


@fs.index_policy
def bernstein(mean, count, variance, t, c=1.0):
    share = c * math.log(t) / count
    return mean + math.sqrt(2 * variance * share) + share
