"""Every built-in policy, and some of its options, on 12 arms."""

from fastsemucb._names import POLICIES
from fastsemucb.policies.base import policy_class
from worlds import World


def build(name, **options):
    needs = {"adjacency": World(12, 0).adjacency} if name in ("known-graph", "dfl-csr") else {}
    if name in ("cucb", "cts", "dfl-csr", "ftrl"):
        needs["y_max"] = 5.0
    return policy_class(name)(12, 4, seed=3, **needs, **options)


VARIANTS = [(name, {}) for name in POLICIES] + [
    ("sem-ucb", {"refit": "every"}),
    ("sem-ucb", {"baseline": True, "gains": True, "signed": True}),
    ("sem-ucb", {"structure": "dag", "reward_range": (0, 2)}),
    ("sem-ucb", {"structure": "cyclic", "penalty": "dtv", "refit": "every"}),
]
