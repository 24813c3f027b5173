"""Keeping a beam's gain and phase on its signal the same, while all that it knows changes."""

import cmath
import math

import numpy as np

from rtbf.beam.protection import Aim
from rtbf.beam.steering import energy
from rtbf.ndarrays import ComplexArray
from rtbf.track.emitters import Emitter

_SIGMAS = 3.0
_MOST_SLACK = 0.7


class SteadyGain:
    """Scales each frame's weights, so that they give the signal what the last frame's did.

    A response is least sure along the interferers', which the last weights null. So those weights
    measure the gain far better than the response itself does. The gain strays from the nominal one
    only as far as that has been in doubt.
    """

    def __init__(self) -> None:
        self._weights: ComplexArray | None = None
        self._emitter: Emitter | None = None
        self._slack = 0.0

    def factor(self, weights: ComplexArray, aim: Aim, quiescent: ComplexArray | None) -> complex:
        """Return what to multiply white channels' `weights` by.

        They have the gain of some `quiescent` weights. If there are none, their phase is free.
        """
        last, response, factor = self._weights, aim.response, 1 + 0j
        if response is None or not (gain := complex(np.vdot(weights, response.vector))):
            self._weights = None
            return factor
        if aim.emitter is not self._emitter:
            self._emitter, self._slack = aim.emitter, 0.0
        doubt = response.whole_error
        if quiescent is not None:
            doubt = response.error * energy(quiescent) / len(quiescent)
            doubt += energy(response.blur.dot(quiescent.conj())) if len(response.blur) else 0
            doubt /= abs(gain) ** 2
        self._slack = slack = max(self._slack, min(_SIGMAS * math.sqrt(doubt), _MOST_SLACK))
        if last is not None and len(last) == len(weights):
            factor = complex(np.vdot(response.vector, last)) / gain.conjugate()
            if quiescent is None:
                size = min(max(abs(factor), 1 - slack), 1 + slack)
                factor = cmath.rect(size, cmath.phase(factor))
            elif abs(factor - 1) > slack:
                factor = 1 + (factor - 1) * (slack / abs(factor - 1))
        self._weights = weights * factor
        return factor
