"""Thompson sampling on the learned graph, for a world that changes."""

from fastsemucb_kernels.policies.sem_ts_cd import SemTSCDState

from .detecting import Detecting
from .planned import PlannedPolicy


class SemTSCD(PlannedPolicy, Detecting):
    """`SemTS` that detects changes, and restarts only the arm's mean or the graph that changed.

    This package's own policy, with no regret theorem. It takes the arguments of `SemTS`. Its
    counts, means and adjacency cover the rounds since each was last restarted.

    The manual's page on the method states its two tests. After a change of the graph it plays a new
    initialization, and the means stay.

    An idle arm shows nothing, so each one that could matter is played once: at once after any
    detection, then 500, 2,000, 4,500, … rounds later. A play that looks like a rise is repeated.
    """

    name = "sem-ts-cd"
    _STATE = SemTSCDState
    _NEEDS_RANGE = True
