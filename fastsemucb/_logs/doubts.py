"""Reasons not to trust what a log seems to say, in words."""

from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc

from fastsemucb_kernels.runtime.arrays import Flags, Floats

from .evidence import Evidence


def _residuals(y: Floats, z: Floats, evidence: Evidence) -> Floats:
    slopes = np.linalg.lstsq(evidence.z / (np.abs(z).max(axis=0) + 1e-300), evidence.y, 1e-10)[0]
    return np.asarray(
        y - evidence.mean_y - (z - evidence.mean_z) / (np.abs(z).max(axis=0) + 1e-300) @ slopes
    )


def _of_noise(y: Floats, z: Floats, evidence: Evidence, names: Sequence[str]) -> list[str]:
    found, residuals, rank = [], _residuals(y, z, evidence), max(evidence.rank, 1)
    noisy = evidence.noise > evidence.resolution
    shares = np.square(residuals) / (np.square(evidence.noise) * evidence.spare + 1e-300) * noisy
    t, arm = np.unravel_index(shares.argmax(), shares.shape)
    if shares[t, arm] > min(0.65, 100 / evidence.spare):
        found.append(
            f"One value fits badly, and may be wrong: y = {y[t, arm]:g} for {names[int(arm)]}, in "
            f"round {t + 1} of the log. Check it, and the z of that round."
        )
    signal = np.square(evidence.y[:rank]).sum(axis=0) / rank
    chances = fdtrc(rank, evidence.spare, signal / np.square(evidence.noise + evidence.resolution))
    if evidence.rank and chances.min() * len(names) > 0.01:
        found.append("The model fits badly: the rewards predict no y better than chance would.")
    payoff = residuals.sum(axis=1)
    memory = payoff[1:] @ payoff[:-1] / (payoff @ payoff + 1e-300)
    if memory > max(0.25, 3.5 / np.sqrt(len(y))):
        found.append(
            f"What the model misses carries over from round to round (correlation {memory:.2f}), "
            "as a trend, a season or a late effect would. The intervals are then too narrow."
        )
    return found


def of_log(
    y: Floats, z: Floats, played: Flags, evidence: Evidence, names: Sequence[str]
) -> list[str]:
    found = []
    if evidence.spare >= 10 and not evidence.is_exact:
        found += _of_noise(y, z, evidence, names)
    if played.all() and not z.all():
        found.append(
            "Every arm counts as played in every round. If z = 0 means idle, leave z empty."
        )
    if len(y) < len(names):
        found.append(
            f"The log has fewer rounds than its {len(names)} arms, so the recommended set is "
            "SEM-UCB's next initialization round."
        )
    elif evidence.spare < 1:
        found.append(
            "The log has no rounds to spare, so neither its noise nor its model can be checked, "
            "and there are no intervals. Collect more rounds."
        )
    return found
