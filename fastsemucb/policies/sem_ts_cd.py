"""Thompson sampling on the learned graph, for a world that changes."""

from fastsemucb_kernels.policies.sem_ts_cd import SemTSCDState

from .detecting import Detecting
from .planned import PlannedPolicy


class SemTSCD(PlannedPolicy, Detecting):
    """`SemTS` that detects changes, and restarts only the arm's mean or the graph that changed.

    This package's own policy, with no regret theorem. It takes the arguments of `SemTS`. Its
    counts, means and adjacency cover the rounds since each was last restarted.

    Both tests are two-sided CUSUMs, of fixed memory. One watches each arm's rewards, and sees
    shifts above about 0.5 σ. The other watches each equation's residual, and sees shifts above
    about 1.25 σ and 2% of y. It restarts the graph with a new initialization, and the means stay.

    An idle arm shows nothing, so each one that could matter is played once: at once after any
    detection, then 500, 2,000, 4,500, … rounds later. A play that looks like a rise is repeated.
    """

    name = "sem-ts-cd"
    _STATE = SemTSCDState
    _NEEDS_RANGE = True
