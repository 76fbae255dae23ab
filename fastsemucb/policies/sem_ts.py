"""Thompson sampling on the learned graph."""

from fastsemucb_kernels.policies.sem_ts import SemTSState

from .planned import PlannedPolicy


class SemTS(PlannedPolicy):
    """Play the top s of ŵ times a draw from each arm's variance-aware Beta posterior.

    This package's own policy, with no regret theorem. It takes the arguments of `SemUCB`,
    except `radius_scale`.

    After SEM-UCB's initialization, the draw is from Beta(1 + kμ, 1 + k(1 − μ)), on the reward range
    scaled to [0, 1]. μ is the arm's mean, m its count, S its sum of squared deviations, and
    k = 1.5 m (mμ(1 − μ) + 0.1)/(S + 0.1). Rewards that vary less than a coin's therefore narrow it
    faster, and the factor 1.5 makes it sharper than the exact posterior.

    An arm is unidentified until its unit vector lies in the span of the z seen. Until then its
    influence is taken as three times the largest known. An arm that always pays 0 draws ever lower,
    and drops out.
    """

    name = "sem-ts"
    _LEAPS_ON = "payoff"
    _STATE = SemTSState
    _NEEDS_RANGE = True
