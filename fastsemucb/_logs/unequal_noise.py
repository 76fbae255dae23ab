"""The errors of slopes, when some rounds are noisier than others."""

from typing import NamedTuple

import numpy as np

from fastsemucb_kernels.runtime.arrays import Floats

from .series import centred, pulls, quotient, with_constant


class Variances(NamedTuple):
    #: Of each slope: the HC3 estimate, and the classical one.
    robust: Floats
    usual: Floats
    #: The degrees of freedom of the first. They are few if few rounds determine the slope.
    spare: Floats


def of_slopes(columns: Floats, misses: Floats) -> Variances:
    """For a regression on a constant and these columns, which left these misses."""
    design = with_constant(centred(columns))
    weights = pulls(design)
    free, squares = 1 - np.einsum("ij,ji->i", design, weights), np.square(weights[1:])
    usual = misses @ misses / max(free.sum(), 1)
    # A round that all but alone determines a slope says nothing of its own noise.
    tells = free > 0.2
    own = np.where(tells, np.square(misses / np.maximum(free, 0.2)), usual)
    # Satterthwaite's rule, as in Bell and McCaffrey (2002).
    shares = quotient(squares, squares.sum(axis=1, keepdims=True))
    spare = 1 / np.maximum(np.square(shares) @ tells, 1 / len(misses))
    return Variances(squares @ own, squares.sum(axis=1) * usual, spare)
