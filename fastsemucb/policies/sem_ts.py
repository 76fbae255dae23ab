"""Thompson sampling on the learned graph."""

from fastsemucb_kernels.policies.sem_ts import SemTSState

from .planned import PlannedPolicy


class SemTS(PlannedPolicy):
    """Play the top s of ŵ times a draw of each arm's mean, unless an arm is due for a check.

    This package's own policy, with no regret theorem. It takes the arguments of `SemUCB`,
    except `radius_scale`, and starts with its initialization.

    The draws allow for the rewards' variance, and are sharper than the posterior at first. An arm
    is due if its KL-UCB+ index beats a leader, so none is given up on too little evidence. A set
    is kept until a count has grown by 1%.

    An arm is unidentified until its unit vector lies in the span of the z seen. Until then its
    influence is taken as several times the largest known.
    """

    name = "sem-ts"
    _LEAPS_ON = "payoff"
    _STATE = SemTSState
    _NEEDS_RANGE = True
