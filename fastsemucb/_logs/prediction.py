"""The expected y of a fit, and how well it does on rounds that the fit has not seen."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastsemucb_kernels.runtime.arrays import Floats

from .series import centred, pulls

FOLDS = 5
#: With more arms or numbers than this, only one fold is held out.
_MOST_ARMS, _MOST_NUMBERS = 12, 10**5


class Predictor(NamedTuple):
    #: (N, N): entry [i, j] is the y of arm i that a unit reward of arm j brings.
    effects: Floats
    resting: Floats

    def __call__(self, z: Floats) -> Floats:
        return z @ self.effects.T + self.resting


#: Fits y and z.
Method = Callable[[Floats, Floats], Predictor]


def through_means(effects: Floats, y: Floats, z: Floats) -> Predictor:
    return Predictor(effects, y.mean(axis=0) - effects @ z.mean(axis=0))


def least_squares(y: Floats, z: Floats) -> Predictor:
    return through_means((pulls(centred(z)) @ centred(y)).T, y, z)


def held_out(method: Method, y: Floats, z: Floats) -> Floats:
    """Each arm's mean square miss, where every fifth round is predicted from the others."""
    folds = np.arange(len(y)) % FOLDS
    small, misses = y.shape[1] <= _MOST_ARMS and y.size <= _MOST_NUMBERS, []
    for held in (folds == fold for fold in range(0 if small else FOLDS - 1, FOLDS)):
        misses.append(y[held] - method(y[~held], z[~held])(z[held]))
    with np.errstate(over="ignore"):
        return np.asarray(np.square(np.vstack(misses)).mean(axis=0))
