"""A beam on an emitter's measured response, which needs no direction and no calibration."""

import math

import numpy as np

from rtbf.beam.protection import Aim
from rtbf.beam.small import solved
from rtbf.ndarrays import ComplexArray


def blind_weights(aim: Aim) -> ComplexArray:
    """Return the white channels' weights of best SINR, which give the signal as one channel has it.

    With no emitter yet they pass the least, so that a jammer is nulled before the signal starts.
    """
    background = aim.training.background(aim.source)
    channels = len(background)
    background.flat[:: channels + 1] += 1
    if aim.response is None:
        inverse = solved(background, np.eye(channels, dtype=np.complex128))
        quietest = inverse[:, inverse.diagonal().real.argmax()]
        return quietest / (np.linalg.norm(quietest) * math.sqrt(channels))
    vector = aim.response.vector
    weights = solved(background, vector)
    return weights / (np.vdot(vector, weights).real * math.sqrt(channels))
